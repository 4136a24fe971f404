"""The dearer proofs, above all for a fixed exit time that each constraint alone would allow."""

from __future__ import annotations

import math

from ocp.feasibility import leader
from ocp.feasibility.extremes import (
    Phase,
    agility,
    chain,
    least_duration,
    position_at,
    position_margin,
    slowest,
)
from ocp.feasibility.free_exit import lateral, prove_infeasible
from ocp.feasibility.gradual import prove_gradually
from ocp.feasibility.relaxation import unavoidable_excess
from ocp.problem import Problem
from ocp.solution import Infeasibility

_WHY = "to exit at the fixed time, even by braking first and accelerating last"


def prove_unreachable(problem: Problem) -> Infeasibility | None:
    """Every proof there is, that of `prove_infeasible` first. It takes milliseconds."""
    if problem.v_min < 0:
        return None
    if proof := prove_infeasible(problem) or prove_gradually(problem):
        return proof
    if (end := problem.since_entry(problem.exit_time)) is None:
        return leader.catches_up(problem, slowest(problem).phases)
    if proof := _needs_a_jump(problem, end):
        return proof
    limit, phi = problem.rear_end_limit(), problem.reaction_time
    if limit is None and problem.lateral_delay is None:
        return None
    phases, ramp_start, ramp_end = _latest(problem, end)
    if (proof := lateral(problem, phases, _WHY)) or limit is None:
        return proof
    # Another motion can be slower than this one only from the ramp on, and to be slower by δ
    # there it must be ahead by δ times what is left of the ramp.
    least_until = max(ramp_start, ramp_end - phi) if phi else end
    amount, t = leader.closest_approach(problem, limit, phases, least_until)
    if least_until > 0 and amount > position_margin(problem):
        return leader.too_close(problem, t, amount, _WHY)
    if phi:
        amount, t = unavoidable_excess(problem, limit, end)
        if amount > position_margin(problem):
            return leader.too_close(problem, t, amount, "whatever motion exits at the fixed time")
    return None


def _latest(problem: Problem, end: float) -> tuple[list[Phase], float, float]:
    """The motion that is furthest back at every instant, and when its ramp starts and ends.

    It brakes, waits at v_min, ramps up at full acceleration, and stays as fast as it may.
    """
    up, down, _ = agility(problem)
    v0, vf = problem.entry_speed, problem.exit_speed

    def motion(start: float) -> tuple[list[Phase], float] | None:
        slowing = min(start, (v0 - problem.v_min) / down)
        low = max(problem.v_min, v0 - down * start) if start else v0
        legs, left = [(slowing, v0, low), (start - slowing, low, low)], end - start
        if left <= 0:
            return chain(legs), end
        peak = min(problem.v_max, low + up * left)
        if vf is not None and down < math.inf:
            share = down / (up + down)
            peak = min(peak, share * low + (1 - share) * (vf + down * left))
        if peak == math.inf:
            return None
        last = peak if vf is None else min(vf, peak)
        rising, falling = (peak - low) / up, (peak - last) / down
        legs += [(rising, low, peak), (left - rising - falling, peak, peak), (falling, peak, last)]
        return chain(legs), start + rising

    early, late, found = 0.0, end, motion(end)
    for _ in range(55):
        middle = (early + late) / 2
        trial = motion(middle)
        if trial is not None and position_at(trial[0], end) <= problem.distance:
            late, found = middle, trial
        else:
            early = middle
    assert found is not None
    return found[0], late, found[1]


def _needs_a_jump(problem: Problem, end: float) -> Infeasibility | None:
    """An exit time's bound is out of reach itself if the speed would have to jump to meet it."""
    v0, vf = problem.entry_speed, problem.exit_speed
    for met, limit, first, last in (
        (end <= least_duration(problem), problem.v_max, problem.u_max, problem.u_min),
        (end >= slowest(problem).duration, problem.v_min, problem.u_min, problem.u_max),
    ):
        jumps = v0 != limit and math.isinf(first)
        if met and (jumps or (vf not in (None, limit) and math.isinf(last))):
            time = problem.entry_time + end
            text = f"exit_time: to exit at {time:.10g} s the speed would have to jump"
            return Infeasibility("exit_time", time, 0.0, text)
    return None
