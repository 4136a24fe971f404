"""Where each constraint is active: the junctions for the next mesh, and the arcs of the answer.

Slack alone cannot place a junction, because the motion meets a constraint tangentially. In the
paper's model the free motion on either side is a cubic that the costates give, and the junction is
where that cubic meets the constraint: u = its limit, u = 0, or the gap stops closing.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ocp.collocation.model import COASTING, REAR_END
from ocp.collocation.motion import Motion
from ocp.collocation.rows import Rows
from ocp.collocation.task import Task
from ocp.collocation.transcription import Pass
from ocp.solution import Arc

# Scaled slack below which a stretch between two active ones lies on the constraint too. The
# multiplier dies away along a long rear-end arc, and the NLP's answer then floats just off it.
FLOATING = 1e-5
_LOOSE = 1e-3
_GRID = np.linspace(0.0, 1.0, 65)
# As a share of the trip: a shorter arc is a touch, or rounding.
_BRIEF = 1e-5
# As a share of the trip: a shorter break in a limit's arc is ripple.
_RIPPLE = 3e-3
# Which constraint an arc is named after when several hold at once.
_PRECEDENCE = ("v_min", "v_max", REAR_END, "u_min", "u_max")


def _runs(rows: Rows, floating: float) -> Iterator[tuple[int, int]]:
    """The first and the last row, counted through all intervals, of each active stretch."""
    active, room = rows.active.ravel().nonzero()[0], rows.room.ravel()
    if not len(active):
        return
    apart = np.maximum.reduceat(room, active)[:-1] > floating
    firsts, lasts = [active[0], *active[1:][apart]], [*active[:-1][apart], active[-1]]
    force = rows.force.ravel()
    for first, last in zip(firsts, lasts, strict=True):
        # A coefficient can touch its limit while the curve stays clear and hardly feels it.
        inside = slice(first, last + 1)
        if room[inside].min() < floating / 100 or force[inside].sum() > force.sum() / 100:
            yield int(first), int(last)


def _meeting(task: Task, found: Pass, kind: str, node: int, until: float) -> float | None:
    """Follow the free motion from a node, forwards or backwards, to the constraint."""
    problem, motion, start = task.problem, found.motion, float(found.mesh.nodes[node])
    forwards, (jerk, costate) = until > start, found.costates[node]
    if forwards and node == found.mesh.gate:
        jerk -= found.gate
    s = (min(max(until, 0.0), motion.duration) - start) * _GRID
    u, side = jerk * s - costate, 1.0 if forwards else -1.0
    if kind in ("u_min", "u_max"):
        room = u - problem.u_min if kind == "u_min" else problem.u_max - u
    elif kind in ("v_min", "v_max"):
        room = side * (u if kind == "v_max" else -u)
    elif task.leader is not None and problem.reaction_time:
        v = (motion.chain[1][node - 1, -1] if node else problem.entry_speed) + s * (u - costate) / 2
        room = side * (v + problem.reaction_time * u - task.leader.speed(start + s))
    elif task.leader is not None:
        room = task.leader.acceleration(start + s) - u
    crossings = ((room[:-1] > 0) & (room[1:] <= 0)).nonzero()[0]
    if not len(crossings):
        return None
    k = crossings[0]
    return start + float(s[k] + (s[k + 1] - s[k]) * room[k] / (room[k] - room[k + 1]))


def _sharpened(task: Task, found: Pass, kind: str, first: int, last: int) -> Arc:
    rows, nodes = found.rows[kind], found.mesh.nodes
    t, per_interval = rows.t.ravel(), rows.t.shape[1]
    before, after = first // per_interval, min((last + 1) // per_interval + 1, found.mesh.count)
    reach = max(nodes[before + 1] - nodes[before], nodes[after] - nodes[after - 1], nodes[-1] / 50)
    start = _meeting(task, found, kind, before, t[first] + reach)
    end = nodes[-1] if last == t.size - 1 else _meeting(task, found, kind, after, t[last] - reach)
    entry_on_limit = getattr(task.problem, kind, None) == task.problem.entry_speed
    if first == 0 and (start is None or entry_on_limit):
        start = 0.0
    if kind == REAR_END and not task.problem.reaction_time:
        lengthy = t[last] - t[first] > 4 * reach
        if not lengthy and (start is None or end is None or start >= end):
            force = rows.force.ravel()[first : last + 1]
            start = end = force @ t[first : last + 1] / force.sum()
    start, end = t[first] if start is None else start, t[last] if end is None else end
    return Arc(kind, float(min(start, (start + end) / 2)), float(max(end, (start + end) / 2)))


def _named(task: Task, found: Pass, arc: Arc) -> list[Arc]:
    """Under the scenario's key for the limit that is active."""
    gate = float(found.mesh.nodes[found.mesh.gate])
    if arc.kind == "v_max" and task.slow_zone and arc.end > gate:
        inside = Arc("merge_speed_max", max(arc.start, gate), arc.end)
        return [arc._replace(end=gate), inside] if arc.start < gate else [inside]
    return [arc._replace(kind="jerk_max") if arc.kind == "jerk_min" else arc]


def _coasting(task: Task, found: Pass) -> Rows:
    """The fuel's rows are active whenever the vehicle brakes. It coasts where u is 0 as well."""
    rows, numbers = found.rows[COASTING], found.numbers
    u = Motion(found.mesh.nodes, (found.motion.control(task.problem.resistance),)).at(0, rows.t)
    room = np.abs(u) * (numbers.time**2 / numbers.length)
    return rows._replace(slack=room, room=room, push=np.full_like(room, _LOOSE))


def coarse_stretches(task: Task, found: Pass, floating: float = FLOATING) -> list[Arc]:
    """Each active stretch, from its first active row, or the node before, to its last."""
    active = []
    for kind, rows in found.rows.items():
        rows, gap = _coasting(task, found) if kind == COASTING else rows, floating
        if kind not in task.model.limits:
            # These have no unit of their own, and the curve only approximates them.
            gap = _LOOSE * max(float(rows.room.max()), 1.0)
        for first, last in _runs(rows, gap):
            k, row = divmod(first, rows.t.shape[1])
            whole = row == 0 and last >= first + rows.t.shape[1] - 1
            start = found.mesh.nodes[k] if whole or first == 0 else rows.t[k, row]
            active += _named(task, found, Arc(kind, float(start), float(rows.t.flat[last])))
    return active


def stretches(task: Task, found: Pass, floating: float = FLOATING) -> list[Arc]:
    """Each active stretch on seconds since entry. Those of different constraints may overlap."""
    if task.extended:
        return coarse_stretches(task, found, floating)
    return [
        _sharpened(task, found, kind, *run)
        for kind, rows in found.rows.items()
        for run in _runs(rows, floating)
    ]


def _bridged(active: list[Arc], ripple: float) -> list[Arc]:
    joined: list[Arc] = []
    for arc in sorted(active):
        last = joined[-1] if joined else None
        if (
            last
            and last.kind == arc.kind
            and arc.start - last.end < ripple * (arc.kind != REAR_END)
        ):
            arc = Arc(arc.kind, last.start, max(joined.pop().end, arc.end))
        joined.append(arc)
    return joined


def arcs(task: Task, active: list[Arc], duration: float, waits: bool) -> tuple[Arc, ...]:
    """One arc at a time from entry to exit, on the scenario's clock. `waits` adds `lateral`."""
    brief, origin = _BRIEF * duration, task.problem.entry_time
    active = _bridged(active, _RIPPLE * duration)
    lasting = [arc for arc in active if arc.end - arc.start > brief]
    lasting.sort(key=lambda arc: (*_PRECEDENCE, arc.kind).index(arc.kind))
    points = [Arc("lateral", task.opening, task.opening)] if waits else []
    for kind, start, end in active:
        if kind == REAR_END and end - start <= brief:
            points.append(Arc("touch", end, end))
    edges = sorted({0.0, duration, *(point.start for point in points)})
    for t in (t for arc in lasting for t in arc[1:]):
        if min(abs(t - edge) for edge in edges) > brief:
            edges.append(t)
    sequence: list[Arc] = []
    for start, end in pairwise(sorted(edges)):
        sequence += [point for point in points if point.start == start]
        holding = (arc.kind for arc in lasting if arc.start < (start + end) / 2 < arc.end)
        kind = next(holding, "unconstrained")
        if sequence and sequence[-1].kind == kind:
            start = sequence.pop().start
        sequence.append(Arc(kind, start, end))
    sequence += [point for point in points if point.start == duration]
    return tuple(Arc(kind, origin + start, origin + end) for kind, start, end in sequence)
