"""The cheap proofs. With a free exit time, the slowest motion is feasible if any motion is."""

from __future__ import annotations

import math

from ocp.feasibility import leader
from ocp.feasibility.extremes import (
    Phase,
    Slowest,
    least_duration,
    position_at,
    position_margin,
    slowest,
    time_margin,
)
from ocp.feasibility.speeds import speeds
from ocp.problem import Problem
from ocp.solution import Infeasibility


def prove_infeasible(problem: Problem) -> Infeasibility | None:
    """A proof from the slowest and the fastest motion, or None. It takes microseconds.

    None means feasible in the paper's model with a free exit time. A vehicle that may reverse
    (v_min < 0) has no slowest motion and gets no proof.
    """
    if problem.v_min < 0:
        return None
    if proof := speeds(problem):
        return proof
    asked = problem.leader, problem.exit_time, problem.earliest_merge, problem.earliest_exit
    if asked == (None, None, None, None):
        return None
    least = 0.0 if problem.exit_time is None else least_duration(problem)
    return against_extremes(problem, slowest(problem), least)


def against_extremes(problem: Problem, motion: Slowest, least: float) -> Infeasibility | None:
    """Given that no motion is slower than this one, and none takes less than `least` seconds."""
    return (
        _rear_end(problem, motion)
        or lateral(problem, motion.phases, "even as slowly as the limits allow")
        or _exit_time(problem, motion, least)
    )


def _rear_end(problem: Problem, motion: Slowest) -> Infeasibility | None:
    if (ahead := problem.leader) is None:
        return None
    phi, gap, margin = problem.reaction_time, problem.standstill_gap, position_margin(problem)
    if (amount := phi * problem.entry_speed + gap - ahead.position(problem.entry_time)) > margin:
        return leader.too_close(problem, 0.0, amount, "already at entry")
    if not leader.stays_clear(problem, motion.phases) and (
        proof := leader.catches_up(problem, motion.phases)
    ):
        return proof
    if problem.exit_time is not None:
        end, why = problem.exit_time - problem.entry_time, "at the fixed exit time"
    elif motion.stops:
        return leader.blocks_the_exit(problem, motion.exit_speed)
    else:
        end, why = motion.duration, "even at the latest exit that the limits allow"
    needed = problem.distance + phi * motion.exit_speed + gap
    clock = 4 * math.ulp(problem.entry_time + end) * abs(ahead.exit_speed)
    if (amount := needed - ahead.position(problem.entry_time + end)) > margin + clock:
        if problem.exit_time is None:
            amount = min(amount, needed - gap - leader.furthest_limit(problem, end))
        if amount > margin + clock:
            return leader.too_close(problem, end, amount, why)
    return None


def lateral(problem: Problem, phases: list[Phase], why: str) -> Infeasibility | None:
    """`phases` is a motion that no other stays behind."""
    time, delay = problem.earliest_merge, problem.lateral_delay
    if time is None or delay is None:
        return None
    if delay == math.inf:
        text = "lateral: the merging zone never opens"
        return Infeasibility("lateral", time, problem.merging_zone, text)
    amount = position_at(phases, delay) - problem.control_zone
    if problem.exit_time is not None:
        left = problem.exit_time - time + 2 * math.ulp(time)
        fastest = min(problem.v_max, problem.merge_speed_max)
        if (
            inside := problem.merging_zone - (fastest * left if problem.exit_time > time else 0.0)
        ) > amount:
            amount, why = inside, "to exit at the fixed time"
    if amount <= position_margin(problem):
        return None
    text = (
        f"lateral: {why}, the vehicle is {amount:.6g} m past the start of the merging zone "
        f"when that opens at {time:.10g} s"
    )
    return Infeasibility("lateral", time, amount, text)


def _exit_time(problem: Problem, motion: Slowest, least: float) -> Infeasibility | None:
    fixed, earliest = problem.exit_time, problem.earliest_exit
    latest = problem.entry_time + motion.duration
    slowly = "even as slowly as the limits allow, the vehicle exits at"
    misses = []
    if earliest is not None:
        misses.append(("earliest_exit", slowly, latest, earliest, earliest - latest))
    if fixed is not None:
        soonest = problem.entry_time + least
        quickly = "even as fast as the limits allow, the vehicle exits at"
        misses.append(("exit_time", slowly, latest, fixed, fixed - latest))
        misses.append(("exit_time", quickly, soonest, fixed, soonest - fixed))
        if earliest is not None:
            misses.append(
                ("earliest_exit", "the exit is fixed at", fixed, earliest, earliest - fixed)
            )
    for name, why, time, asked, amount in misses:
        if amount > time_margin(problem, time):
            side = "before" if time < asked else "after"
            text = f"{name}: {why} {time:.10g} s, {amount:.6g} s {side} the {asked:.10g} s asked"
            return Infeasibility(name, time, amount, text)
    return None
