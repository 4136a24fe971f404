"""The next mesh: nodes on the junctions first, and more intervals only where that is not enough."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ocp.collocation.mesh import Mesh, divided
from ocp.collocation.model import REAR_END
from ocp.collocation.motion import interval_of
from ocp.collocation.structure import FLOATING, stretches
from ocp.collocation.task import Task
from ocp.collocation.transcription import Pass
from ocp.curve import Array
from ocp.solution import Arc

# After a vehicle joins its leader, and before it leaves, the optimum has terms in exp(±t/φ).
_AFTER_JOINING = (1.5, 4.0)
_BEFORE_LEAVING = (2.5,)
_SNAP = 0.25
# Scaled slack with which one long interval still fits behind the leader.
_CLEAR = 2e-3


def seeded(task: Task, mesh: Mesh, count: int) -> Mesh:
    """An even mesh, with shorter intervals at the entry if the vehicle must brake at once."""
    problem, mesh = task.problem, mesh.spread(count)
    speed, first = problem.entry_speed, float(mesh.nodes[1])
    soon = first
    if task.leader is not None and (closing := speed - task.leader.speed(0.0)) > 0:
        soon = (task.leader.limit(0.0) - problem.reaction_time * speed) / closing
    soon = max(soon, problem.reaction_time, first / 100)
    return mesh.with_nodes(t for k in range(5) if (t := soon * 3**k) < first / 2).padded()


def parts_for(errors: Array, target: float) -> list[int]:
    """Into how many parts to cut each interval. At a junction the error falls as the cube."""
    worst_first = np.sort(errors)[::-1]
    tolerated = worst_first[::-1].cumsum()[::-1] <= target / 3
    count = max(int((~tolerated).sum()), 1)
    parts = np.clip(np.ceil(np.cbrt(errors * (2 * count / target))), 2, 4)
    # While a few intervals hold nearly all of the error, the rest may only be echoing them.
    guilty = (errors >= worst_first[count - 1]) & (errors > worst_first[0] / 50)
    return list(np.where(guilty, parts, 1).astype(int).tolist())


def _junctions(active: list[Arc]) -> list[float]:
    return [t for arc in active for t in sorted({arc.start, arc.end})]


def _layers(task: Task, active: list[Arc], duration: float) -> list[float]:
    phi, layers = task.problem.reaction_time, []
    for kind, start, end in active:
        if kind == REAR_END and phi:
            times = [start + phi * x for x in _AFTER_JOINING]
            times += [end - phi * x for x in _BEFORE_LEAVING]
            layers += [t for t in times if start + phi < t < end - phi]
    return layers


def _leader_kinks(
    task: Task, mesh: Mesh, active: list[Arc], guilty: NDArray[np.bool_]
) -> list[float]:
    """In each guilty interval, the few breakpoints of the leader that matter most.

    Taking them all would hand every vehicle's mesh down the platoon.
    """
    following = [arc for arc in active if arc.kind == REAR_END]
    if task.leader is None or not following:
        return []
    t = task.leader.limit.breakpoints[1:-1]
    home = interval_of(mesh.nodes, t)
    if not guilty[home[t < mesh.nodes[-1]]].any():
        return []
    second, third = task.leader.kinks
    before, after = mesh.nodes[home], mesh.nodes[home + 1]
    reach = np.minimum(t - before, after - t)
    size = (second + third * reach / 3) * reach**2 * guilty[home] * (reach > 0)
    size *= np.any([(after >= arc.start) & (before <= arc.end) for arc in following], axis=0)
    chosen: dict[int, list[float]] = {}
    for k in np.argsort(-size)[: np.count_nonzero(size > 1e-5)].tolist():
        chosen.setdefault(home[k], []).append(t[k])
    return [float(time) for times in chosen.values() for time in times[:2]]


def _spare(task: Task, found: Pass, errors: Array, target: float) -> NDArray[np.bool_]:
    """The inner nodes with the same exact polynomial on both sides, well clear of the leader."""
    exact: NDArray[np.bool_] = errors < target / 100
    alike = np.full(len(errors) - 1, True)
    for kind, rows in found.rows.items():
        riding = rows.active.min(axis=1)
        exact &= riding | ~rows.active.any(axis=1)
        alike &= riding[1:] == riding[:-1]
        if kind == REAR_END and task.leader is not None:
            exact &= rows.slack.min(axis=1) > _CLEAR
            kinks = task.leader.limit.breakpoints[1:]
            exact[interval_of(found.mesh.nodes, kinks[kinks < found.motion.duration])] = False
    alike &= exact[1:] & exact[:-1]
    return alike


def _anchored(mesh: Mesh, active: list[Arc]) -> Mesh:
    """At rest up to the last junction that leaves the first free instant room to move."""
    free = float(mesh.nodes[mesh.gate if mesh.free_gate else -1])
    times = [t for t in _junctions(active) if t < 0.9 * free]
    return replace(mesh, anchor=min(max(times, default=0.0) + 0.05 * free, 0.9 * free))


def refined(task: Task, found: Pass, errors: Array, target: float, rounds: int) -> Mesh:
    """`rounds` counts earlier refinements. Junctions are trusted less with each."""
    mesh, active = found.mesh, stretches(task, found, FLOATING * (1 if rounds else 30))
    parts = np.array(parts_for(errors, target))
    guilty = parts > 1
    snap = _SNAP if rounds < 2 else 0.0
    wanted = [] if task.extended else _junctions(active)
    if rounds:
        near = np.convolve(guilty, np.ones(3))[1:-1] > 0
        wanted = [t for t in wanted if near[interval_of(mesh.nodes, np.array(t))]]
    wanted += _leader_kinks(task, mesh, active, guilty)
    lean = not (rounds or task.extended or found.strained or task.options.mesh)
    finer = (mesh.without(_spare(task, found, errors, target)) if lean else mesh).with_nodes(
        wanted, snap
    )
    if not rounds:
        layers = np.array(_layers(task, active, mesh.nodes[-1]))
        apart = np.abs(layers[:, None] - finer.nodes).min(axis=1) > task.problem.reaction_time / 2
        finer = finer.with_nodes(layers[apart].tolist())
    if rounds < 2:
        added = np.setdiff1d(finer.nodes, mesh.nodes, assume_unique=True)
        home = interval_of(mesh.nodes, added)
        x = (added - mesh.nodes[home]) / np.diff(mesh.nodes)[home]
        moved = np.minimum(x, 1 - x) > 1e-3
        parts[home[moved]] = 1
        parts[np.minimum(home[moved & (x > 1 - snap)] + 1, mesh.count - 1)] = 1
        parts[np.maximum(home[moved & (x < snap)] - 1, 0)] = 1
    finer = finer.with_nodes(divided(mesh.nodes, parts.tolist()))
    middles = (finer.nodes[:-1] + finer.nodes[1:]) / 2
    return _anchored(finer.padded(errors[interval_of(mesh.nodes, middles)]), active)
