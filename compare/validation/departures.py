"""Where the rows leave the optimum."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from compare.validation.baseline import Baseline
from compare.validation.samples import Samples, departure
from compare.validation.sources import UNITS

NEGLIGIBLE = 10
"""In tolerances: a difference that the optimum's own error or interpolation may account for."""


class Departure(NamedTuple):
    """A column leaves the optimum at `start` and is furthest from it, by `amount`, at `time`."""

    column: str
    start: float
    time: float
    amount: float
    unit: str


def departures_of(samples: Samples, baseline: Baseline, tolerance: float) -> tuple[Departure, ...]:
    if baseline.optimum is None:
        return ()
    entry, departures = baseline.problem.entry_time, []
    for name, series in samples.columns.items():
        excess = drift = departure(name, series, baseline).clip(min=0.0)
        if "p" not in samples.columns:  # a slight but lasting excess adds up to a distance
            for _ in range(list(UNITS).index(name)):
                drift = cumulative_trapezoid(drift, series.t, initial=0)
        away = excess > NEGLIGIBLE * tolerance
        if not away.any() and drift[-1] > NEGLIGIBLE * tolerance:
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
