"""Whether a least motion still comes too close to the leader."""

from __future__ import annotations

import math

from ocp.curve import Curve
from ocp.extrema import highest
from ocp.feasibility.extremes import Phase, position_margin, reach
from ocp.problem import Problem
from ocp.solution import Infeasibility

_SCREEN_STEPS = 24
# A leader that exits below this share of its mean speed has stopped, but for rounding.
_AT_REST = 1e-8


def too_close(problem: Problem, since_entry: float, amount: float, why: str) -> Infeasibility:
    time = problem.entry_time + since_entry
    text = f"rear_end: {why}, the gap to the leader is {amount:.6g} m short at {time:.10g} s"
    return Infeasibility("rear_end", time, amount, text)


def stays_clear(problem: Problem, phases: list[Phase]) -> bool:
    """A quick yes for most motions; no means that it takes a closer look.

    A leader does not reverse, so nothing can happen until p + φ·v gets to where it is now.
    """
    leader, phi = problem.leader, problem.reaction_time
    assert leader is not None
    steps = _SCREEN_STEPS
    for start, end, p, v, a in phases:
        t = start
        while t < end:
            s = t - start
            rate = v + a * (s + phi)
            if rate <= 0 and a <= 0:
                break
            ahead = leader.position(problem.entry_time + t) - problem.standstill_gap
            room = ahead - p - s * (v + a * s / 2) - phi * (v + a * s)
            if room <= 0 or not (steps := steps - 1):
                return False
            if (square := rate * rate + 2 * a * room) <= 0:
                break
            t += 2 * room / (rate + math.sqrt(square))
    return True


def closest_approach(
    problem: Problem, limit: Curve, phases: list[Phase], end: float
) -> tuple[float, float]:
    """The largest p + φ·v − ℓ up to `end`, and when."""
    return highest([(1.0, reach(phases, problem.reaction_time)), (-1.0, limit)], 0.0, end)


def furthest_limit(problem: Problem, end: float) -> float:
    """The largest ℓ up to `end`, which is ℓ(end) unless the leader reverses."""
    limit = problem.rear_end_limit()
    assert limit is not None
    return highest([(1.0, limit)], 0.0, end).value


def catches_up(problem: Problem, phases: list[Phase]) -> Infeasibility | None:
    """For the slowest motion: any other passes each position sooner, and no slower."""
    limit = problem.rear_end_limit()
    if limit is None or not phases:
        return None
    amount, t = closest_approach(problem, limit, phases, phases[-1].end)
    if amount > position_margin(problem):
        # Sooner is no safer unless the leader has been further ahead.
        amount -= furthest_limit(problem, t) - limit(t)
    if amount > position_margin(problem):
        return too_close(problem, t, amount, "even as slowly as the limits allow")
    return None


def blocks_the_exit(problem: Problem, exit_speed: float) -> Infeasibility | None:
    """A leader that ends at rest stays there for good."""
    leader = problem.leader
    assert leader is not None
    if leader.exit_speed > _AT_REST * abs(leader.p(leader.duration)) / (leader.duration or 1.0):
        return None
    furthest = highest([(1.0, leader.p)], 0.0, leader.duration).value
    needed = problem.distance + problem.reaction_time * exit_speed + problem.standstill_gap
    if (amount := needed - furthest) > position_margin(problem):
        why = f"the leader stops for good at {furthest:.6g} m, so at any exit"
        time = max(leader.exit_time, problem.entry_time)
        text = f"rear_end: {why} the gap to it is {amount:.6g} m short"
        return Infeasibility("rear_end", time, amount, text)
    return None
