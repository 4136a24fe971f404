"""Multipliers for the paper's model, and the duality gap that says where to refine.

The NLP's multipliers belong to Bernstein coefficients, and are not unique along an arc. So the
multipliers returned are fitted instead: a mass at each node and a polynomial density on each
interval where a constraint is active. For any such m ≥ 0, weak duality gives

    cost − optimum ≤ ∫(u + λv)²/2 dt + ∫ slack dm,    λv(s) = ∫ₛᵀ (∂h/∂p·(t − s) + ∂h/∂v) dm(t),

with the density of an acceleration limit added to λv. Making this least is a non-negative least
squares problem. The multipliers of the exit conditions stay the NLP's, since those are what make
its exit time stationary.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from ocp.collocation import bernstein
from ocp.collocation.model import REAR_END
from ocp.collocation.motion import Motion, as_curve, instants
from ocp.collocation.task import Task
from ocp.collocation.transcription import Pass
from ocp.curve import Array
from ocp.solution import Measure, Multipliers

# The fit is dense. On a finer mesh than this the NLP's own multipliers are good enough.
MOST_INTERVALS = 128
_SAMPLES = 12
_POINTS = np.append(bernstein.gauss(_SAMPLES)[0], 1.0)
_KINDS = (REAR_END, "v_min", "v_max", "u_min", "u_max", "lateral", "exit_position", "exit_speed")
_REAR_END, _V_MIN, _V_MAX, _U_MIN, _U_MAX, _LATERAL, _EXIT_POSITION, _EXIT_SPEED = range(8)


class _Shapes(NamedTuple):
    """Unit measures on [0, 1]: the Bernstein densities of one degree, then a mass at 1.

    `density`, `mass_after` and `moment_after` are coefficients by shape, each a degree higher
    than the one before; `kernel` holds their values at Gauss points, the moment first.
    """

    density: Array
    mass_after: Array
    moment_after: Array
    kernel: Array
    centre: Array
    mean: Array


@cache
def _shapes(degree: int) -> _Shapes:
    def from_the_right(rows: Array) -> Array:
        return (rows[:, ::-1] @ bernstein.integration(rows.shape[1] - 1).T)[:, ::-1]

    density = np.eye(degree + 2, degree + 1) * (degree + 1)
    mass = from_the_right(density)
    mass[-1] = 1.0
    moment = from_the_right(mass)
    kernel = [b @ bernstein.at_gauss(b.shape[1] - 1, degree + 3).T for b in (moment, mass, density)]
    mean = np.zeros((degree + 2, _SAMPLES + 1))
    mean[:, :-1] = density @ bernstein.at_gauss(degree, _SAMPLES).T * bernstein.gauss(_SAMPLES)[1]
    mean[-1, -1] = 1.0
    return _Shapes(density, mass, moment, np.array(kernel), moment[:, 0], mean)


@cache
def _at_samples(degree: int) -> Array:
    return bernstein.basis(degree, _POINTS).T


def _gradients(task: Task) -> Array:
    """∂h/∂p, ∂h/∂v and ∂h/∂u for each of `_KINDS`."""
    states = [(1, task.problem.reaction_time, 0), (0, -1, 0), (0, 1, 0)]
    return np.array([*states, (0, 0, -1), (0, 0, 1), (1, 0, 0), (1, 0, 0), (0, 1, 0)], dtype=float)


def _slacks(task: Task, motion: Motion, rear_end: bool) -> Array:
    """|h| by kind and interval, at Gauss points and at the end. Zero for the exit conditions."""
    problem, slack = task.problem, np.zeros((len(_KINDS), len(motion.widths), _SAMPLES + 1))
    p, v, u = (b @ _at_samples(b.shape[1] - 1) for b in motion.chain)
    if rear_end and task.leader is not None:
        t = instants(motion.nodes, _POINTS)
        slack[_REAR_END] = task.leader.limit(t) - p - problem.reaction_time * v
    slack[_V_MIN], slack[_V_MAX] = v - problem.v_min, problem.v_max - v
    slack[_U_MIN], slack[_U_MAX] = u - problem.u_min, problem.u_max - u
    slack[_LATERAL] = problem.control_zone - p
    return np.abs(slack)


def _columns(found: Pass, mass: int) -> NDArray[np.intp]:
    """The measures, as three rows: kind, interval and shape. The exit's two come first."""
    last = found.mesh.count - 1
    columns = [(_EXIT_POSITION, last, mass), (_EXIT_SPEED, last, mass)]
    if found.mesh.gate:
        columns.append((_LATERAL, found.mesh.gate - 1, mass))
    for name, rows in found.rows.items():
        kind = _KINDS.index(name)
        active = np.flatnonzero((rows.push > 1e-2 * rows.slack).any(axis=1)).tolist()
        columns += [(kind, k, shape) for k in active for shape in range(mass + (kind < _U_MIN))]
    return np.array(columns).T


def _least(system: Array, target: Array, price: Array, scale: float) -> Array:
    """The m ≥ 0 that minimises |system·m − target|²/2 + price·m, when that is well below `scale`.

    The extra row, (price·m + scale)²/(2·scale), is price·m up to a constant and a vanishing term.
    """
    if not len(price):
        return price
    system = np.concatenate([system, price[None] / scale**0.5])
    norms: Array = np.sqrt(np.einsum("ij,ij->j", system, system))
    return (
        nnls(system / norms, np.append(target, -(scale**0.5)), maxiter=30 * len(price))[0] / norms
    )


@dataclass(frozen=True, eq=False)
class Dual:
    """`weights` is by kind, interval and shape; `gaps` is each interval's share of the gap."""

    task: Task
    motion: Motion
    weights: Array
    earliest_exit: float
    gaps: Array

    def multipliers(self) -> Multipliers:
        nodes, shapes = self.motion.nodes, _shapes(self.weights.shape[2] - 2)

        def measure(weights: Array) -> Measure:
            if not weights.any():
                return Measure()
            masses = zip(nodes[1:].tolist(), weights[:, -1].tolist(), strict=True)
            density = weights @ shapes.density / self.motion.widths[:, None]
            curve = as_curve(nodes, density) if density.any() else None
            return Measure(tuple((t, mass) for t, mass in masses if mass), curve)

        rear_end, v_min, v_max = map(measure, self.weights[:_U_MIN])
        lateral, position, speed = self.weights[_LATERAL:].sum(axis=(1, 2)).tolist()
        return Multipliers(rear_end, v_min, v_max, lateral, self.earliest_exit, position, speed)

    @cached_property
    def adjoint(self) -> Motion:
        """λv and λp as coefficients on the mesh, in the places of a position and a speed."""
        shapes, widths = _shapes(self.weights.shape[2] - 2), self.motion.widths[:, None]
        on_p, on_v = np.einsum("ci,cks->iks", _gradients(self.task)[:, :2], self.weights)

        def with_later(own: Array) -> Array:
            total: Array = own + own[::-1, :1].cumsum(axis=0)[::-1] - own[:, :1]
            return total

        position = with_later(on_p @ shapes.mass_after)
        degree = position.shape[1] - 1
        own = (widths * position[:, ::-1] @ bernstein.integration(degree).T)[:, ::-1]
        own += on_v @ shapes.mass_after @ bernstein.elevation(degree, degree + 1).T
        return Motion(self.motion.nodes, (with_later(own), position))


def fit(task: Task, found: Pass) -> Dual:
    """The multipliers that prove the most about this pass."""
    motion, degree = found.motion, max(task.options.degree - 1, 1)
    shapes, count, h = _shapes(degree), found.mesh.count, motion.widths
    kind, home, shape = _columns(found, degree + 1)
    on_p, on_v, on_u = _gradients(task)[kind].T
    x, weights = bernstein.gauss(degree + 3)
    root = np.sqrt(h[:, None] * weights)

    # What each unknown adds to λv: a line before its own interval, and nothing after it.
    centre = motion.nodes[home] + h[home] * shapes.centre[shape]
    effect = on_v + on_p * (centre - instants(motion.nodes, x)[:, :, None])
    effect *= (np.arange(count)[:, None] < home)[:, None, :]
    factors = np.array([on_p * h[home], on_v, on_u / h[home]])[:, :, None]
    effect[home, :, np.arange(len(home))] = (factors * shapes.kernel[:, shape]).sum(axis=0)
    slack = _slacks(task, motion, REAR_END in found.rows)[kind, home]
    price = np.einsum("ij,ij->i", slack, shapes.mean[shape])

    system = (effect * root[:, :, None]).reshape(root.size, -1)
    exits = found.costates[-1] * [1.0, task.problem.exit_speed is not None]
    target = -(motion.at_gauss(2, degree + 3) * root).ravel() - system[:, :2] @ exits
    fitted = _least(system[:, 2:], target, price[2:], found.numbers.cost)
    m, residual = np.concatenate([exits, fitted]), system[:, 2:] @ fitted - target
    gaps = (residual**2).reshape(count, -1).sum(axis=1) / 2 + np.bincount(home, price * m, count)
    table = np.zeros((len(_KINDS), count, degree + 2))
    table[kind, home, shape] = m
    return Dual(task, motion, table, found.earliest_exit, gaps)
