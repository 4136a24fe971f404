"""From the first pass to a sequence of arcs with starting values."""

from __future__ import annotations

import math
from dataclasses import replace

from analytic.first_pass import Sketch
from analytic.plan import OPEN, REAR, V_MAX, V_MIN, Plan, Stage
from analytic.runs import Run
from analytic.settling import settled
from analytic.task import Task
from ocp.curve import Array


class _Seeds:
    """The sketch's states, and its costates summed backwards from its multipliers."""

    def __init__(self, task: Task, sketch: Sketch) -> None:
        self._task, self._sketch = task, sketch
        t, masses = sketch.t, sketch.masses
        by_speed = task.phi * masses[REAR] + masses[V_MAX] - masses[V_MIN]
        self._slope = sketch.kappa + _after(masses[REAR])
        self._intercept = -(
            sketch.sigma + sketch.kappa * t[-1] + _after(by_speed + masses[REAR] * t)
        )

    def stage(self, kind: str, start: float, end: float) -> Stage:
        sketch, t = self._sketch, self._sketch.t
        i = self._interval(start)
        s, u = start - t[i], sketch.u[i]
        jerk = (sketch.u[i + 1] - u) / (t[i + 1] - t[i])
        p = sketch.p[i] + s * (sketch.v[i] + s * (u / 2 + s * jerk / 6))
        v, w = sketch.v[i] + s * (u + s * jerk / 2), u + s * jerk
        k = self._interval((start + end) / 2 if kind == OPEN else end)
        slope = self._slope[k]
        if kind == OPEN:
            w = (
                self._intercept[k]
                + slope * start
                - sketch.zeta * max(self._task.opening - start, 0)
            )
        w = w if kind in (OPEN, REAR) else 0.0
        return Stage(kind, start, float(p), float(v), float(w), float(slope))

    def contact(self, first: int, last: int) -> tuple[float, float]:
        """The middle of a brief rear-end contact, and its length: its mass over its density."""
        task, sketch = self._task, self._sketch
        masses = sketch.masses[REAR][first : last + 1]
        mass = float(masses.sum())
        middle = float(masses @ sketch.t[first : last + 1]) / mass
        costate = self._slope[first - 1] - mass / 2 + sketch.zeta * (middle < task.opening)
        bend = task.leader_at(middle)[2] - sketch.u[first] - task.phi * costate
        return middle, float(mass * task.phi**2 / bend) if bend > 0 else math.inf

    def shared_span(self, first: int, last: int) -> float:
        """How long λp needs to fall as it does over these nodes of v_max, if the leader rides it.

        Both constraints are then active, and λp falls fastest, like −exp(t/φ), where the rear-end
        multiplier takes over alone. So the arc ends as a rear-end arc with u = 0.
        """
        task, sketch = self._task, self._sketch
        mass, end = float(sketch.masses[REAR][first : last + 1].sum()), float(sketch.t[last])
        if not (task.phi and mass > 0):
            return 0.0
        before = -self._slope[max(first - 1, 0)] - sketch.zeta * (end < task.opening)
        if not task.leader_rides(task.v_max, float(sketch.t[max(last - 1, first)])):
            return 0.0
        return task.phi * math.log1p(mass / max(before, 1e-3 * mass))

    def _interval(self, time: float) -> int:
        t = self._sketch.t
        return min(int(t.searchsorted(time, "right")), len(t) - 1) - 1


def _after(values: Array) -> Array:
    """By interval, the sum over the nodes that follow it."""
    return values[:0:-1].cumsum()[::-1]


def read(task: Task, sketch: Sketch, runs: list[Run]) -> list[Plan]:
    """The plans that these runs may stand for, likeliest first."""
    t: list[float] = sketch.t.tolist()
    last, touches, floor = len(t) - 1, task.pinned_to_leader, None
    marks: list[tuple[str, float]] = [(OPEN, 0.0)]
    instants, seeds = [], _Seeds(task, sketch)
    for kind, first, final, touch in runs:
        if first == last and kind == REAR:
            touches = True
            continue
        if first == last and kind == V_MIN and sketch.masses[REAR][-1] > 0:
            floor = task.v_min
            continue
        start, end = t[first], t[final]
        if touch:
            instants.append(seeds.contact(first, final)[0])
            continue
        if task.phi or kind != REAR:
            start -= (start - t[max(first - 1, 0)]) / 4
            end += (t[min(final + 1, last)] - end) / 4
        if task.phi and kind == REAR and first > 0 and final - first < 2 and final < last:
            middle, span = seeds.contact(first, final)
            if span < end - start:
                start, end = middle - span / 2, middle + span / 2
        if start <= marks[-1][1]:
            start = marks[-1][1]
            if not start:
                marks.pop()
        marks.append((kind, start))
        if kind == V_MAX and (span := seeds.shared_span(first, final)):
            marks.append((REAR, max(end - span, start)))
        if final < last:
            marks.append((OPEN, max(end, start)))
    for time in instants:
        i = sum(start <= time for _, start in marks)
        if marks[i - 1][0] in ((OPEN, V_MIN) if task.phi else (OPEN, V_MIN, V_MAX)):
            marks.insert(i, (marks[i - 1][0], time))
    finish = max(sketch.end, (t[-1] + task.opening) / 2)
    ends = [*[start for _, start in marks[1:]], t[-1]]
    stages = [seeds.stage(kind, start, end) for (kind, start), end in zip(marks, ends, strict=True)]
    if sketch.pinned:
        finish = task.earliest_exit
    squeeze = min((finish - task.opening) / (t[-1] - task.opening), 1.0)
    for i, stage in enumerate(stages):
        if stage.start > task.opening and stages[-1].start > finish - (t[-1] - finish):
            stages[i] = stage._replace(start=task.opening + (stage.start - task.opening) * squeeze)
    touches = touches and stages[-1].kind != REAR
    plan = Plan(stages, finish, sketch.zeta > 0, sketch.zeta, sketch.pinned, touches, floor)
    if not task.phi:
        return [plan]
    # A follower may also leave the constraint early and wait further back, just as sketched.
    close_behind = settled(task, plan)
    plans = [plan] if close_behind is plan else [close_behind, plan]
    return [_with_jumps(task, plan) for plan in plans]


def _with_jumps(task: Task, plan: Plan) -> Plan:
    """Mark where a rear-end arc meets a saturated control."""
    stages = list(plan.stages)
    for i, (before, after) in enumerate(zip(plan.stages, plan.stages[1:], strict=False), 1):
        if (before.kind, after.kind) == (OPEN, REAR):
            w = before.w + before.slope * (after.start - before.start)
            w += plan.zeta * (min(after.start, task.opening) - min(before.start, task.opening))
            stages[i] = after._replace(jumps=w < task.u_min and after.w < 0.9 * task.u_min)
        elif (before.kind, after.kind) == (REAR, OPEN):
            stages[i] = after._replace(jumps=after.w > task.u_max)
    return replace(plan, stages=stages)
