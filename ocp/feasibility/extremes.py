"""The extreme motions that the limits allow, as phases of constant acceleration.

An unlimited acceleration makes the speed jump between phases.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from ocp.curve import Curve, Piece
from ocp.problem import Problem

# A miss counts only beyond this share of the quantity's own size, which rounding cannot reach.
MARGIN = 1e-10
# m/s². A vehicle that cannot brake or accelerate at all is granted this much.
LEAST_RATE = 1e-12


class Phase(NamedTuple):
    """p, v and the acceleration at `start`; times are seconds since entry."""

    start: float
    end: float
    p: float
    v: float
    a: float


class Agility(NamedTuple):
    """Bounds on v', all positive. Resistance adds to braking and takes from accelerating."""

    accelerating: float
    braking: float
    braking_from_entry: float
    """Holds below the entry speed."""


def drag(problem: Problem, v: float) -> float:
    r0, r1, r2 = problem.resistance
    return r0 + (v * (r1 + r2 * v) if v < math.inf else math.inf if r1 or r2 else 0.0)


def agility(problem: Problem) -> Agility:
    up, down = max(problem.u_max, LEAST_RATE), max(-problem.u_min, LEAST_RATE)
    v0 = problem.entry_speed
    if not any(problem.resistance):
        return Agility(up, down, down)
    up = max(up - drag(problem, problem.v_min), 1e-6 * up)
    top = min(problem.v_max, math.sqrt(v0 * v0 + 2 * up * problem.distance))
    return Agility(up, down + drag(problem, top), down + drag(problem, v0))


def position_margin(problem: Problem) -> float:
    """Metres that rounding can explain, that of a late clock included."""
    clock = 4 * math.ulp(problem.entry_time) * problem.entry_speed
    return MARGIN * problem.distance + clock


def time_margin(problem: Problem, time: float) -> float:
    return MARGIN * abs(time - problem.entry_time) + 2 * math.ulp(time)


def chain(legs: Iterable[tuple[float, float, float]]) -> list[Phase]:
    """Phases from (duration, first speed, last speed), without those that take no time."""
    phases, t, p = [], 0.0, 0.0
    for duration, first, last in legs:
        if duration > 0:
            phases.append(Phase(t, t + duration, p, first, (last - first) / duration))
            t, p = t + duration, p + duration * (first + last) / 2
    return phases


def position_at(phases: list[Phase], t: float) -> float:
    """After the last phase the vehicle keeps its speed."""
    if not phases:
        return 0.0
    start, end, p, v, a = next((phase for phase in phases if t <= phase.end), phases[-1])
    s = min(t, end) - start
    return p + s * (v + a * s / 2) + max(t - end, 0.0) * max(v + a * s, 0.0)


def reach(phases: list[Phase], phi: float) -> Curve:
    """p + φ·v."""
    return Curve(Piece(t, end, (p + phi * v, v + phi * a, a / 2)) for t, end, p, v, a in phases)


class Slowest(NamedTuple):
    """The motion with the least speed at every position. If it `stops`, `phases` end there."""

    phases: list[Phase]
    stops: bool
    exit_speed: float

    @property
    def duration(self) -> float:
        return math.inf if self.stops else self.phases[-1].end


def slowest(problem: Problem) -> Slowest:
    """v(p)² = max(v_min², v0² − 2·braking·p, vf² − 2·accelerating·(D − p))."""
    up, _, down = agility(problem)
    v0, vf, distance = problem.entry_speed, problem.exit_speed, problem.distance
    square = v0 * v0 - 2 * down * distance
    if vf is not None and up < math.inf:
        share = up / (up + down)
        square = share * v0 * v0 + (1 - share) * (vf * vf - 2 * up * distance)
    low = min(max(math.sqrt(max(square, 0.0)), problem.v_min), v0)
    last = low if vf is None else max(vf, low)
    slowing, rising = (v0 - low) / down, (last - low) / up
    if low <= 0:
        return Slowest(chain([(slowing, v0, 0.0)]), True, last)
    left = distance - slowing * (v0 + low) / 2 - rising * (low + last) / 2
    legs = (slowing, v0, low), (left / low, low, low), (rising, low, last)
    return Slowest(chain(legs), False, last)


def _least_time(problem: Problem, distance: float, last: float | None) -> float:
    """To cover `distance` from the entry, at a final speed of `last` or less."""
    up, down, _ = agility(problem)
    v0 = problem.entry_speed
    square = v0 * v0 + 2 * up * distance
    if last is not None and down < math.inf:
        share = down / (up + down)
        square = min(square, share * v0 * v0 + (1 - share) * (last * last + 2 * down * distance))
    peak = max(min(math.sqrt(square), problem.v_max), v0)
    if not 0 < peak < math.inf:
        return 0.0 if peak else math.inf
    last = peak if last is None else min(last, peak)
    rising, slowing = (peak - v0) / up, (peak - last) / down
    left = distance - rising * (v0 + peak) / 2 - slowing * (peak + last) / 2
    return rising + slowing + left / peak


def least_duration(problem: Problem) -> float:
    least = _least_time(problem, problem.distance, problem.exit_speed)
    if (cap := problem.merge_speed_max) < problem.v_max:
        capped = _least_time(problem, problem.control_zone, cap) + problem.merging_zone / cap
        return max(least, capped)
    return least


def exit_time_bounds(problem: Problem) -> tuple[float, float]:
    """The paper's t^L and t^U on the scenario's clock: the limits and the exit speed alone.

    t^U is infinite when the vehicle can stop. Beyond the paper's model they are outer bounds.
    """
    longest = slowest(problem).duration if problem.v_min >= 0 else math.inf
    return problem.entry_time + least_duration(problem), problem.entry_time + longest
