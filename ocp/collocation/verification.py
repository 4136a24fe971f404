"""Whether a motion keeps its constraints at every instant, judged apart from the NLP."""

from __future__ import annotations

import numpy as np

from ocp.collocation import bernstein
from ocp.collocation.model import REAR_END
from ocp.collocation.motion import Motion, instants
from ocp.collocation.task import Task
from ocp.curve import Array
from ocp.extrema import SMOOTH_ORDER, Cells, Extremum
from ocp.trajectory import Trajectory

# A third of the promise, which leaves room for the rounding of a late clock.
ALLOWED = 3e-7
_SAMPLES = 16


def margins(task: Task, motion: Motion, kinds: list[str]) -> dict[str, float]:
    """The least room that each built-in constraint has; negative if it may be broken.

    The rear-end constraint is sampled. The others are bounded by their coefficients.
    """
    problem, v = task.problem, motion.chain[1]
    u = motion.control(problem.resistance)
    room = {
        "v_min": v.min() - problem.v_min,
        "v_max": problem.v_max - v.max(),
        "u_min": u.min() - problem.u_min,
        "u_max": problem.u_max - u.max(),
    }
    if "jerk_max" in kinds or "jerk_min" in kinds:
        jerk = Motion(motion.nodes, (u,)).derivative(1)
        room["jerk_min"] = room["jerk_max"] = problem.jerk_max - np.abs(jerk).max()
    if task.leader is not None and REAR_END in kinds:
        reach = motion.at_gauss(0, _SAMPLES) + problem.reaction_time * motion.at_gauss(1, _SAMPLES)
        t = instants(motion.nodes, bernstein.gauss(_SAMPLES)[0])
        at_exit = task.leader.limit(motion.duration) - problem.distance
        at_exit -= problem.reaction_time * v[-1, -1]
        room[REAR_END] = min((task.leader.limit(t) - reach).min(), at_exit)
    return {kind: float(room[kind]) for kind in kinds}


def _end_faults(task: Task, motion: Motion, trajectory: Trajectory) -> dict[str, Extremum]:
    problem, end = task.problem, motion.duration
    faults = {
        "exit position": Extremum(abs(motion.chain[0][-1, -1] - problem.distance), end),
        "earliest_exit": Extremum(task.soonest - end, end),
    }
    if problem.exit_speed is not None:
        faults["exit_speed"] = Extremum(abs(motion.chain[1][-1, -1] - problem.exit_speed), end)
    if task.opening:
        ahead = trajectory.p(min(task.opening, end)) - problem.control_zone
        faults["lateral"] = Extremum(ahead, task.opening)
    if task.slow_zone:
        inside: Array = motion.chain[1][motion.chain[0][:, -1] > problem.control_zone + ALLOWED]
        faults["merge_speed_max"] = Extremum(inside.max() - problem.merge_speed_max, end)
    return faults


def faults(task: Task, motion: Motion, trajectory: Trajectory) -> dict[str, Extremum]:
    """The broken constraints: by how much at most, and at which second since entry, if known."""
    problem, end = task.problem, motion.duration
    found = _end_faults(task, motion, trajectory)
    bounded = [kind for kind in task.model.limits if kind != REAR_END]
    found |= {k: Extremum(-room, np.nan) for k, room in margins(task, motion, bounded).items()}
    if task.leader is not None:
        limit = task.leader.limit
        cells = Cells.covering([trajectory.p, limit], 0.0, end)
        reach = cells.of(trajectory.p) + problem.reaction_time * cells.of(trajectory.v)
        found[REAR_END] = cells.highest(reach - cells.of(limit), accuracy=ALLOWED / 10)
    if problem.path_constraints:
        eighths = instants(motion.nodes, np.arange(8) / 8)
        cells = Cells(np.append(eighths, end), SMOOTH_ORDER)
        p, v, u = (cells.of(curve) for curve in (trajectory.p, trajectory.v, trajectory.u))
        for name, excess in problem.path_constraints:
            values = excess(problem.entry_time + cells.t, p, v, u) + np.zeros_like(p)
            worst = cells.highest(values, accuracy=ALLOWED / 10)
            found[name] = max(worst, found.get(name, worst))
    return {kind: worst for kind, worst in found.items() if not worst.value <= ALLOWED}
