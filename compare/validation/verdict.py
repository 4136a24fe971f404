"""From rows to a verdict: `violates` and `suboptimal` need evidence, and so does `optimal`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from compare.rows import Verdict
from compare.validation import sentences
from compare.validation.baseline import Baseline
from compare.validation.checks import Check, run_checks
from compare.validation.pricing import Price
from compare.validation.reconstruction import (
    LEAST_STEPS,
    Reconstruction,
    reconstruct,
    widest_step,
)
from compare.validation.samples import align, departure
from compare.validation.sources import UNITS, Written
from ocp.problem import Problem
from ocp.solution import Solution

TOLERANCE = 1e-4
# Rows that equal the optimum are too coarse if they fix the cost no better than this share.
_COARSE_COST = 1e-2
# In tolerances: a difference that the optimum's own error or interpolation may account for.
_NEGLIGIBLE = 10


class Departure(NamedTuple):
    """A column leaves the optimum at `start` and is furthest from it, by `amount`, at `time`."""

    column: str
    start: float
    time: float
    amount: float
    unit: str


@dataclass(frozen=True)
class Judgement:
    """The evidence and what follows from it. `reason` is one sentence."""

    verdict: Verdict
    feasible: bool | None
    reason: str
    price: Price | None
    checks: tuple[Check, ...]
    departures: tuple[Departure, ...]
    notes: tuple[str, ...]
    found: Reconstruction


def judge(
    written: Written, problem: Problem, best: Solution, tolerance: float = TOLERANCE
) -> Judgement:
    """Judge rows against a problem and its `best` answer, which may be `infeasible` or `failed`."""
    baseline = Baseline(problem, best.trajectory)
    with np.errstate(all="ignore"):  # a missing column is a band of infinite width
        found = reconstruct(align(written, baseline, tolerance), baseline, tolerance)
        checks = run_checks(problem, found, tolerance)
    departures = _departures(found, baseline, tolerance)
    price = found.price
    verdict: Verdict
    feasible: bool | None
    if broken := [check for check in checks if check.broken]:
        verdict, feasible, reason = "violates", False, sentences.breach(broken[0], problem, found)
    elif best.status == "infeasible":
        verdict, feasible = "violates", False
        reason = f"No motion can meet this problem's conditions: {best.reason}"
    else:
        verdict, feasible, reason = _rank(found, checks, departures, price, best, tolerance)
    notes = (*found.samples.notes, *sentences.readings(found, tolerance))
    return Judgement(verdict, feasible, reason, price, tuple(checks), departures, notes, found)


def _departures(
    found: Reconstruction, baseline: Baseline, tolerance: float
) -> tuple[Departure, ...]:
    if baseline.optimum is None:
        return ()
    entry, departures = baseline.problem.entry_time, []
    for name, series in found.samples.columns.items():
        excess = drift = departure(name, series, baseline).clip(min=0.0)
        if "p" not in found.samples.columns:  # a slight but lasting excess adds up to a distance
            for _ in range(list(UNITS).index(name)):
                drift = cumulative_trapezoid(drift, series.t, initial=0)
        away = excess > _NEGLIGIBLE * tolerance
        if not away.any() and drift[-1] > _NEGLIGIBLE * tolerance:
            away = excess > excess.max() / 10
        # Past the optimum's exit there is nothing to compare with, unless nothing else differs.
        shared = away & (series.t <= baseline.optimum.duration)
        if away.any():
            t, value, _ = series.rows(shared if shared.any() else away)
            difference = value - baseline(t)[name]
            i = np.abs(difference).argmax()
            times = float(entry + t[0]), float(entry + t[i])
            departures.append(Departure(name, *times, float(difference[i]), UNITS[name]))
    return tuple(departures)


def _rank(
    found: Reconstruction,
    checks: list[Check],
    departures: tuple[Departure, ...],
    price: Price | None,
    best: Solution,
    tolerance: float,
) -> tuple[Verdict, bool | None, str]:
    """For rows that break nothing as far as they show."""
    if price is None:
        end = float(found.grid[-1])
        step = min(widest_step(series, end) for series in found.samples.columns.values())
        return (
            "undecided",
            None,
            (
                f"Too coarse to judge: up to {step:.3g} s pass between rows. Give a row at least "
                f"every {end / LEAST_STEPS:.3g} s; 200 rows or more are best."
            ),
        )
    # Columns that agree within their allowance need not agree exactly.
    conditions = [check for check in checks if " against " not in check.constraint]
    doubtful = max(conditions, key=lambda check: check.excess)
    clear = doubtful.excess <= _NEGLIGIBLE * tolerance
    if best.cost is None:
        return "undecided", clear or None, f"There is no optimum to compare with: {best.reason}"
    scale = max(1.0, abs(best.cost))
    gap, allowed = price.cost - best.cost, tolerance * scale
    if gap - price.uncertainty > allowed:
        extent = "Feasible" if clear else "Feasible as far as the rows show"
        return "suboptimal", True, f"{extent}, but {sentences.above(price, best.cost)}."
    if price.uncertainty <= max(_COARSE_COST * scale, allowed):
        if not departures and abs(gap) <= allowed:
            return (
                "optimal",
                True,
                "Feasible, and equal to the optimum at every row but for rounding.",
            )
        if clear and abs(gap) + price.scatter <= allowed:
            return "optimal", True, f"Feasible, and within {tolerance:g} of the optimal cost."
    if gap + price.uncertainty < -allowed:
        doubt = f"it costs less than the optimum's {best.cost:.6f}, so something must give"
    elif departures and not clear:
        doubt = f"it may break {doubtful.constraint} by {doubtful.excess:.1g} {doubtful.unit}"
    else:
        doubt = f"they fix the cost only to ±{price.uncertainty:.1g}"
    agreement = "differ from the optimum, and" if departures else "agree with the optimum, but"
    remedy = "Give more rows, digits or columns."
    return (
        "undecided",
        clear or None,
        f"Too coarse to judge: the rows {agreement} {doubt}. {remedy}",
    )
