"""The joint NLP: the vehicles' own transcriptions side by side, then the waits between them.

Each vehicle's intervals read their variables, and their leader's, through a selection matrix S.
With block-diagonal derivatives J and H of the intervals, the NLP's are J·S and Sᵀ·H·S.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.collocation import transcription
from ocp.collocation.backends import Outcome, Solver
from ocp.collocation.blocks import Blocks, diagonal, differentiated, next_state, ones_at
from ocp.collocation.interval import interval
from ocp.collocation.joint.crossing import Member
from ocp.collocation.joint.following import Part, coupling, following_terms
from ocp.collocation.transcription import Pass
from ocp.curve import Array


class _Group(NamedTuple):
    """One vehicle's intervals; `parameters` has a column for each."""

    blocks: Blocks
    selection: Any
    parameters: Any
    links: Any


def _group(parts: Sequence[Part], starts: list[int], k: int, leader: int | None) -> _Group:
    def variables(owner: int, intervals: Any) -> Any:
        width = parts[owner].model.width
        return starts[owner] + width * intervals[:, None] + np.arange(width)

    part, count = parts[k], parts[k].mesh.count
    terms, rows = interval(part.model).terms, part.request.parameters
    columns = variables(k, np.arange(count))
    if leader is not None:
        terms = following_terms(part.model, parts[leader].model)
        rows, home = coupling(part, parts[leader])
        columns = np.hstack([columns, variables(leader, home)])
    blocks = differentiated(terms).repeated(count)
    selection = ones_at((columns.size, starts[-1]), np.arange(columns.size), columns.ravel())
    links = next_state(part.model, count, blocks.rows.size1_out(0))
    return _Group(blocks, selection, ca.DM(rows.T), links)


def _waits(
    members: Sequence[Member], parts: Sequence[Part], starts: list[int]
) -> tuple[Any, Array]:
    """A and b of the rows A·x + b ≤ 0 for the lateral constraint and the order of exits.

    They give way along with the last interval of the vehicle that waits, so that a start in which
    somebody is too early can be left in steps.
    """
    pairs = [
        (before, k, node)
        for k, member in enumerate(members)
        for node, others in ((parts[k].mesh.gate, member.merge_after), (-1, member.exit_after))
        for before in others
    ]
    matrix, offsets = ca.DM(len(pairs), starts[-1]), np.zeros(len(pairs))
    for row, (before, k, node) in enumerate(pairs):
        unit, origin = parts[k].numbers.time, parts[k].task.problem.entry_time
        for sign, owner, at in ((1, before, -1), (-1, k, node)):
            part = parts[owner]
            offsets[row] += sign * (part.task.problem.entry_time - origin + part.mesh.nodes[at])
            for i, slope in enumerate(part.mesh.stretch[at], starts[owner] + part.model.order):
                matrix[row, i] = float(sign * slope * part.numbers.time / unit)
        offsets[row] /= unit
        matrix[row, starts[k + 1] - parts[k].model.states - 1] = -parts[k].numbers.give
    return matrix, offsets


def _solver(groups: list[_Group], waits: Any, offsets: Array) -> Solver:
    mx: Any = ca.MX
    links = ca.vertcat(ca.diagcat(*(group.links for group in groups)), waits)
    x, p = mx.sym("x", links.size2()), mx.sym("p", 0)
    weight, multipliers = mx.sym("weight"), mx.sym("multipliers", links.size1())
    edges = np.cumsum([0, *(group.links.size1() for group in groups)]).tolist()
    shares = ca.vertsplit(multipliers[: edges[-1]], edges)
    columns = []
    for (blocks, selection, q, _), share in zip(groups, shares, strict=True):
        count = q.size2()
        z = ca.reshape(ca.mtimes(selection, x), -1, count)
        costs, rows = blocks.cost(z, q), blocks.rows(z, q)
        second = blocks.hessian(z, q, weight, ca.reshape(share, -1, count))[1]
        first = ca.vec(blocks.gradient(z, q)[1]), diagonal(blocks.jacobian(z, q)[1], count)
        columns.append((ca.sum2(costs), ca.vec(rows), *first, diagonal(second, count)))
    costs, rows, slopes, jacobians, hessians = zip(*columns, strict=True)
    selection = ca.vertcat(*(group.selection for group in groups))
    f, g = sum(costs), ca.vertcat(*rows, ca.DM(offsets)) + ca.mtimes(links, x)
    jacobian = ca.vertcat(ca.mtimes(ca.diagcat(*jacobians), selection), mx(*waits.shape)) + links
    hessian = ca.mtimes(selection.T, ca.mtimes(ca.diagcat(*hessians), selection))
    derivatives = {
        "nlp_grad_f": ([x, p], [f, ca.densify(ca.mtimes(selection.T, ca.vertcat(*slopes)))]),
        "nlp_jac_g": ([x, p], [g, jacobian]),
        "nlp_hess_l": ([x, p, weight, multipliers], [ca.triu(hessian)]),
    }
    equality = np.zeros(links.size1(), dtype=bool)
    equality[links.sparsity().row()] = True
    equality[edges[-1] :] = False
    return Solver("ipopt", {"x": x, "p": p, "f": f, "g": g}, equality, derivatives, "far")


def run(members: Sequence[Member], parts: Sequence[Part]) -> tuple[Outcome, list[Pass]]:
    """Solve by IPOPT, since the NLP has no stages for FATROP. Failing, there are no passes."""
    began = time.perf_counter()
    starts = np.cumsum([0, *(len(part.request.start) for part in parts)]).tolist()
    groups = [_group(parts, starts, k, member.leader) for k, member in enumerate(members)]
    solver = _solver(groups, *_waits(members, parts, starts))
    built = time.perf_counter() - began
    start, lower, upper = np.concatenate([part.request[-3:] for part in parts], axis=1)
    outcome = solver.solve(np.empty(0), start, lower, upper)._replace(build_seconds=built)
    passes, row = [], 0
    for k, part in enumerate(parts if outcome.converged else ()):
        own, its = slice(starts[k], starts[k + 1]), slice(row, row + groups[k].links.size1())
        share = outcome._replace(
            x=outcome.x[own], lam_x=outcome.lam_x[own], g=outcome.g[its], lam_g=outcome.lam_g[its]
        )
        posed = part.task, part.model, part.numbers, part.mesh, part.trusted
        passes.append(transcription.read(*posed, share))
        row = its.stop
    return outcome, passes
