"""When a vehicle may enter: as soon as full braking would keep it safe with a margin to spare.

Full braking down to v_min gives the least position and speed at every instant, so a vehicle has a
feasible plan exactly when that motion has. With a margin m, in metres, it must keep

    p + φ·v + δ0 + m ≤ p_leader,    p(earliest_merge) ≤ L − m,    p(earliest_exit) ≤ D − m.

All three only get easier as the entry is put off. Resistance is left out, since it helps to brake.
"""

from __future__ import annotations

import math

from ocp.extrema import highest
from ocp.problem import Problem
from ocp.trajectory import Trajectory

MARGIN = 1.0
UNLIMITED_BRAKING = 10.0  # m/s², about 1 g: what stands in for a missing u_min
_STANDSTILL = 1e-6  # m/s
_OVERSHOOT = 1e-4  # m. Aiming this much past the margin ends the search after a few rounds.


def full_braking(problem: Problem) -> Trajectory:
    """The slowest motion from entry at time 0. It keeps its last speed, v_min, for ever."""
    hardest = UNLIMITED_BRAKING if problem.u_min == -math.inf else -problem.u_min
    spare, jerk = problem.entry_speed - problem.v_min, problem.jerk_max
    if jerk == math.inf:
        knots = [(0.0, -hardest), (spare / hardest, -hardest)]
    else:
        # u ramps down from its entry value, stays, and ramps up to reach 0 just at v_min.
        first = problem.entry_acceleration
        spare += first**2 / (2 * jerk)
        peak = max(min(hardest, math.sqrt(spare * jerk)), -first)
        down = (first + peak) / jerk
        stay = max(spare / peak - peak / jerk, 0.0) if peak else 0.0
        knots = [
            (0.0, first),
            (down, -peak),
            (down + stay, -peak),
            (down + stay + peak / jerk, 0.0),
        ]
    return Trajectory.from_acceleration(0.0, problem.entry_speed, knots)


def _reaches(braking: Trajectory, position: float) -> float:
    """Seconds until it passes `position`; a speed left by rounding takes it nowhere."""
    if braking.exit_speed < _STANDSTILL and braking.p(braking.duration) <= position:
        return math.inf
    return braking.time_at(position) if position > 0 else 0.0


def clear_of_leader(problem: Problem, margin: float) -> float:
    """The first safe entry behind the leader, from `entry_time` on; infinite if it blocks the lane.

    Each round finds the instant of braking at which the gap falls shortest, and puts the entry off
    until the leader is far enough ahead for that instant. No round passes the answer.
    """
    if (leader := problem.leader) is None:
        return problem.entry_time
    if leader.exit_speed < _STANDSTILL and leader.position(leader.exit_time) < (
        problem.distance + problem.standstill_gap - _OVERSHOOT
    ):
        return math.inf
    entry = max(problem.entry_time, leader.entry_time)
    braking = full_braking(problem)
    until = _reaches(braking, problem.distance)
    until = braking.duration if until == math.inf else until
    path = braking.path_since(0.0)
    own = [(1.0, path), (problem.reaction_time, path.derivative())]
    fastest = problem.entry_speed + max(problem.entry_acceleration, 0.0) * until
    gap = problem.standstill_gap + margin
    if leader.position(entry) >= path(until) + problem.reaction_time * fastest + gap:
        return entry
    while entry < math.inf:
        excess, worst = highest([*own, (-1.0, leader.path_since(entry))], 0.0, until)
        if excess + gap <= 0:
            break
        needed = sum(factor * curve(worst) for factor, curve in own) + gap + _OVERSHOOT
        entry = max(leader.time_at(needed) - worst, entry + 1e-6)
    return entry


def clear_of_crossing(problem: Problem, margin: float) -> float:
    """The first entry, from `entry_time` on, at which it can wait for the other lanes."""
    braking = full_braking(problem)
    marks = (
        (problem.earliest_merge, problem.control_zone),
        (problem.earliest_exit, problem.distance),
    )
    waits = [time - _reaches(braking, mark - margin) for time, mark in marks if time is not None]
    return max([problem.entry_time, *waits])
