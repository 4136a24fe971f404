"""The whole motion as one column alone tells it, with error bands.

A spline with as few knots as the rounding allows is laid through the column's departure from
the baseline, then integrated or differentiated. The optimum's own corners therefore cost no
accuracy. The bands are the spread of rival readings of the same cells: through the even rows
alone, through the odd ones, with the rounding turned every way, and by plain interpolation.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import BSpline, make_interp_spline
from scipy.ndimage import maximum_filter1d

from compare.validation.baseline import Baseline, Motion, drag
from compare.validation.samples import Series
from compare.validation.sources import Band
from ocp.curve import Array

_ORDER = {"p": 0, "v": 1, "u": 2}
# Shares of the tolerance that count as a solver's noise, which differentiation would magnify.
_NOISE = {"p": 0.05, "v": 0.01, "u": 1e-4}
_FIRST_KNOTS, _RANDOM_ROUNDINGS = 7, 4


@dataclass(frozen=True)
class Witness:
    """On one grid: the likeliest motion, its `bands`, and the rival readings behind them.

    `plain` joins the rows with no knowledge of the baseline.
    """

    motion: Motion
    bands: dict[str, Band]
    rivals: list[Motion]
    plain: Motion


def witness(
    name: str,
    series: Series,
    baseline: Baseline,
    grid: Array,
    tolerance: float,
    known_degree: int | None = None,
) -> Witness:
    """What column `name` says on `grid`; with `known_degree`, that polynomial joins its rows."""
    if known := known_degree is not None:
        baseline = Baseline(baseline.problem)
    t, base, at_rows = series.t, baseline(grid), baseline(series.t)[name]
    rest = Series(t, series.value - at_rows, series.error + _NOISE[name] * tolerance)
    degree = (1 if name == "u" else 3) if known_degree is None else known_degree

    def motion_of(spline: BSpline, base: Motion = base, baseline: Baseline = baseline) -> Motion:
        return _motion(name, spline, grid, base, baseline)

    knots, spline = (
        (np.arange(len(t)), _through(t, rest.value, degree)) if known else _fit(rest, degree)
    )
    motion = motion_of(spline)
    rounded = [
        motion_of(_through(t[knots], spline(t[knots]) + signs * rest.error[knots], degree))
        for signs in _signs(len(knots))
    ]
    plain, halved = motion, []
    if not known:
        halved = [motion_of(_fit(rest.rows(rows), degree)[1]) for rows in _halves(len(t))]
        coasting = Baseline(baseline.problem)
        smoothed = at_rows + spline(t) - coasting(t)[name]
        plain = motion_of(_through(t, smoothed, 3 if name == "p" else 1), coasting(grid), coasting)
    rounding = np.interp(grid, t, rest.error + maximum_filter1d(np.abs(rest.value - spline(t)), 3))
    sampling = {other: 2 * _spread([*halved, plain], motion, other) for other in _ORDER}
    if name == "p":
        sampling["v"] += _stepping(t, motion["u"], grid)
    errors = {name: rounding + _widened(sampling[name], grid, t)}
    summed = rounding + sampling[name]
    for other in reversed(_ORDER):
        if _ORDER[other] < _ORDER[name]:
            errors[other] = summed = cumulative_trapezoid(summed, grid, initial=0)
        elif _ORDER[other] > _ORDER[name]:
            noise = 3 * _spread(rounded, motion, other) + 2 * _spread(halved, motion, other)
            errors[other] = _widened(noise, grid, t[knots]) + _widened(sampling[other], grid, t)
    bands = {other: Band(motion[other], errors[other]) for other in _ORDER}
    return Witness(motion, bands, [*halved, *rounded], plain)


def _stepping(t: Array, u: Array, grid: Array) -> Array:
    """The speed that positions cannot fix: steps h of constant u shift it by h²·u'/12, unseen."""
    shift = np.diff(t) * np.abs(np.diff(np.interp(t, grid, u))) / 12
    return np.interp(grid, (t[:-1] + t[1:]) / 2, 1.5 * shift)


def _through(t: Array, values: Array, degree: int) -> BSpline:
    if not degree:
        return BSpline(np.append(t, t[-1] + 1.0), values, 0)
    return make_interp_spline(t, values, k=min(degree, len(t) - 1))


def _fit(series: Series, degree: int) -> tuple[NDArray[np.intp], BSpline]:
    """Interpolate a few rows, and halve each stretch that misses a cell by more than rounding."""
    t, values, error = series
    knots = np.unique(t.searchsorted(np.linspace(t[0], t[-1], _FIRST_KNOTS)).clip(max=len(t) - 1))
    if (np.abs(values) <= error).all():
        return knots, _through(t[knots], np.zeros(len(knots)), degree)
    while True:
        spline = _through(t[knots], values[knots], degree)
        missed = np.abs(spline(t) - values) > error + 1.5 * np.interp(t, t[knots], error[knots])
        split = np.logical_or.reduceat(missed, knots[:-1]) & (np.diff(knots) > 1)
        if not split.any():
            return knots, spline
        knots = np.union1d(knots, (knots[:-1] + knots[1:])[split] // 2)


def _halves(count: int) -> list[NDArray[np.intp]]:
    return [np.union1d(np.arange(first, count, 2), [0, count - 1]) for first in (0, 1)]


def _signs(count: int) -> list[Array]:
    """One sign throughout is the worst for an integral, and alternating ones for a derivative."""
    drawn = np.random.default_rng(0).choice([-1.0, 1.0], (_RANDOM_ROUNDINGS, count))
    return [np.ones(count), np.where(np.arange(count) % 2, -1.0, 1.0), *drawn]


def _motion(name: str, spline: BSpline, grid: Array, base: Motion, baseline: Baseline) -> Motion:
    """The baseline plus the departure that `spline` gives for one quantity, from the same entry."""
    change = {}
    for other, order in _ORDER.items():
        if (times := _ORDER[name] - order) > 0:
            integral = spline.antiderivative(times)
            start = integral(0.0) + (integral(0.0, 1) * grid if times == 2 else 0.0)
            change[other] = integral(grid) - start
        else:
            change[other] = spline(grid, -times)
    motion = {other: base[other] + change[other] for other in _ORDER}
    problem = baseline.problem
    if not any(problem.resistance[1:]):
        return motion
    if name != "u":
        motion["u"] += drag(problem, motion["v"]) - drag(problem, base["v"])
        return motion
    lost = np.zeros_like(grid)
    for _ in range(100):  # Picard's iteration for the speed that the added drag takes away
        speed = np.clip(motion["v"] - lost, -1e6, 1e6)
        added = drag(problem, speed) - drag(problem, base["v"])
        lost, before = cumulative_trapezoid(added, grid, initial=0), lost
        if np.abs(lost - before).max() < 1e-11:
            break
    motion["v"] -= lost
    motion["p"] -= cumulative_trapezoid(lost, grid, initial=0)
    return motion


def _spread(rivals: list[Motion], motion: Motion, name: str) -> Array:
    spread: Array = np.max([np.abs(m[name] - motion[name]) for m in [motion, *rivals]], axis=0)
    return spread


def _widened(spread: Array, grid: Array, knots: Array) -> Array:
    """The largest value between nearby knots: two rivals agree by chance wherever they cross."""
    stretch = knots[1:-1].searchsorted(grid)
    largest = np.zeros(len(knots))
    np.maximum.at(largest, stretch, spread)
    widened: Array = maximum_filter1d(largest, 5)[stretch]
    return widened
