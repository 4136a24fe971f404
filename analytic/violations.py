"""Which of a problem's constraints a motion breaks, in the order that Algorithm 1 adds them."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from analytic.peaks import cells, curve_above, on_cells, peak_above
from analytic.task import POSITION_TOLERANCE, TOLERANCE, Task
from ocp.trajectory import Trajectory

# A motion that was verified against a constraint must not be found to break it by rounding.
_MARGIN = 4.0


def violations(task: Task, motion: Trajectory) -> Iterator[str]:
    p, v, u, end = motion.p, motion.v, motion.u, motion.duration
    breaks = p.breakpoints
    if task.keeps_gap:
        breaks = np.sort(np.concatenate([breaks, task.leader_grid]))
    t = cells([(0.0, end)], breaks)
    for name, curve, sign, bound, size in (
        ("u_max", u, 1.0, task.u_max, task.control_size(task.u_max)),
        ("v_max", v, 1.0, task.v_max, task.speed),
        ("u_min", u, -1.0, task.u_min, task.control_size(task.u_min)),
        ("v_min", v, -1.0, task.v_min, task.speed),
    ):
        if math.isfinite(bound) and curve_above(curve, sign, bound, t, _MARGIN * TOLERANCE * size):
            yield name
    slack = _MARGIN * POSITION_TOLERANCE * task.distance
    if task.keeps_gap and peak_above(
        lambda t: on_cells(p, t) + task.phi * on_cells(v, t) - on_cells(task.limit, t), t, slack
    ):
        yield "rear_end"
    if task.opening and (task.opening >= end or p(task.opening) - task.line > slack):
        yield "lateral"
    if end < task.earliest_exit - _MARGIN * POSITION_TOLERANCE * task.time:
        yield "earliest_exit"
