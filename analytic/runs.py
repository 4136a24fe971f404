"""Which stretches of the first pass ride which constraint."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from analytic.first_pass import Sketch
from analytic.plan import REAR, V_MAX, V_MIN
from analytic.task import Task

_HOVERING = (2e-3, 1e-5, 5e-2)


class Run(NamedTuple):
    """Nodes `first` to `last`; with `touch`, one instant among them."""

    kind: str
    first: int
    last: int
    touch: bool = False


def _runs_of(task: Task, sketch: Sketch, kind: str, hovering: float, taken: list[Run]) -> list[Run]:
    """Nodes that carry a multiplier, joined where the motion stays close between them.

    A multiplier can fade to nothing along an arc, and the sketch then hovers beside the
    constraint. `hovering` is how close counts, relative to what one interval can move it.
    """
    if kind not in sketch.slack:
        return []
    t, slack, effort = sketch.t, sketch.slack[kind], float(np.abs(sketch.u).max())
    busy = np.zeros(len(t), dtype=bool)
    for run in taken:
        busy[run.first : run.last + 1] = not run.touch
        if run.kind == V_MIN and kind == REAR and run.last + 3 < len(t):
            # A lone contact as the queue moves off is the mesh's doing.
            busy[run.last + 1] |= not sketch.masses[REAR][run.last + 2]
    active = (sketch.masses[kind] > 0) & ~busy
    active[0] = active[1] and slack[0] <= 1e-10 * (task.distance if kind == REAR else task.speed)
    if kind == REAR:
        active[-1] = task.pinned_to_leader or sketch.masses[REAR][-1] > 0
    elif not busy[-1]:
        active[-1] |= active[-3:].any() and slack[-1] <= 1e-6 * task.speed
    runs: list[Run] = []
    for i in np.flatnonzero(active).tolist():
        if runs and not busy[(j := runs[-1].last) : i + 1].any():
            h = (t[i] - t[j]) / (i - j)
            close = hovering * effort * (h * (h + task.phi) if kind == REAR else 10 * h)
            if i == j + 1 or slack[j + 1 : i].max() <= close:
                runs[-1] = Run(kind, runs[-1].first, i)
                continue
        runs.append(Run(kind, i, i))
    return [run._replace(touch=kind == REAR and _is_touch(task, sketch, run)) for run in runs]


def _is_touch(task: Task, sketch: Sketch, run: Run) -> bool:
    """With φ > 0, only a vehicle at one of its limits can meet the constraint for an instant."""
    _, first, last, _ = run
    if last == len(sketch.t) - 1:
        return first == last
    if last - first > 1 or not first:
        return False
    u, v = sketch.u[first - 1 : last + 2], sketch.v[first - 1 : last + 2]
    return bool(
        not task.phi
        or u.max() <= task.u_min * (1 - 1e-6)
        or u.min() >= task.u_max * (1 - 1e-6)
        or v.max() <= task.v_min + 1e-6 * task.speed
    )


def _in_turn(task: Task, sketch: Sketch, kinds: tuple[str, ...], hovering: float) -> list[Run]:
    runs: list[Run] = []
    for kind in kinds:
        runs += _runs_of(task, sketch, kind, hovering, runs)
    return sorted(runs, key=lambda run: (run.first, run.last))


def _shares_a_limit(task: Task, sketch: Sketch) -> bool:
    """Whether the vehicle is held back somewhere while it and its leader ride one speed limit."""
    near = 1e-6 * task.speed
    riding = (sketch.v >= task.v_max - near) | (sketch.v <= task.v_min + near)
    return any(
        task.leader_rides(float(sketch.v[i]), float(sketch.t[i]))
        for i in np.flatnonzero(riding & (sketch.masses[REAR] > 0))
    )


def readings(task: Task, sketch: Sketch) -> Iterator[list[Run]]:
    """Different ways to read the sketch, likeliest first.

    They differ in how readily runs are joined, and in which kind gets a node that two kinds claim.
    """
    orders = [(REAR, V_MIN, V_MAX), (V_MIN, V_MAX, REAR)] if task.phi else [(REAR, V_MIN, V_MAX)]
    if task.phi and task.keeps_gap and _shares_a_limit(task, sketch):
        orders.reverse()
    seen = []
    for hovering in _HOVERING:
        for kinds in orders:
            if (runs := _in_turn(task, sketch, kinds, hovering)) not in seen:
                seen.append(runs)
                yield runs
