"""Changes to a sequence of arcs that may mend a fault, likeliest first.

A violated constraint is added and one with a negative multiplier is dropped. These are only
proposals: each is solved and checked like any other guess.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

from analytic import guesses
from analytic.arcs import state_at
from analytic.edits import ends_on, inserted, merged, saturated, starts_on, touching, without
from analytic.faults import Fault
from analytic.plan import OPEN, REAR, V_MAX, V_MIN, Plan
from analytic.task import Task

Plans = Iterator[Plan]


def _speed_limit(task: Task, plan: Plan, fault: Fault) -> Plans:
    i, kind, t = fault.stage, fault.name, fault.time
    if plan.stages[i].kind == REAR:
        yield from _leave(task, plan, fault)
        return
    last = i == len(plan.stages) - 1
    if kind == V_MAX and len(plan.stages) == 1 and not (plan.lateral or plan.pinned):
        free = task.exit_time is None and task.exit_speed is None and not task.pinned_to_leader
        if free and (cruise := guesses.cruising(task)):
            yield cruise
    if last and t >= plan.end * (1 - 1e-9):
        if kind == V_MIN and plan.touches:
            yield replace(plan, floor=task.v_min)
        yield inserted(task, plan, i, kind, plan.end * (1 - 1e-9), plan.end)
        return
    if i == 0 and starts_on(task, kind):
        yield inserted(task, plan, i, kind, 0.0, t)
    if last and ends_on(task, kind):
        yield inserted(task, plan, i, kind, t, plan.end)
    yield inserted(task, plan, i, kind, t, t)


def _speed_sign(task: Task, plan: Plan, fault: Fault) -> Plans:
    i = fault.stage
    if plan.stages[i].kind != REAR:
        yield inserted(task, plan, i, OPEN, fault.start, fault.end)


def _control_limit(task: Task, plan: Plan, fault: Fault) -> Plans:
    """Following would need more than the limit: the arc starts or ends saturated instead."""
    i, stages = fault.stage, plan.stages
    if task.phi and fault.name == "u_min" and i and fault.start <= stages[i].start:
        yield plan.spliced(i, i + 1, [stages[i]._replace(jumps=True)])
    if task.phi and fault.name == "u_max":
        left = inserted(task, plan, i, OPEN, fault.start, plan.ends[i])
        if len(left.stages) > i + 1 and left.stages[i].kind == REAR:
            yield left.spliced(i + 1, i + 2, [left.stages[i + 1]._replace(jumps=True)])
    yield from _leave(task, plan, fault)


def _leave(task: Task, plan: Plan, fault: Fault) -> Plans:
    """Leave a rear-end arc around the fault. The true gap is wider than the fault itself."""
    i, start, end = fault.stage, plan.stages[fault.stage].start, plan.ends[fault.stage]
    half = max((fault.end - fault.start) / 2, 0.0) or (end - start) / 16
    middle = (fault.start + fault.end) / 2
    if fault.release:
        yield inserted(task, plan, i, OPEN, *fault.release)
    for widening in (2.0, 4.0, 1.2, 10.0):
        low, high = middle - widening * half, middle + widening * half
        if low <= start and high >= end and not task.phi:
            yield from without(task, plan, i)
        opened = inserted(task, plan, i, OPEN, low, high)
        at_exit = high >= end == plan.end
        yield replace(opened, touches=True) if at_exit else opened
        if at_exit:
            yield opened
        if low <= start or high >= end:
            # What is left of the arc may be a touch, or as short as one.
            inner = max(low, start + 1e-3 * (end - start)), min(high, end - 1e-3 * (end - start))
            if inner[0] < inner[1]:
                yield inserted(task, plan, i, OPEN, *inner)


def _rear_end(task: Task, plan: Plan, fault: Fault) -> Plans:
    i, t, stages = fault.stage, fault.time, plan.stages
    start, end, margin = stages[i].start, plan.ends[i], 1e-3 * (fault.end - fault.start)
    at_start, at_end = fault.start <= start + margin, fault.end >= end - margin
    last = i == len(stages) - 1
    if task.phi and stages[i].kind == V_MAX and at_end and task.leader_rides(task.v_max, end):
        # The vehicle rides both constraints: see `reading`.
        yield inserted(task, plan, i, REAR, max(end - task.phi / 4, (start + end) / 2), end)
    if last and at_end and not plan.touches:
        yield replace(plan, touches=True)
        if plan.pinned:
            yield replace(plan, touches=True, pinned=False)
    after_touch = bool(i) and at_start and stages[i - 1].kind == stages[i].kind
    before_touch = at_end and (plan.touches if last else stages[i + 1].kind == stages[i].kind)
    if after_touch or (at_start and starts_on(task, REAR) and not i):
        yield inserted(task, plan, i, REAR, start, t)
    if before_touch:
        yield inserted(task, plan, i, REAR, t, end)
        if last and not task.phi and task.pinned_to_leader:
            yield replace(plan, floor=task.leader_at(plan.end)[1])
    if not start < t < end:
        return
    if not task.phi or stages[i].kind == V_MIN or saturated(task, state_at(task, plan, t, i)[2]):
        touch = touching(task, plan, i, t)
        if last and plan.touches and stages[i].kind != OPEN:
            # At a constant speed, one contact fixes the position.
            yield replace(touch, touches=False)
        yield touch
    if stages[i].kind == OPEN:
        yield inserted(task, plan, i, REAR, t, t)
        yield inserted(task, plan, i, REAR, (t + fault.start) / 2, (t + fault.end) / 2)
    if at_start and i and stages[i - 1].kind == REAR:
        yield inserted(task, plan, i, REAR, start, fault.end)
    if at_end and not last and stages[i + 1].kind == REAR:
        yield inserted(task, plan, i, REAR, fault.start, end)
    if stages[i].kind != OPEN or not task.phi:
        yield inserted(task, plan, i, REAR, start if task.phi else t, end)


def _junction_sign(task: Task, plan: Plan, fault: Fault) -> Plans:
    i, stages = fault.stage, plan.stages
    if stages[i - 1].kind == stages[i].kind:
        yield merged(plan, i)
    elif stages[i].jumps:
        yield plan.spliced(i, i + 1, [stages[i]._replace(jumps=False)])
    else:
        arc = i if stages[i].kind == REAR else i - 1
        yield from without(task, plan, arc)
        yield from _leave(task, plan, Fault(fault.name, arc, fault.time, fault.time, fault.time))


def _exit_sign(task: Task, plan: Plan, fault: Fault) -> Plans:
    """The leader does not hold the exit back after all, or not in this way."""
    i, stage = fault.stage, plan.stages[-1]
    if plan.floor is not None:
        yield replace(plan, floor=None)
    if stage.kind == REAR:
        _, v, w, slope = state_at(task, plan, plan.end)
        rate = abs(slope) if task.phi else max(task.gamma / v, 1e-3 * task.speed / task.time**2)
        start = plan.end - min(abs(w) / rate if rate else 0.0, (plan.end - stage.start) / 2)
        opened = inserted(task, plan, i, OPEN, start, plan.end)
        tail = opened.stages[-1]._replace(slope=slope if task.phi else -rate * (1 if w > 0 else -1))
        opened = opened.spliced(len(opened.stages) - 1, len(opened.stages), [tail])
        yield replace(opened, touches=w < 0 or task.pinned_to_leader)
        yield from _leave(task, plan, Fault(fault.name, i, plan.end, plan.end, plan.end))
    elif not task.pinned_to_leader:
        yield replace(plan, touches=False)


def _lateral(task: Task, plan: Plan, _: Fault) -> Plans:
    if len(plan.stages) == 1 or plan.end <= task.opening:
        end = task.exit_time or (plan.end if plan.pinned else None)
        if crossing := guesses.crossing(task, end):
            yield replace(crossing, pinned=plan.pinned, touches=task.pinned_to_leader)
    if plan.end > task.opening:
        yield replace(plan, lateral=True)
        if plan.pinned:
            yield replace(plan, lateral=True, pinned=False)


def _earliest_exit(task: Task, plan: Plan, _: Fault) -> Plans:
    if task.exit_time is not None:
        return
    if len(plan.stages) == 1 and not plan.lateral:
        yield replace(guesses.cubic(task, task.earliest_exit), pinned=True)
    pinned = replace(plan, end=task.earliest_exit, pinned=True)
    yield pinned
    if plan.lateral:
        yield replace(pinned, lateral=False, zeta=0.0)
    if plan.touches and not task.pinned_to_leader:
        yield replace(pinned, touches=False, floor=None)


_REMEDIES: dict[str, Callable[[Task, Plan, Fault], Plans]] = {
    "lateral": _lateral,
    "earliest_exit": _earliest_exit,
    V_MIN: _speed_limit,
    V_MAX: _speed_limit,
    "u_min": _control_limit,
    "u_max": _control_limit,
    REAR: _rear_end,
    "lateral sign": lambda _, plan, __: iter([replace(plan, lateral=False, zeta=0.0)]),
    "earliest_exit sign": lambda _, plan, __: iter([replace(plan, pinned=False)]),
    "exit sign": _exit_sign,
    "exit_speed sign": _exit_sign,
    "transversality": _exit_sign,
    "speed sign": _speed_sign,
    "junction sign": _junction_sign,
    "rear_end sign": _leave,
}


def remedies(task: Task, plan: Plan, fault: Fault) -> Plans:
    return _REMEDIES[fault.name](task, plan, fault)
