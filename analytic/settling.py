"""Where a follower leaves the rear-end constraint to wait behind a leader that waits.

On the constraint it would only approach v_min, like exp(−t/φ). It leaves at the instant when
an open arc with the wait's λp just takes it there: v − v_min = u²/(2·λp). Newton's method
cannot be left to find that instant, because the same equation also holds at infinity.
"""

from __future__ import annotations

import numpy as np

from analytic.plan import OPEN, REAR, V_MIN, Plan, Stage
from analytic.task import Task


def settled(task: Task, plan: Plan) -> Plan:
    """The plan with better constants wherever it runs rear-end → open → v_min."""
    for i in range(len(plan.stages) - 2):
        if [stage.kind for stage in plan.stages[i : i + 3]] == [REAR, OPEN, V_MIN]:
            plan = _settled_at(task, plan, i)
    return plan


def _settled_at(task: Task, plan: Plan, i: int) -> Plan:
    arc, _, riding = plan.stages[i : i + 3]
    costate = riding.slope + plan.zeta * (riding.start < task.opening)
    phi, following, end = task.phi, task.following, plan.ends[i + 2]
    if costate <= 0 or not task.leader_rides(task.v_min, (riding.start + end) / 2):
        return plan
    t = np.linspace(arc.start, end, min(int(4 * (end - arc.start) / phi), 2000) + 9)
    left = (arc.w - following.u(arc.start)) * np.exp((arc.start - t) / phi)
    v, u = following.v(t) - phi * left, following.u(t) + left
    spare = v - task.v_min - u * u / (2 * costate)
    roots = np.flatnonzero((spare[:-1] < 0) & (spare[1:] >= 0) & (u[1:] < 0))
    if not len(roots):
        return plan
    k = int(roots[-1]) + 1
    leave, speed, control = float(t[k]), float(v[k]), float(u[k])
    p, h = task.limit(leave) - phi * speed, max(-control / costate, 0.0)
    arrival = p + h * (speed + h * control / 3)
    stages = [
        arc._replace(slope=riding.slope),
        Stage(OPEN, leave, p, speed, control, riding.slope),
        riding._replace(start=min(leave + h, end), p=arrival),
    ]
    return plan.spliced(i, i + 3, stages)
