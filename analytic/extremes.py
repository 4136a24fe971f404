"""The fastest and the slowest crossing: the only motions at the exit time's two bounds.

Their control jumps, so no finite multipliers make them stationary. Those given here let w pass
through zero steeply at each jump, which brings the dual bound within about 1e-7 of the cost.
"""

from __future__ import annotations

import math

from analytic.task import Task
from ocp.curve import Curve, Piece
from ocp.solution import Arc, Costates, Measure, Multipliers, Solution
from ocp.trajectory import Trajectory

_RAMP = 1e-7


def _phases(task: Task, *, fastest: bool) -> list[tuple[str, float, float]] | None:
    """(kind, duration, u): go to the speed limit, ride it, and change to the exit speed."""
    names = ("u_max", "v_max", "u_min") if fastest else ("u_min", "v_min", "u_max")
    first, limit, last = (getattr(task, name) for name in names)
    v0, vf, further = task.v0, task.exit_speed, max if fastest else min
    if vf is None:
        square = v0 * v0 + 2 * first * task.distance
    elif rate := 1 / first - 1 / last:
        square = (2 * task.distance + v0 * v0 / first - vf * vf / last) / rate
    else:
        square = limit * limit
    peak = math.sqrt(max(square, 0.0))
    if further(peak, limit) == peak:
        peak = limit
    vf = peak if vf is None else vf
    jumps = (peak != v0 and math.isinf(first)) or (peak != vf and math.isinf(last))
    if jumps or further(peak, v0, vf) != peak or math.isinf(peak):
        return None
    going, returning = (peak - v0) / first, (vf - peak) / last
    left = task.distance - going * (v0 + peak) / 2 - returning * (peak + vf) / 2
    if peak == limit == 0:
        return None
    durations = going, max(left, 0.0) / peak if peak == limit else 0.0, returning
    return list(zip(names, durations, (first, 0.0, last), strict=True))


def extreme_motion(task: Task, end: float) -> Solution | None:
    """The fastest or slowest crossing if it takes `end` seconds. It heeds no other vehicle."""
    for fastest in (True, False):
        phases = _phases(task, fastest=fastest)
        if phases and abs(sum(duration for _, duration, _ in phases) - end) <= 1e-12 * end:
            return _solution(task, phases, -1.0 if fastest else 1.0)
    return None


def _solution(task: Task, phases: list[tuple[str, float, float]], sign: float) -> Solution:
    origin, start, energy = task.problem.entry_time, 0.0, 0.0
    strongest = max((abs(u) for _, duration, u in phases if duration), default=0.0)
    slope = sign * strongest / (_RAMP * task.time)
    knots, arcs, by_speed, density = [], [], [], []
    for i, (kind, duration, u) in enumerate(phases):
        if (end := start + duration) > start:
            knots += [(start, u), (end, u)]
            arcs.append(Arc(kind, origin + start, origin + end))
            by_speed.append(Piece(start, end, (slope * duration * (i == 0), -slope * (i != 1))))
            density.append(Piece(start, end, (abs(slope) * (i == 1),)))
            start, energy = end, energy + duration * u * u / 2
    riding = Measure(density=Curve(density))
    multipliers = Multipliers(
        v_min=riding if sign > 0 else Measure(),
        v_max=riding if sign < 0 else Measure(),
        exit_position=slope,
        exit_speed=-slope * phases[2][1],
    )
    return Solution(
        "solved",
        trajectory=Trajectory.from_acceleration(origin, task.v0, knots),
        cost=task.gamma * start + energy,
        arcs=tuple(arcs),
        multipliers=multipliers,
        costates=Costates(Curve([Piece(0.0, start, (slope,))]), Curve(by_speed)),
        steps=("the exit time allows one motion only",),
    )
