"""Whether demand exceeded capacity, read from how the delay builds up.

Chance alone makes short queues. Demand counts as over capacity where the mean delay of successive
arrivals climbs past the time it takes to cross an empty intersection: the trip has doubled.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from compare.traffic.crossing import Crossing

WINDOW = 20  # vehicles
_SETTLED = 0.25  # of the threshold: a queue has begun, or gone, at this delay


class Overload(NamedTuple):
    """The worst queue. It built up over the arrivals from `start` to `peak`, to a mean `delay`.

    Meanwhile `demand` vehicles an hour were due at the exit and `served` passed it. It had gone by
    the arrival at `end`, or never if that is None.
    """

    start: float
    peak: float
    end: float | None
    delay: float
    demand: float
    served: float


def find_overload(crossings: Sequence[Crossing]) -> Overload | None:
    known = sorted(
        (c.arrival.entry_time, c.alone, c.trajectory.exit_time) for c in crossings if c.alone
    )
    if len(known) < WINDOW:
        return None
    arrivals, alone, exits = np.array(known).T
    due, threshold = arrivals + alone, alone.mean()
    delay = np.convolve(exits - due, np.full(WINDOW, 1 / WINDOW), "valid")
    worst = int(delay.argmax())
    if delay[worst] <= threshold:
        return None
    calm = np.flatnonzero(delay < _SETTLED * threshold)
    first, last = int(calm[calm < worst].max(initial=0)), worst + WINDOW - 1
    end = next((float(arrivals[index]) for index in calm[calm > worst]), None)
    # At least one crossing long, so that a burst at one instant has a rate too.
    opens = due[first : last + 1].min()
    span = max(due[first : last + 1].max() - opens, threshold)
    demand, served = (
        3600 * np.mean((t >= opens) & (t <= opens + span)) * len(t) / span for t in (due, exits)
    )
    return Overload(
        float(arrivals[first]),
        float(arrivals[last]),
        end,
        float(delay[worst]),
        float(demand),
        float(served),
    )
