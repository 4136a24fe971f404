"""The NLP's inequality rows, sorted by constraint, and which of them are active."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp.collocation import bernstein
from ocp.collocation.interval import interval
from ocp.collocation.model import COASTING, REAR_END, Model, Numbers
from ocp.collocation.motion import Motion, instants
from ocp.collocation.task import Task
from ocp.curve import Array

# The derivative of p that each built-in constraint limits.
_ORDERS = {REAR_END: 0, "v_min": 1, "v_max": 1, "u_min": 2, "u_max": 2, COASTING: 2}
_ORDERS |= {"jerk_min": 3, "jerk_max": 3}


class Rows(NamedTuple):
    """One constraint's rows, each field of shape (intervals, rows) and scaled but for `t`.

    t:     when the row acts most.
    slack: the row's own, which is a Bernstein coefficient's.
    room:  the slack of the curve itself at t.
    force: the multiplier.
    push:  about how much slack the row would lose if it were dropped. An interior-point answer
           has both slack and push, and the larger one tells whether the row is active.
    """

    t: Array
    slack: Array
    room: Array
    force: Array
    push: Array

    @property
    def active(self) -> NDArray[np.bool_]:
        return self.push > self.slack


def _room_at_starts(task: Task, motion: Motion, kind: str, slack: Array, unit: float) -> Array:
    """The first coefficient of each interval, which has no row when the state alone fixes it."""
    problem, speed = task.problem, motion.chain[1][:, 0]
    if kind == "v_max" and task.slow_zone:
        inside = motion.chain[0][:, 0] > problem.control_zone * (1 - 1e-8)
        room = np.where(inside, problem.merge_speed_max, problem.v_max) - speed
        return np.where(room < np.inf, room / unit, slack[:, 0])
    if kind == REAR_END and task.leader is not None:
        entry = task.leader.limit(0.0) - problem.reaction_time * problem.entry_speed
    else:
        state = problem.entry_speed if kind.startswith("v") else problem.entry_acceleration
        entry = abs(getattr(problem, kind) - state)
    return np.concatenate([[entry / unit], slack[:-1, -1]])


def read_rows(
    task: Task, model: Model, numbers: Numbers, motion: Motion, g: Array, lam_g: Array, lam_z: Array
) -> dict[str, Rows]:
    """From the constraints, their multipliers and those of the bounds, all by interval."""
    if not (model.limits or model.own or model.fuel):
        return {}
    shape, rows = interval(model), {}
    g, lam_g = g[:, model.states :], lam_g[:, model.states :]
    found = {kind: (shape.points[at], -g[:, at], lam_g[:, at]) for kind, at in shape.rows.items()}
    for kind in model.bounds:
        sign, points = 1.0 if kind == "u_max" else -1.0, np.linspace(0, 1, model.degree)
        slack = (getattr(task.problem, kind) - motion.chain[2]) * numbers.time**2 / numbers.length
        force = np.maximum(sign * lam_z[:, model.states : model.states + model.degree], 0.0)
        found[kind] = points, sign * slack, force
    reach = motion.widths[:, None] / (4 * numbers.time)
    softness = numbers.cost * numbers.time**3 / numbers.length**2
    for kind, (points, slack, force) in found.items():
        order, whole = _ORDERS.get(kind, 0), slack
        if points[0] > 0:
            unit = numbers.length / numbers.time**order
            whole = np.column_stack([_room_at_starts(task, motion, kind, slack, unit), slack])
        room = whole @ bernstein.at_greville(whole.shape[1] - 1)[-slack.shape[1] :].T
        yielding = np.maximum(softness * reach ** (3 - 2 * order), 1.0)
        rows[kind] = Rows(instants(motion.nodes, points), slack, room, force, yielding * force)
    return rows
