"""From the columns' separate accounts to one motion: where it exits and what it costs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from compare.validation.baseline import Baseline
from compare.validation.joining import EXACT, LINEAR_CONTROL, Joining
from compare.validation.pricing import Price, price_of
from compare.validation.samples import LEAST_STEPS, Samples, Series
from compare.validation.sources import UNITS, Band
from compare.validation.witness import Witness, witness
from ocp.curve import Array
from ocp.problem import Problem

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
    joining: Joining | None


class _Exit(NamedTuple):
    time: float
    play: float
    crosses: bool


def widest_step(series: Series, end: float) -> float:
    """The longest time without a row between entry and `end`."""
    return float(np.diff(series.t, prepend=0.0, append=max(end, series.t[-1])).max())


def reconstruct(
    samples: Samples, baseline: Baseline, tolerance: float, joining: Joining | None
) -> Reconstruction:
    problem = baseline.problem
    degrees = {joining.column: joining.degree} if joining else {}
    if joining == LINEAR_CONTROL and len(samples.columns) > 1:
        samples = samples.unrounded(EXACT * tolerance)  # rounded cells would not fit so well

    def look(samples: Samples, end: float) -> tuple[Array, Array, dict[str, Witness]]:
        grid, weights = _grid(samples, baseline, end)
        span = min(end, samples.end)
        witnesses = {
            name: witness(name, series, baseline, grid, tolerance, degrees.get(name))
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
    # A spline through p smooths over the steps, which cost something.
    pricing = {name: seen for name, seen in witnesses.items() if name != "p" or not joining}
    price = price_of(problem, samples, pricing or witnesses, grid, weights, play, tolerance)
    bands = _best(samples, witnesses, grid, tolerance)
    return Reconstruction(samples, grid, bands, witnesses, price, play, crosses, joining)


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
