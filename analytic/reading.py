"""From the first pass to a sequence of arcs with starting values."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from analytic.first_pass import Sketch
from analytic.plan import OPEN, REAR, V_MAX, V_MIN, Plan, Stage
from analytic.task import Task
from ocp.curve import Array


class _Run(NamedTuple):
    kind: str
    first: int
    last: int


def _runs(task: Task, sketch: Sketch, hovering: float) -> list[_Run]:
    """Stretches of nodes that carry a multiplier, joined where the motion stays close between.

    A multiplier can fade to nothing along an arc, and the sketch then hovers beside the
    constraint. `hovering` is how close counts, relative to what one interval can move it.
    """
    t, effort = sketch.t, float(np.abs(sketch.u).max())
    runs: list[_Run] = []
    following = np.zeros(len(t), dtype=bool)
    for kind in (REAR, V_MIN, V_MAX):
        if kind not in sketch.slack:
            continue
        slack = sketch.slack[kind]
        active = (sketch.masses[kind] > 0) & ~following
        if kind == REAR:
            active[-1] |= task.pinned_to_leader
        active[0] = active[1] and slack[0] <= 1e-10 * (
            task.distance if kind == REAR else task.speed
        )
        if kind != REAR and not following[-1]:
            active[-1] |= active[-3:].any() and slack[-1] <= 1e-6 * task.speed
        for i in np.flatnonzero(active).tolist():
            if runs and runs[-1].kind == kind and not following[runs[-1].last : i].any():
                j = runs[-1].last
                h = (t[i] - t[j]) / (i - j)
                close = hovering * effort * (h * (h + task.phi) if kind == REAR else 10 * h)
                if i == j + 1 or slack[j + 1 : i].max() <= close:
                    runs[-1] = _Run(kind, runs[-1].first, i)
                    continue
            runs.append(_Run(kind, i, i))
        for run in runs:
            lasts = run.last > run.first and not _is_touch(task, sketch, run.first, run.last)
            following[run.first : run.last + 1] |= lasts or run.kind != REAR
    return sorted(runs, key=lambda run: (run.first, run.last))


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
        k = self._interval((start + end) / 2 if kind != REAR else end)
        slope = self._slope[k]
        if kind == OPEN:
            w = (
                self._intercept[k]
                + slope * start
                - sketch.zeta * max(self._task.opening - start, 0)
            )
        w = w if kind in (OPEN, REAR) else 0.0
        return Stage(kind, start, float(p), float(v), float(w), float(slope))

    def _interval(self, time: float) -> int:
        t = self._sketch.t
        return min(int(t.searchsorted(time, "right")), len(t) - 1) - 1


def _after(values: Array) -> Array:
    """By interval, the sum over the nodes that follow it."""
    return values[:0:-1].cumsum()[::-1]


def read(task: Task, sketch: Sketch, hovering: float) -> Plan:
    t: list[float] = sketch.t.tolist()
    last, touches, floor = len(t) - 1, task.pinned_to_leader, None
    marks: list[tuple[str, float]] = [(OPEN, 0.0)]
    instants = []
    for kind, first, final in _runs(task, sketch, hovering):
        if first == last and kind == REAR:
            touches = True
            continue
        if first == last and kind == V_MIN and sketch.masses[REAR][-1] > 0:
            floor = task.v_min
            continue
        start, end = t[first], t[final]
        if kind == REAR and _is_touch(task, sketch, first, final):
            mass = sketch.masses[REAR][first : final + 1]
            instants.append(float(mass @ sketch.t[first : final + 1] / mass.sum()))
            continue
        if task.phi or kind != REAR:
            start -= (start - t[max(first - 1, 0)]) / 4
            end += (t[min(final + 1, last)] - end) / 4
        if start <= marks[-1][1]:
            start = marks[-1][1]
            if not start:
                marks.pop()
        marks.append((kind, start))
        if final < last:
            marks.append((OPEN, max(end, start)))
    for time in instants:
        i = sum(start <= time for _, start in marks)
        if marks[i - 1][0] in (OPEN, V_MIN):
            marks.insert(i, (marks[i - 1][0], time))
    seeds, finish = _Seeds(task, sketch), max(sketch.end, (t[-1] + task.opening) / 2)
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
    return _with_jumps(task, plan) if task.phi else plan


def _is_touch(task: Task, sketch: Sketch, first: int, last: int) -> bool:
    if last - first > 1 or last == len(sketch.t) - 1 or not first:
        return False
    controls = sketch.u[first - 1 : last + 2]
    braking = (controls <= task.u_min * (1 - 1e-6)).all()
    crawling = (sketch.v[first - 1 : last + 2] <= task.v_min + 1e-6 * task.speed).all()
    return bool(not task.phi or braking or crawling or (controls >= task.u_max * (1 - 1e-6)).all())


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
