"""Adding an arc to a plan or taking one out, with starting values from the arcs around it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from analytic.arcs import state_at
from analytic.plan import OPEN, REAR, V_MAX, V_MIN, Plan, Stage
from analytic.task import TOLERANCE, Task


def _stage(task: Task, plan: Plan, i: int, kind: str, start: float, end: float) -> Stage:
    """A new arc that starts from where arc i is."""
    p, v, w, slope = state_at(task, plan, start, i)
    if kind == REAR:
        return Stage(kind, start, p, v, task.clip(w), state_at(task, plan, end, i)[3])
    if kind == OPEN and plan.stages[i].kind == REAR and end > start:
        slope = (state_at(task, plan, end, i)[2] - w) / (end - start)
        slope -= plan.zeta * ((start + end) / 2 < task.opening)
    return Stage(kind, start, p, v, w if kind == OPEN else 0.0, slope)


def inserted(task: Task, plan: Plan, i: int, kind: str, start: float, end: float) -> Plan:
    """Arc i with [start, end] given to another kind; what reaches past an end replaces that end."""
    old, finish = plan.stages[i], plan.ends[i]
    keeps_head, keeps_tail = start > old.start, end < finish
    start, end = min(max(start, old.start), finish), max(min(end, finish), old.start)
    stages = [_stage(task, plan, i, kind, start, end)]
    if keeps_head:
        head = old._replace(slope=state_at(task, plan, start, i)[3]) if old.kind == REAR else old
        stages.insert(0, head)
    if keeps_tail:
        stages.append(_stage(task, plan, i, old.kind, end, finish))
    changed = plan.spliced(i, i + 1, stages)
    if not keeps_tail and i + 1 < len(plan.stages) and plan.stages[i + 1].kind == kind:
        changed = merged(changed, i + len(stages))
    if not keeps_head and i and plan.stages[i - 1].kind == kind:
        changed = merged(changed, i)
    return changed


def merged(plan: Plan, i: int) -> Plan:
    """Without the junction between two arcs of one kind."""
    first, second = plan.stages[i - 1 : i + 1]
    joined = first._replace(slope=second.slope) if first.kind == REAR else first
    return plan.spliced(i - 1, i + 1, [joined])


def touching(task: Task, plan: Plan, i: int, time: float) -> Plan:
    old = plan.stages[i]
    return plan.spliced(i, i + 1, [old, _stage(task, plan, i, old.kind, time, time)])


def saturated(task: Task, w: float) -> bool:
    return task.clip(w) != w


def without(task: Task, plan: Plan, i: int) -> Iterator[Plan]:
    """Arc i has shrunk to nothing, or has no right to be there."""
    stages, gone = plan.stages, plan.stages[i]
    if len(stages) == 1:
        return
    if i == 0:
        if stages[1].kind == OPEN or starts_on(task, stages[1].kind):
            yield plan.spliced(0, 2, [_stage(task, plan, 1, stages[1].kind, 0.0, plan.ends[1])])
        return
    shorter = plan.spliced(i, i + 1, [])
    if i == len(stages) - 1:
        if gone.kind in (REAR, stages[i - 1].kind) and not plan.touches:
            yield replace(shorter, touches=True)
        if gone.kind == V_MIN and plan.touches:
            yield replace(shorter, floor=task.v_min)
        yield shorter
    elif stages[i - 1].kind != stages[i + 1].kind or gone.kind == stages[i - 1].kind:
        yield shorter
    else:
        limited = gone.jumps or stages[i + 1].jumps or saturated(task, stages[i + 1].w)
        if gone.kind == REAR and (not task.phi or limited):
            yield shorter
        yield merged(shorter, i)
        if gone.kind == OPEN and stages[i + 1].kind == V_MIN:
            yield shorter


def starts_on(task: Task, kind: str) -> bool:
    if kind == REAR:
        gap = task.limit(0.0) - task.phi * task.v0
        return abs(gap) <= TOLERANCE * task.distance
    return abs(task.v0 - (task.v_max if kind == V_MAX else task.v_min)) <= TOLERANCE * task.speed


def ends_on(task: Task, kind: str) -> bool:
    return task.exit_speed == (task.v_max if kind == V_MAX else task.v_min)
