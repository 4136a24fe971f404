"""Written rows put on the vehicle's clock, with the rounding of their times allowed for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from compare.validation.baseline import Baseline
from compare.validation.sources import UNITS, Band, Written
from ocp.curve import Array
from ocp.problem import Problem

LEAST_STEPS = 10  # between entry and exit, for a column to say anything between its rows
_JUNCTION = 1e-6  # s: a row this close to a jump of the optimal control may be on either side
_FEW_VALUES = 4
_HIDDEN_STRETCH = 5e-3  # s: times that are written with fewer decimals are meant exactly


class Series(NamedTuple):
    """One column's filled cells at increasing times since entry, each within `error`."""

    t: Array
    value: Array
    error: Array

    def rows(self, index: NDArray[np.intp] | NDArray[np.bool_]) -> Series:
        return Series(*(array[index] for array in self))


@dataclass(frozen=True)
class Samples:
    """`start` and `end` are the first and last row's times, and `blur` is the last one's error.

    `tick` is the step of a grid such as 0:0.1:T, which may stop short of T; it is 0 where the last
    row is meant as the exit. `jumps` are rows of one instant that differ in p or v.
    """

    columns: dict[str, Series]
    start: float
    end: float
    blur: float
    notes: tuple[str, ...]
    jumps: dict[str, Series]
    tick: float = 0.0

    @property
    def horizon(self) -> float:
        """The latest that the exit can be."""
        return self.end + self.blur + self.tick + _JUNCTION

    def unrounded(self, error: float) -> Samples:
        """With no cell further than `error` from the truth."""
        columns = {n: s._replace(error=s.error.clip(max=error)) for n, s in self.columns.items()}
        return replace(self, columns=columns)

    def until(self, end: float) -> Samples:
        """Without the rows after `end`."""
        kept = {
            name: s.rows(s.t <= end + self.blur + _JUNCTION) for name, s in self.columns.items()
        }
        return replace(self, columns={name: s for name, s in kept.items() if len(s.t)})


def departure(name: str, series: Series, baseline: Baseline) -> Array:
    """How far each cell is from the baseline, beyond what its error explains."""
    distance: Array = np.abs(series.value - baseline(series.t)[name]) - series.error
    return distance


def fits(samples: Samples, baseline: Baseline, tolerance: float) -> bool:
    """Whether every cell is the baseline's, but for its error and the tolerance."""
    return all(departure(*item, baseline).max() <= tolerance for item in samples.columns.items())


def align(written: Written, baseline: Baseline, tolerance: float) -> Samples:
    """The rows from the entry on, in seconds since entry."""
    time, notes = _since_entry(written, baseline.problem.entry_time, tolerance)
    inside = time.value >= 0
    if not inside.all() and inside.sum() > 1:
        notes.append(f"The {(~inside).sum()} rows before the entry are left out.")
        time = Band(time.value[inside], time.error[inside])
        columns = {n: Band(c.value[inside], c.error[inside]) for n, c in written.columns.items()}
        written = written._replace(columns=columns)
    readings, tick = _readings(time, baseline, _stretch(written, baseline.problem))
    # Times that look exact may be a rounded division of the optimal duration.
    for reading in readings:
        samples = _samples(written, reading, baseline, notes)
        if fits(samples, baseline, tolerance):
            break
    return replace(samples, tick=tick)


def _since_entry(written: Written, entry: float, tolerance: float) -> tuple[Band, list[str]]:
    t, error = written.time
    notes = list(written.notes)
    # Large clock readings carry the error of floating point too.
    error = error + np.spacing(np.abs(t).max())
    if written.dated or (t[0] == 0 != entry and not _waits_for_entry(written, entry)):
        notes.append("Times are read as seconds since entry.")
        entry = t[0]
    since = t - entry
    if abs(since[0]) <= error[0] + tolerance / 100 and abs(since[0]) <= np.abs(since).min():
        if _is_exact_grid(t):
            since = since - since[0]
        since[0], error[0] = 0.0, 0.0
        since = np.maximum(since, 0.0)
    return Band(since, error), notes


def _waits_for_entry(written: Written, entry: float) -> bool:
    """Whether rows that start at 0 are on the scenario's clock, with p ≤ 0 until the entry."""
    if "p" not in written.columns or not 0 < entry < written.time.value[-1]:
        return False
    before = written.columns["p"].value[written.time.value <= entry]
    return len(before) > 1 and bool((before <= 0).all())


def _is_exact_grid(t: Array) -> bool:
    """Evenly spaced as written, but for a shorter last step that ends on the exit."""
    steps = np.diff(t)
    noise = 1e-9 * steps[0] + 8 * np.spacing(np.abs(t).max())
    return bool(steps[0] > 0 and (np.abs(steps[:-1] - steps[0]) <= noise).all())


def _stretch(written: Written, problem: Problem) -> float:
    """How far a free exit time that looks round may be from it: 41.00003 is written as 41.0000."""
    if "p" not in written.columns or problem.exit_time is not None:
        return 0.0
    p, rounding = (array[-1] for array in written.columns["p"])
    if not abs(p - problem.distance) <= rounding + 1e-6:
        return 0.0
    return float(min(np.nanmedian(written.columns["p"].error), _HIDDEN_STRETCH))


def _readings(time: Band, baseline: Baseline, stretch: float) -> tuple[list[Band], float]:
    """What the rounded times may stand for, and the step of a clock's ticks.

    The last reading holds for rows that fit the optimum under none.
    Evenly spaced rows pin their times down far better than each cell does alone.
    """
    t, error = time
    count = np.arange(len(t))
    span, allowed = t[1:] - t[0], error[1:] + error[0]
    low, high = ((span - allowed) / count[1:]).max(), ((span + allowed) / count[1:]).min()
    step = float(t[1] - t[0])
    whole_last_step = abs(t[-1] - t[-2] - step) <= 1e-6 * step
    is_round = step > 0 and _is_round(step * (1 - 1e-6), step * (1 + 1e-6))
    if _is_exact_grid(t) and (is_round or not whole_last_step):
        exact = np.zeros_like(t)
        exact[-1] = 0.0 if whole_last_step else error[-1]
        readings = [Band(t, exact)]
        if baseline.optimum is not None and t[0] == 0:
            even = np.linspace(0.0, baseline.optimum.duration, len(t))
            if low <= even[1] <= high:
                readings.append(Band(even, np.zeros_like(t)))
        if not whole_last_step:
            return [*readings, readings[0]], 0.0
        return [*readings, Band(t, np.linspace(0.0, min(stretch, error[-1]), len(t)))], step
    if 0 < low <= high:
        spaced = Band(t[0] + count * (low + high) / 2, error[0] + count * (high - low) / 2)
        return [spaced], high if high - low < 1e-3 * low and _is_round(low, high) else 0.0
    return [time], 0.0


def _is_round(low: float, high: float) -> bool:
    """Whether a step within these bounds is one that a person picks: 0.25 s, or 1/30 s."""
    middle = (low + high) / 2
    rate = round(1 / middle)
    return low <= float(f"{middle:.2g}") <= high or (0 < rate <= 120 and low <= 1 / rate <= high)


def _samples(written: Written, time: Band, baseline: Baseline, notes: list[str]) -> Samples:
    columns, jumps, notes = {}, {}, list(notes)
    for name, (values, rounding) in written.columns.items():
        filled = ~np.isnan(values)
        if not filled.any():
            continue
        series = Series(time.value, values, rounding).rows(filled)
        if _is_typed_exactly(name, series, written, baseline):
            series = series._replace(error=np.zeros_like(series.t))
            notes.append(f"{name} holds only a few values, so these are read as exact.")
        series = _blurred(name, series, time.error[filled], baseline)
        columns[name], spread = _merged(series)
        if name != "u" and len(spread.t):
            jumps[name] = spread
    start, end, blur = float(time.value[0]), float(time.value[-1]), float(time.error[-1])
    ordered = {name: columns[name] for name in UNITS if name in columns}
    return Samples(ordered, start, end, blur, tuple(notes), jumps)


def _is_typed_exactly(name: str, series: Series, written: Written, baseline: Baseline) -> bool:
    """A 0.2 among zeros is no rounded 0.24: rounding a curve leaves steps of one last place."""
    changes, rounding = np.abs(np.diff(series.value)), series.error.max()
    if len(series.t) < 3 * _FEW_VALUES or len(np.unique(series.value)) > _FEW_VALUES:
        return False
    if rounding < 1e-6 or ((changes > 0) & (changes < 3 * series.error[1:])).any():
        return False
    if others := [np.nanmedian(c.error) for key, c in written.columns.items() if key != name]:
        return bool(rounding > 0.01 and min(others) < rounding / 50)
    # Alone, it keeps its allowance if that is all that separates it from the optimum.
    off = departure(name, series, baseline)
    return not off.max() <= 1e-9 < (off + series.error).max()


def _blurred(name: str, series: Series, blur: Array, baseline: Baseline) -> Series:
    """The error of a row's time, counted as an error of its value."""
    t, value, error = series
    # Over at least the blur itself, so that rows of one rounded instant still show the slope.
    reach = 2 * blur + _JUNCTION
    before = np.maximum(t.searchsorted(t - reach) - 1, 0)
    after = np.minimum(t.searchsorted(t + reach), len(t) - 1)
    slopes = [
        np.abs(value[k] - value) / np.maximum(np.abs(t[k] - t), reach) for k in (before, after)
    ]
    wide = blur + (_JUNCTION if name == "u" else 0.0)
    here = baseline(t)[name]
    swings = [np.abs(baseline(np.maximum(t + side * wide, 0.0))[name] - here) for side in (-1, 1)]
    return Series(t, value, error + np.max([*swings, 1.2 * blur * np.maximum(*slopes)], axis=0))


def _merged(series: Series) -> tuple[Series, Series]:
    """One row to an instant, and the spread of the rows that shared one."""
    t, first = np.unique(series.t, return_index=True)
    high, low = np.maximum.reduceat(series.value, first), np.minimum.reduceat(series.value, first)
    error = np.maximum.reduceat(series.error, first)
    spread = Series(t, high - low, 2 * error).rows(high > low)
    return Series(t, (high + low) / 2, error + (high - low) / 2), spread
