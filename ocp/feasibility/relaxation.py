"""A fixed exit time behind a leader, with a reaction time: no single motion decides this.

Every motion that exceeds the rear-end limit by at most ε satisfies these, on each interval h of
any mesh, with a = the acceleration and b = the braking limit:

    −b·h ≤ Δv ≤ a·h                       v_min·h ≤ Δp ≤ v_max·h
    h·v₀ − b·h²/2 ≤ Δp ≤ h·v₀ + a·h²/2    h·v₁ − a·h²/2 ≤ Δp ≤ h·v₁ + b·h²/2
    p + φ·v ≤ ℓ + ε at the nodes          p₁ ≤ exp(−h/φ)·p₀ + ∫ exp((t − t₁)/φ)·(ℓ + ε)/φ dt

Each kind of arc meets one of them exactly, so only intervals that hold a junction lose anything.
A linear program suggests weights for the inequalities; their weighted sum, taken here, is the
proof, and it holds whatever the weights are. Variables: p at the nodes, v at the nodes, then ε.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ocp.curve import Array, Curve, Piece
from ocp.extrema import Cells, Extremum
from ocp.feasibility.extremes import agility, position_margin
from ocp.problem import Problem

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_INTERVALS, _ROUNDS, _MOST_NODES = 64, 8, 1500


def unavoidable_excess(problem: Problem, limit: Curve, end: float) -> Extremum:
    """A lower bound on every motion's worst p + φ·v − ℓ, and the instant that weighs most."""
    nodes = np.linspace(0.0, end, _INTERVALS + 1)
    if (delay := problem.lateral_delay) is not None:
        nodes = np.union1d(nodes[np.abs(nodes - delay) > 1e-6 * end], [0.0, min(delay, end), end])
    best, previous = Extremum(-math.inf, end), -math.inf
    for _ in range(_ROUNDS):
        found, junctions = _bound(problem, limit, nodes)
        best, gain = max(best, found), found.value - previous
        settled = gain <= 0.02 * abs(found.value) + 0.1 * position_margin(problem)
        if settled or not junctions.any() or len(nodes) > _MOST_NODES:
            break
        quarters = nodes[:-1, None] + np.diff(nodes)[:, None] * [0.25, 0.5, 0.75]
        nodes, previous = np.union1d(nodes, quarters[junctions]), found.value
    return best


def _followed(limit: Curve, nodes: Array, phi: float) -> Array:
    """∫ exp((t − t₁)/φ)·ℓ/φ dt over each interval."""
    edges = nodes.tolist()
    kernel = Curve(Piece(a, b, (), (), 1 / phi, phi) for a, b in pairwise(edges))
    cells = Cells.covering([limit, kernel], 0.0, edges[-1])
    parts = cells.integrals(cells.of(limit) * cells.of(kernel))
    return np.bincount(kernel.indices(cells.edges[:-1]), parts, len(nodes) - 1).astype(float)


def _speed_limits(problem: Problem, nodes: Array) -> Array:
    """From each node on. For the last S/cap seconds the vehicle is surely in the merging zone."""
    cap = min(problem.merge_speed_max, problem.v_max)
    return np.where(nodes >= nodes[-1] - problem.merging_zone / cap, cap, problem.v_max)


def _inequalities(problem: Problem, limit: Curve, nodes: Array) -> tuple[csr_array, Array]:
    """A·x ≤ b, in blocks of one row per interval."""
    from scipy.sparse import csr_array

    up, down, _ = agility(problem)
    h, phi, count = np.diff(nodes), problem.reaction_time, len(nodes)
    gained = -np.expm1(-h / phi)
    # The factors of p₀, p₁, v₀, v₁ and ε, then the right-hand side.
    blocks: list[tuple[Array | float, ...]] = [
        (0, 0, -1, 1, 0, up * h),
        (0, 0, 1, -1, 0, down * h),
        (
            -1 / h,
            1 / h,
            0,
            0,
            0,
            np.minimum(_speed_limits(problem, nodes)[:-1], problem.distance / h),
        ),
        (1 / h, -1 / h, 0, 0, 0, -problem.v_min),
        (-1 / h, 1 / h, -1, 0, 0, up * h / 2),
        (1 / h, -1 / h, 1, 0, 0, down * h / 2),
        (-1 / h, 1 / h, 0, -1, 0, down * h / 2),
        (1 / h, -1 / h, 0, 1, 0, up * h / 2),
        (0, 1, 0, phi, -1, limit(nodes[1:])),
        (1 - 1 / gained, 1 / gained, 0, 0, -1, _followed(limit, nodes, phi) / gained),
    ]
    table = np.array([np.broadcast_arrays(*block, h)[:-1] for block in blocks], dtype=np.float64)
    table = table[np.isfinite(table[:, -1, 0])].transpose(0, 2, 1)
    first = np.arange(count - 1)[:, None]
    columns = np.broadcast_to(
        first * [1, 1, 1, 1, 0] + [0, 1, count, count + 1, 2 * count], table[..., :5].shape
    )
    rows = np.repeat(np.arange(table[..., 0].size), 5)
    return csr_array((table[..., :5].ravel(), (rows, columns.ravel()))), table[..., 5].ravel()


def _box(problem: Problem, nodes: Array) -> Array:
    """The bounds of p and v at the nodes, shape (2·nodes, 2)."""
    p = np.tile([0.0, problem.distance], (len(nodes), 1))
    v = np.tile([problem.v_min, problem.v_max], (len(nodes), 1))
    v[:, 1] = _speed_limits(problem, nodes)
    p[nodes <= (problem.lateral_delay or 0.0), 1] = problem.control_zone
    p[0], p[-1], v[0] = 0.0, problem.distance, problem.entry_speed
    if problem.exit_speed is not None:
        v[-1] = problem.exit_speed
    return np.concatenate([p, v])


def _bound(problem: Problem, limit: Curve, nodes: Array) -> tuple[Extremum, NDArray[np.bool_]]:
    """The bound on this mesh, and which intervals lie at a change of the binding inequalities."""
    from scipy.optimize import linprog

    matrix, right = _inequalities(problem, limit, nodes)
    box, count = _box(problem, nodes), len(nodes)
    objective = np.append(np.zeros(2 * count), 1.0)
    bounds = np.vstack([box, [-math.inf, math.inf]])
    program: dict[str, Any] = {"A_ub": matrix, "b_ub": right, "bounds": bounds}
    answer = linprog(objective, **program, options={"time_limit": 0.5})
    if answer.status or answer.fun is None:
        return Extremum(-math.inf, 0.0), np.zeros(count - 1, dtype=bool)
    weights = np.maximum(-answer.ineqlin.marginals, 0.0)
    factors = weights @ matrix
    # A motion that is faster than this misses the limit by more than the program's ε anyway.
    fastest = (limit(nodes) + max(answer.fun, 0.0)) / problem.reaction_time
    box[count + 1 :, 1] = np.minimum(
        box[count + 1 :, 1], np.maximum(fastest[1:], box[count + 1 :, 0])
    )
    least = (factors[:-1, None] * box).min(axis=1).sum() - weights @ right
    rounding = 1e-15 * (weights @ abs(matrix))[:-1] @ box[:, 1]
    by_block = weights.reshape(-1, count - 1)
    time = nodes[1 + by_block[-2:].sum(axis=0).argmax()]
    binding = by_block > 1e-9
    changes = np.append((binding[:, 1:] != binding[:, :-1]).any(axis=0), binding[:, -1].any())
    changes[0] |= binding[:, 0].any()
    junctions = np.convolve(changes, np.ones(5), "same") > 0
    value = min((least - rounding) / -factors[-1], answer.fun)
    return Extremum(float(value), float(time)), junctions
