"""Sharper extreme motions under resistance or a jerk limit, where v' is not constant.

They are stepped with every error on the agile side: the resistance of a step is that of its
first speed, and a chord lies outside the speed's own curve.
"""

from __future__ import annotations

import math

from ocp.feasibility.extremes import LEAST_RATE, MARGIN, Phase, Slowest, chain, drag
from ocp.feasibility.free_exit import against_extremes
from ocp.feasibility.speeds import speed_missed
from ocp.problem import Problem
from ocp.solution import Infeasibility

_MOST_STEPS = 5000


def prove_gradually(problem: Problem) -> Infeasibility | None:
    if not (any(problem.resistance) or problem.jerk_max < math.inf):
        return None
    speeds = ("merge_speed_max", problem.control_zone, problem.merge_speed_max)
    for name, distance, most in (speeds, ("exit_speed", problem.distance, problem.exit_speed)):
        if most is not None and most < problem.entry_speed:
            phases, least, arrives = _extreme(problem, -1.0, distance)
            if arrives and least - most > math.sqrt(MARGIN) * problem.entry_speed:
                return speed_missed(
                    name, problem.entry_time + phases[-1].end, distance, most, least
                )
    phases, least, arrives = _extreme(problem, -1.0, problem.distance)
    slowest = Slowest(phases, not arrives, max(least, problem.exit_speed or 0.0))
    phases, _, arrives = _extreme(problem, 1.0, problem.distance)
    return against_extremes(problem, slowest, phases[-1].end if arrives else 0.0)


def _extreme(problem: Problem, sign: float, distance: float) -> tuple[list[Phase], float, bool]:
    """The fastest (sign 1) or slowest (−1) phases, their last speed, and if they get that far."""
    limit, target = (problem.u_max, problem.v_max) if sign > 0 else (-problem.u_min, problem.v_min)
    jerk, v, left = problem.jerk_max, problem.entry_speed, distance
    push = limit if jerk == math.inf else min(max(sign * problem.entry_acceleration, 0.0), limit)
    legs: list[tuple[float, float, float]] = []
    if push == math.inf:
        v = target
    for _ in range(_MOST_STEPS):
        if sign * v >= sign * target:
            arrives = 0 < v < math.inf
            return chain([*legs, (left / v, v, v)] if arrives else legs), v, arrives
        step, before = distance / (100 * v) if v else math.inf, push
        if push < limit:
            full = (limit - push) / jerk
            step = min(step, full, (1e-5 * distance / jerk) ** (1 / 3))
            push = limit if step == full else push + jerk * step
        else:
            step = min(step, math.sqrt(1e-3 * distance / max(push, LEAST_RATE)))
        rate = max((before + push) / 2 - sign * drag(problem, v), 0.0)
        if rate and step * rate >= sign * (target - v):
            step, last = sign * (target - v) / rate, target
        else:
            last = v + sign * rate * step
        if (gone := step * (v + last) / 2) >= left:
            last = math.sqrt(max(v * v + 2 * sign * rate * left, 0.0))
            return chain([*legs, (2 * left / (v + last), v, last)]), last, True
        legs.append((step, v, last))
        v, left = last, left - gone
    return [], problem.v_min, False
