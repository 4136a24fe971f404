"""How the motion runs from one row to the next, where the rows themselves show it.

A discrete solver holds u over each step, or lets it vary linearly. Integrated that way, its rows
reproduce each other and end on the exit, and then nothing between them is left to guess.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from compare.validation.baseline import Baseline, Motion, drag
from compare.validation.samples import LEAST_STEPS, Samples, Series, fits
from ocp.curve import Array
from ocp.problem import Problem


class Joining(NamedTuple):
    """`column` is a polynomial of this `degree` between each two rows."""

    column: str
    degree: int


HELD, LINEAR_CONTROL, LINEAR_SPEED = Joining("u", 0), Joining("u", 1), Joining("v", 1)
EXACT = 0.1  # of the tolerance: a miss this small is a solver's own


def evident_joining(samples: Samples, baseline: Baseline, tolerance: float) -> Joining | None:
    """The shape of u between rows, if the other columns or the exit give it away."""
    problem = baseline.problem
    if not _starts_at_entry(samples, "u"):
        return None
    # Sums over the optimum's own samples can favour a shape by chance.
    if fits(samples, baseline, tolerance):
        return None
    control, evidence = samples.columns["u"], _evidence(samples, problem, "u")
    t = np.union1d(control.t, [samples.end])
    u, rounding = (np.interp(t, control.t, values) for values in control[1:])
    linear = _misses(t, _driven(problem, t, u[:-1], u[1:]), evidence)
    if max(linear.values()) <= EXACT * tolerance:
        return LINEAR_CONTROL
    if problem.has_jerk:
        return None
    name = "v" if "v" in evidence else "p"
    held, smooth = _misses(t, _driven(problem, t, u[:-1], u[:-1]), evidence)[name], linear[name]
    # Rounding errors mostly cancel in a sum, so a miss of a third of their worst case is real.
    lever = t[-1] if name == "v" else t[-1] ** 2 / 2
    noise = evidence[name].error.max() + rounding.mean() * lever / 3
    return HELD if held < 0.1 * smooth + min(noise, 0.4 * smooth) and smooth > noise else None


def possible_joining(samples: Samples, problem: Problem, tolerance: float) -> Joining | None:
    """Steps of constant acceleration, if no column speaks against them."""
    if problem.has_jerk:
        return None
    if list(samples.columns) == ["u"]:
        return HELD if _starts_at_entry(samples, "u") else None
    if "u" in samples.columns or not _starts_at_entry(samples, "v"):
        return None
    t, v, _ = samples.columns["v"]
    motion = {"p": cumulative_trapezoid(v, t, initial=0)}
    miss = _misses(t, motion, _evidence(samples, problem, "v"))["p"]
    return LINEAR_SPEED if miss <= 10 * tolerance else None


def _starts_at_entry(samples: Samples, name: str) -> bool:
    series = samples.columns.get(name)
    return series is not None and len(series.t) >= LEAST_STEPS and series.t[0] <= 0


def _evidence(samples: Samples, problem: Problem, besides: str) -> dict[str, Series]:
    """The other columns; in place of p, that the last row is the exit."""
    exit_row = Series(np.array([samples.end]), np.array([problem.distance]), np.zeros(1))
    return {"p": exit_row} | {name: s for name, s in samples.columns.items() if name != besides}


def _misses(t: Array, motion: Motion, evidence: dict[str, Series]) -> dict[str, float]:
    return {
        name: float(np.abs(np.interp(cells.t, t, motion[name]) - cells.value).max())
        for name, cells in evidence.items()
    }


def _driven(problem: Problem, t: Array, first: Array, last: Array) -> Motion:
    """p and v at `t` under a control that runs from `first` to `last` over each step."""
    steps, v = np.diff(t), np.full_like(t, problem.entry_speed)
    for _ in range(12 if any(problem.resistance) else 1):
        resisted = drag(problem, (v[:-1] + v[1:]).clip(-1e6, 1e6) / 2)
        v = problem.entry_speed + np.cumsum(np.append(0.0, steps * ((first + last) / 2 - resisted)))
    gains = steps * (v[:-1] + v[1:]) / 2 - steps**2 * (last - first) / 12
    return {"p": np.cumsum(np.append(0.0, gains)), "v": v}
