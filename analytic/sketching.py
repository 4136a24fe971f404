"""Meshes for the first pass, and its search for the exit time."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from analytic.first_pass import FirstPass, Sketch
from analytic.plan import V_MAX, V_MIN
from analytic.task import Task
from ocp.curve import Array


def mesh(task: Task, end: float, intervals: int, focus: Sequence[float] = ()) -> Array:
    """Even nodes, the lateral instant, and finer ones near the ends and around `focus`."""
    step, opening = end / intervals, task.opening
    crossing = end - opening
    after = max(round(crossing / step), intervals // 8)
    nodes = [opening + crossing * k / after for k in range(after)]
    before = max(round(opening / step), intervals // 8) if opening else 0
    nodes += [opening * k / before for k in range(before)]
    finest = min(step, max(2 * task.phi, step / 4)) / 4
    offset = finest
    while offset < 0.8 * step:
        nodes += [offset, end - offset]
        offset *= 2
    nodes += [t + k * step / 6 for t in focus for k in (-6, -4, -2, -1, 0, 1, 2, 4, 6)]
    if task.keeps_gap:
        nodes += task.leader_kinks[: intervals // 3]
    finest = min(finest, step / 6, crossing / after) / 2
    kept = [0.0]
    for t in sorted(nodes):
        if t == opening > kept[-1] or (
            t - kept[-1] > finest < end - t and abs(t - opening) > finest
        ):
            kept.append(t)
    return np.array([*kept, end] if end > kept[-1] else kept)


def _reached(task: Task, start: float) -> float:
    """When the leader is far enough ahead for an exit at its own speed, or at the fixed one."""
    t = start + task.time * np.linspace(0.0, 2.0, 81) ** 2
    if task.exit_speed is None:
        short = task.distance - task.limit(np.maximum(t - task.phi, 0.0))
    else:
        short = task.distance + task.phi * task.exit_speed - task.limit(t)
    if short[0] <= 0:
        return start
    last = task.limit.pieces[-1]
    if short[-1] > 0 and len(last.poly) > 1 and last.poly[1] > 0:
        return max(float(t[-1]), last.start + (task.distance - last.poly[0]) / last.poly[1])
    return float(np.interp(0.0, -short, t))


def first_exit_time(task: Task, unhindered: float) -> float:
    """A guess from what each constraint asks for on its own."""
    end = max(unhindered, task.earliest_exit, task.distance / task.v_max)
    if task.opening:
        speed = min(task.v_max, max(task.line / task.opening, 0.5 * task.speed))
        end = max(end, task.opening + (task.distance - task.line) / speed)
    return _reached(task, end) if task.keeps_gap or task.pinned_to_leader else end


def sketch(
    task: Task,
    first_pass: FirstPass,
    end: float,
    intervals: int,
    last: Sketch | None = None,
    focus: Sequence[float] = (),
) -> Sketch:
    """Solve the stand-in. A free exit time is moved from `end` until the overtime is small."""
    if task.exit_time is not None:
        t = mesh(task, task.exit_time, intervals, focus)
        return first_pass.solve(t, task.speed, 0.0, free=False)
    low, high = task.opening, math.inf
    previous: Sketch | None = None
    speed, control = _exit_motion(task, end, last)
    for _ in range(25):
        last = first_pass.solve(mesh(task, end, intervals, focus), speed, control, free=True)
        if last.strained and previous and not previous.strained and end < previous.t[-1]:
            # Too early to be feasible, so the overtime says nothing.
            low, end, last = end, (end + float(previous.t[-1])) / 2, previous
            if end - low < end / (8 * intervals):
                break
            continue
        if last.strained and last.overtime < 0:
            # More time would not help, so the mesh is too coarse, and every constraint gives way.
            break
        assumed, guessed, overtime = speed, control, last.overtime
        speed, control = _exit_motion(task, end, last)
        close = min(end - task.opening, 10 * task.phi or math.inf, end) / (2 * intervals)
        consistent = abs(speed - assumed) < 4 * assumed / intervals
        if task.exit_speed is not None:
            # A wrong u overprices the overtime by half its squared error.
            consistent = (control - guessed) ** 2 < (2 * task.gamma + control**2) / intervals
        if consistent and (abs(overtime) < close or high - low < close):
            break
        if consistent:
            low, high = (end, high) if overtime > 0 else (low, end)
        target = max(min(end + _step(last, previous), 2 * end), task.earliest_exit)
        if not low + 1e-9 * end < target < high:
            target = (end + (low if overtime < 0 else high)) / 2
        previous, end = last, target if math.isfinite(target) else end
    assert last is not None
    return last


def _step(last: Sketch, previous: Sketch | None) -> float:
    """The secant's step towards no overtime; where the overtime is flat, twice the last step."""
    if previous is None or not (moved := float(last.t[-1] - previous.t[-1])):
        return last.overtime
    rate = (previous.overtime - last.overtime) / moved
    step = last.overtime / (
        rate if last.overtime * previous.overtime < 0 < rate else min(max(rate, 0.2), 2.0)
    )
    if rate < 0.2 and step * moved > 0:
        return math.copysign(max(abs(step), 2 * abs(moved)), step)
    return step


def _exit_motion(task: Task, end: float, last: Sketch | None) -> tuple[float, float]:
    """Estimates of v and u at the exit."""
    mean = task.distance / end
    if last is not None:
        speed, control = float(last.v[-1]), float(last.u[-1])
    elif (
        task.opening and (crossing := (task.distance - task.line) / (end - task.opening)) > mean / 2
    ):
        speed, control = crossing, 0.0
    else:
        speed, control = (3 * mean - task.v0) / 2, 0.0
        if (
            task.keeps_gap
            and task.limit(end) < task.distance + 2 * task.phi * speed + 1e-2 * task.distance
        ):
            speed = task.leader_at(end)[1]
    if task.exit_speed is not None:
        speed = task.exit_speed
        # A vehicle that reaches its exit speed on a limit can only add or drop time at that speed.
        if last is not None and any(last.masses[limit][-2] > 0 for limit in (V_MIN, V_MAX)):
            control = 0.0
    return max(min(speed, task.v_max), task.v_min, 0.05 * mean), control
