"""The joint NLP: each vehicle's own transcription, with its leader and its waits in symbols.

Every vehicle keeps a mesh of its own that stretches with its own exit, so no order of events has
to be fixed. A follower's mesh contains its leader's nodes. While nothing has moved, each of its
intervals therefore sees one polynomial of the leader, and the rear-end rows are exact. Once the
meshes slide by d against each other, the leader is expanded as p + v·d + a·d²/2; the passes
centre the meshes again until d vanishes.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.collocation import bernstein, transcription
from ocp.collocation.backends import Outcome, Solver
from ocp.collocation.interval import interval
from ocp.collocation.joint.crossing import Member
from ocp.collocation.mesh import Mesh
from ocp.collocation.model import Model, Numbers
from ocp.collocation.motion import Motion, instants, interval_of
from ocp.collocation.program import by_interval, transcribed
from ocp.collocation.task import Task
from ocp.collocation.transcription import Pass
from ocp.curve import Array


class Part(NamedTuple):
    """One vehicle's share of the NLP, as it would be posed alone."""

    member: Member
    task: Task
    mesh: Mesh
    guess: Motion
    numbers: Numbers
    trusted: Array


class _Block:
    """A part with its variables."""

    def __init__(self, part: Part) -> None:
        self.member, task, self.mesh, self.guess, self.numbers, trusted = part
        self.task, self.origin = task, task.problem.entry_time
        self.model: Model = transcription.model_for(task, self.mesh, task.model.limits, True)
        given = self.model, self.numbers, self.mesh, self.guess, trusted
        self.request = transcription.request(task, *given)
        mx: Any = ca.MX
        self.x = mx.sym("x", len(self.request.start))
        self.z = by_interval(self.model, self.x)
        self.theta = self.z[self.model.order : self.model.states, :] * self.numbers.time
        own = len(Numbers._fields) + 2 * self.model.free_times
        self.mesh_parameters = ca.DM(self.request.parameters[:, :own].T)

    def instant(self, node: int, origin: float) -> Any:
        """When the vehicle is at a node, in seconds since `origin`."""
        shift = ca.dot(ca.MX(ca.DM(self.mesh.stretch[node])), self.theta[:, 0])
        return self.origin - origin + self.mesh.nodes[node] + shift

    def shifts(self, t: Array, home: Any) -> Any:
        """How far the mesh moves at times t, of shape (intervals, points), in intervals `home`."""
        total: Any = 0
        for k, column in enumerate(self.mesh.stretch.T):
            theta = ca.repmat(self.theta[k, home.tolist()], t.shape[1], 1)
            total += ca.DM(np.interp(t, self.mesh.nodes, column).T) * theta
        return total


def _sampled(coefficients: Any, home: Any, x: Array) -> Any:
    """Column home[k] of the coefficients at the points x[k]; shape (points, intervals)."""
    size = coefficients.size1()
    weights = bernstein.basis(size - 1, x.ravel())
    rows = np.repeat(np.arange(x.size), size)
    columns = (np.repeat(home, x.shape[1])[:, None] * size + np.arange(size)).ravel()
    dm: Any = ca.DM
    entries = rows.tolist(), columns.tolist(), dm(weights.ravel())
    matrix = dm.triplet(*entries, x.size, coefficients.numel())
    return ca.reshape(ca.mtimes(matrix, ca.vec(coefficients)), x.shape[1], -1)


def _behind(leader: _Block, follower: _Block) -> Any:
    """The follower's parameters, with the rear-end limit as a function of both vehicles."""
    model, nodes = follower.model, leader.mesh.nodes
    points, to_coefficients = bernstein.interpolation(model.scheme, model.position_degree)
    own = instants(follower.mesh.nodes, points)
    t = own + (follower.origin - leader.origin)
    home, inside = interval_of(nodes, t.mean(axis=1)), np.minimum(t, nodes[-1])
    x = (inside - nodes[home, None]) / np.diff(nodes)[home, None]
    position = interval(leader.model).position.map(leader.mesh.count)
    p, v = (_sampled(b, home, x) for b in position(leader.z, leader.mesh_parameters))
    a = leader.guess.at(2, inside) * (t.mean(axis=1, keepdims=True) < nodes[-1])
    d = follower.shifts(own, np.arange(len(own))) - leader.shifts(t, home)
    limit = p + v * (d + ca.DM((t - inside).T)) + ca.DM(a.T / 2) * d * d
    limit = ca.mtimes(ca.DM(to_coefficients), limit - follower.task.problem.standstill_gap)
    unused = ca.DM.zeros((len(model.monomials) - 1) * len(points), len(own))
    return ca.vertcat(follower.mesh_parameters, limit, unused)


def _waits(block: _Block, blocks: list[_Block]) -> list[Any]:
    """Rows ≤ 0 for the lateral constraint and the order of exits."""
    waits = [(k, block.mesh.gate) for k in block.member.merge_after]
    waits += [(k, -1) for k in block.member.exit_after]
    return [
        (blocks[k].instant(-1, block.origin) - block.instant(node, block.origin))
        / block.numbers.time
        for k, node in waits
    ]


def _edges(sizes: list[int]) -> list[slice]:
    return [slice(*pair) for pair in pairwise(np.cumsum([0, *sizes]).tolist())]


def run(parts: Sequence[Part]) -> tuple[Outcome, list[Pass]]:
    """Solve by IPOPT, since the NLP has no stages for FATROP. Failing, there are no passes."""
    began, blocks, terms = time.perf_counter(), [_Block(part) for part in parts], []
    for block in blocks:
        leader = block.member.leader
        q = ca.DM(block.request.parameters.T) if leader is None else _behind(blocks[leader], block)
        terms.append(transcribed(block.model, block.x, q))
    costs, rows, equalities = zip(*terms, strict=True)
    waits = [row for block in blocks for row in _waits(block, blocks)]
    nlp = {"x": ca.vertcat(*(b.x for b in blocks)), "f": sum(costs), "g": ca.vertcat(*rows, *waits)}
    solver = Solver("ipopt", nlp, np.concatenate([*equalities, np.zeros(len(waits), dtype=bool)]))
    built = time.perf_counter() - began
    start, lower, upper = np.concatenate([block.request[-3:] for block in blocks], axis=1)
    outcome = solver.solve(np.empty(0), start, lower, upper)._replace(build_seconds=built)
    if not outcome.converged:
        return outcome, []

    passes = []
    variables, constraints = (
        _edges([b.x.numel() for b in blocks]),
        _edges([g.numel() for g in rows]),
    )
    for block, own, its in zip(blocks, variables, constraints, strict=True):
        share = outcome._replace(
            x=outcome.x[own], lam_x=outcome.lam_x[own], g=outcome.g[its], lam_g=outcome.lam_g[its]
        )
        passes.append(transcription.read(block.task, block.model, block.numbers, block.mesh, share))
    return outcome, passes
