"""From the columns' separate accounts to one motion: where it exits and what it costs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from compare.validation.baseline import Baseline, drag
from compare.validation.pricing import Price, price_of
from compare.validation.samples import Samples, Series, departure
from compare.validation.sources import UNITS, Band
from compare.validation.witness import Witness, witness
from ocp.curve import Array
from ocp.problem import Problem

LEAST_STEPS = 10
_CELLS = 1000
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


@dataclass(frozen=True)
class Reconstruction:
    """The motion on a `grid` of seconds since entry that ends at the exit.

    `bands` takes each quantity from the best evidence. The exit may lie `play` seconds either
    way; with `crosses`, it is the instant at which p was found to reach the exit. Without a column
    that is fine enough there are no witnesses, and only the cells count.
    """

    samples: Samples
    grid: Array
    bands: dict[str, Band]
    witnesses: dict[str, Witness]
    price: Price | None
    play: float
    crosses: bool
    held: bool


class _Exit(NamedTuple):
    time: float
    play: float
    crosses: bool


def widest_step(series: Series, end: float) -> float:
    """The longest time without a row between entry and `end`."""
    return float(np.diff(series.t, prepend=0.0, append=max(end, series.t[-1])).max())


def reconstruct(samples: Samples, baseline: Baseline, tolerance: float) -> Reconstruction:
    problem = baseline.problem
    held = _is_held(samples, baseline, tolerance)

    def look(samples: Samples, end: float) -> tuple[Array, Array, dict[str, Witness]]:
        grid, weights = _grid(samples, baseline, end)
        span = min(end, samples.end)
        witnesses = {
            name: witness(name, series, baseline, grid, tolerance, held and name == "u")
            for name, series in samples.columns.items()
            if len(series.t) >= LEAST_STEPS
            and widest_step(series, span) <= 1.05 * span / LEAST_STEPS
        }
        return grid, weights, witnesses

    def exit_within(samples: Samples, horizon: float) -> _Exit:
        grid, _, witnesses = look(samples, horizon)
        return _exit(problem, samples, grid, _best(samples, witnesses, grid, tolerance), tolerance)

    if (fixed := problem.since_entry(problem.exit_time)) is None:
        end, play, crosses = exit_within(samples, samples.horizon)
        if end + play + samples.blur < samples.end:
            # Rows past the exit follow other laws and bend the splines, so look again without.
            samples = samples.until(end)
            end, play, crosses = exit_within(samples, min(samples.horizon, 1.001 * end + 2 * play))
            samples = samples.until(end)
    else:
        end, play, crosses = fixed, 0.0, False
        if fixed > samples.horizon + tolerance:
            end = samples.end
        elif samples.end > fixed + samples.blur + tolerance and not samples.tick:
            own = exit_within(samples, samples.horizon)
            end = samples.end if own.time + own.play + samples.blur >= samples.end else fixed
        samples = samples.until(end)
    grid, weights, witnesses = look(samples, end)
    price = price_of(problem, samples, witnesses, grid, weights, play, tolerance)
    bands = _best(samples, witnesses, grid, tolerance)
    return Reconstruction(samples, grid, bands, witnesses, price, play, crosses, held)


def _is_held(samples: Samples, baseline: Baseline, tolerance: float) -> bool:
    """Whether u, kept from row to row as a discrete solver does, explains the rest far better."""
    problem, control = baseline.problem, samples.columns.get("u")
    if control is None or len(control.t) < LEAST_STEPS or control.t[0] > 0 or problem.has_jerk:
        return False
    # Sums over the optimum's own samples can favour holding by chance.
    if all(departure(*item, baseline).max() <= tolerance for item in samples.columns.items()):
        return False
    t = np.union1d(control.t, [samples.end])
    u, rounding = (np.interp(t, control.t, values) for values in control[1:])
    exit_row = Series(t[-1:], np.array([problem.distance]), np.zeros(1))
    name = next((name for name in "vp" if name in samples.columns), "p")
    evidence = samples.columns.get(name, exit_row)
    misses, steps = [], np.diff(t)
    for mean in (u[:-1], (u[:-1] + u[1:]) / 2):
        v = np.full_like(t, problem.entry_speed)
        for _ in range(12 if any(problem.resistance) else 1):
            gain = steps * (mean - drag(problem, (v[:-1] + v[1:]).clip(-1e6, 1e6) / 2))
            v = problem.entry_speed + np.cumsum(np.append(0.0, gain))
        values = v if name == "v" else cumulative_trapezoid(v, t, initial=0)
        misses.append(np.abs(np.interp(evidence.t, t, values) - evidence.value).max())
    # Rounding errors mostly cancel in a sum, so a miss of a third of their worst case is real.
    noise = evidence.error.max() + rounding.mean() * (t[-1] if name == "v" else t[-1] ** 2 / 2) / 3
    return bool(misses[0] < 0.1 * misses[1] + min(noise, 0.4 * misses[1]) and misses[1] > noise)


def _grid(samples: Samples, baseline: Baseline, end: float) -> tuple[Array, Array]:
    """Every row and corner up to `end`, with two Gauss points between each two; their weights."""
    marks = [baseline.problem.lateral_delay or 0.0]
    rows = [series.t for series in samples.columns.values()]
    edges = np.concatenate([np.linspace(0.0, end, _CELLS), baseline.breakpoints, marks, *rows])
    edges = np.unique(edges.clip(0.0, end))
    widths = np.diff(edges)[:, None]
    points = edges[:-1, None] + widths * np.append(0.0, _GAUSS)
    weights = widths * np.array([0.0, 0.5, 0.5])
    return np.append(points, end), np.append(weights, 0.0)


def _best(
    samples: Samples, witnesses: dict[str, Witness], grid: Array, tolerance: float
) -> dict[str, Band]:
    """A quantity's own column, unless it is crude and another is ten times as sharp."""
    best = {}
    for name in UNITS:
        value, error = np.zeros_like(grid), np.full_like(grid, np.inf)
        if name in witnesses:
            value, error = (array.copy() for array in witnesses[name].bands[name])
        if (cells := samples.columns.get(name)) is not None:
            cells = cells.rows((cells.t >= 0) & (cells.t <= grid[-1]))
            at = grid.searchsorted(cells.t)
            sharper = cells.error <= error[at]
            value[at[sharper]], error[at[sharper]] = cells.value[sharper], cells.error[sharper]
        bar = np.where(error > 10 * tolerance, error / 10, 0.0)
        for other in witnesses.values():
            band = other.bands[name]
            better = band.error < bar
            value[better], error[better] = band.value[better], band.error[better]
            bar[better] = band.error[better]
        best[name] = Band(value, error)
    return best


def _exit(
    problem: Problem, samples: Samples, grid: Array, bands: dict[str, Band], tolerance: float
) -> _Exit:
    """When the position first reaches the exit, or else where the rows end."""
    (p, error), distance = bands["p"], problem.distance
    if not np.isfinite(error).all():
        return _Exit(samples.end, samples.blur, False)
    end = float(grid[-1]) if p[-1] + error[-1] >= distance and samples.tick else samples.end
    if (past := p >= distance - 1e-9 * distance).any() and (i := int(past.argmax())):
        end = float(np.interp(distance, p[i - 1 : i + 1], grid[i - 1 : i + 1]))
    allowed = float(np.interp(end, grid, error)) + tolerance
    speed = abs(float(np.interp(end, grid, bands["v"].value)))
    nearby = grid[(np.abs(p - distance) <= allowed) & (np.abs(grid - end) < 0.1 * end)]
    slowest = 0.1 * distance / end
    play = max(allowed / max(speed, slowest), np.abs(nearby - end).max(initial=0.0))
    return _Exit(end, float(play), bool(past.any() and not past[0]))
