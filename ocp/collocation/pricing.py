"""The true cost of a motion, and a guess at what each interval wastes when no dual can tell."""

from __future__ import annotations

import numpy as np

from ocp.collocation import bernstein
from ocp.collocation.model import COASTING, REAR_END
from ocp.collocation.motion import Motion, instants
from ocp.collocation.options import Options
from ocp.collocation.task import Task
from ocp.collocation.transcription import Pass
from ocp.curve import Array
from ocp.extrema import SMOOTH_ORDER, Cells
from ocp.fuel import accelerating, fuel_rate
from ocp.problem import Problem

# As a share of the trip. A release that can hide in so short an interval is worth nothing.
_BRIEFEST_RELEASE = 3e-3


def _rate(problem: Problem, motion: Motion, t: Array) -> Array:
    p, v, a, jerk = (motion.at(order, t) for order in range(4))
    r0, r1, r2 = problem.resistance
    u, jerk = a + r0 + v * (r1 + r2 * v), jerk + a * (r1 + 2 * r2 * v)
    rate: Array = problem.time_weight + (u * u + problem.jerk_weight * jerk * jerk) / 2
    if problem.fuel_weight:
        rate += problem.fuel_weight * fuel_rate(v, u)
    if problem.running_cost is not None:
        rate += problem.running_cost(problem.entry_time + t, p, v, u)
    return rate


def _integrals(problem: Problem, motion: Motion, nodes: Array, x: Array, weights: Array) -> Array:
    inside = instants(nodes, np.minimum(x, 1 - 1e-9))
    return _rate(problem, motion, inside) @ weights * np.diff(nodes)


def cost_of(problem: Problem, motion: Motion) -> float:
    """Exact for the built-in terms: the mesh is cut wherever the fuel rate has a corner."""
    nodes = motion.nodes
    if not problem.extensions:
        count = motion.chain[2].shape[1]
        energy = motion.widths @ motion.at_gauss(2, count) ** 2 @ bernstein.gauss(count)[1] / 2
        return problem.time_weight * motion.duration + float(energy)
    if problem.fuel_weight:
        cells = Cells(nodes, SMOOTH_ORDER)
        nodes = cells.cut(cells.zeros(cells.of(motion.trajectory(problem).u), 1e-12)).edges
    return float(_integrals(problem, motion, nodes, *bernstein.gauss(24)).sum())


def _caution(found: Pass) -> Array:
    """The scaled price of holding Bernstein coefficients to a limit that the curve stays inside."""
    total = found.braking.copy()
    for rows in found.rows.values():
        total += (rows.force * np.abs(rows.room - rows.slack)).sum(axis=1)
    return total


def strain_errors(found: Pass) -> Array:
    """Where a finer mesh might keep the constraints that gave way, on no particular scale."""
    return _caution(found) + found.strain / found.numbers.give


def _mode_energy(b: Array, order: int) -> Array:
    """Half the mean square of each interval's Legendre mode of this order, if that is curved."""
    if order < 2:
        return np.zeros(len(b))
    x, weights = bernstein.gauss(b.shape[1])
    mode = np.polynomial.Legendre.basis(order)(2 * x - 1) * weights
    energy: Array = (b @ bernstein.at_gauss(len(x) - 1, len(x)).T @ mode) ** 2 * (order + 0.5)
    return energy


def _roughness(b: Array, widths: Array, smooth: Array) -> Array:
    """The energy in each interval's highest Legendre mode, and in the jumps at `smooth` nodes."""
    jumps = np.r_[0.0, smooth * (b[1:, 0] - b[:-1, -1]) ** 2, 0.0]
    energy: Array = (jumps[:-1] + jumps[1:]) / (4 * b.shape[1]) + _mode_energy(b, b.shape[1] - 1)
    return energy * widths


def _paired_corners(found: Pass) -> Array:
    """Two junctions in one interval can cancel in its highest mode, but not in the next too."""
    a, ends = found.motion.chain[2], np.zeros((found.mesh.count, 2), dtype=bool)
    for rows in found.rows.values():
        ends |= rows.active[:, [0, -1]] & ~rows.active.all(axis=1, keepdims=True)
    return ends.all(axis=1) * _mode_energy(a, a.shape[1] - 2) * found.motion.widths


def _waste(problem: Problem, options: Options, motion: Motion, jump: int) -> Array:
    """What each interval may lose to its polynomials and its quadrature, in units of cost.

    The control is expected to be continuous, except that it may jump upwards at node `jump`.
    """
    widths, nodes = motion.widths, motion.nodes
    a = motion.chain[2]
    smooth = ((np.arange(1, len(widths)) != jump) | (a[1:, 0] < a[:-1, -1])).astype(float)
    total = _roughness(a, widths, smooth)
    if problem.has_jerk:
        # The second weight finds the corners of u that a jerk limit makes.
        weight = problem.jerk_weight + widths**2 / 100
        total += weight * _roughness(motion.chain[3], widths, np.ones_like(smooth))
    rules = bernstein.quadrature(options.scheme, options.degree + problem.has_jerk)
    used, exact = (_integrals(problem, motion, nodes, *r) for r in (rules, bernstein.gauss(24)))
    return total + np.abs(used - exact)


def unused_room(task: Task, found: Pass) -> Array:
    """What each interval pays, in units of cost, for room that its constraints leave unused."""
    scaled, motion = _caution(found), found.motion
    if task.leader is not None and REAR_END in found.rows:
        rows = found.rows[REAR_END]
        reach = motion.at(0, rows.t) + task.problem.reaction_time * motion.at(1, rows.t)
        unused = (task.leader.limit(rows.t) - reach) / found.numbers.length - rows.room
        scaled += (rows.force * np.abs(unused)).sum(axis=1)
    return scaled * found.numbers.cost


def _idle_effort(problem: Problem, found: Pass) -> float:
    """What the last interval may waste by riding a limit right up to the exit.

    Effort at the very end buys no distance, so the optimum lets go. Where it does so for only a
    small part of the interval, the NLP's answer shows no trace of that.
    """
    riding = {kind for kind, rows in found.rows.items() if rows.active[-1, -2:].all()}
    motion, rate = found.motion, 0.0
    if motion.widths[-1] < _BRIEFEST_RELEASE * motion.duration:
        return 0.0
    v, u = motion.chain[1][-1, -1], motion.control(problem.resistance)[-1, -1]
    if problem.exit_speed is None and riding - {"v_min", "jerk_min", "jerk_max", COASTING}:
        rate += u * u / 3 + problem.fuel_weight * max(u, 0.0) * accelerating(v)
    if riding & {"jerk_min", "jerk_max"}:
        rate += problem.jerk_weight * problem.jerk_max**2 / 3
    return float(rate * motion.widths[-1] / 10)


def likely_errors(task: Task, found: Pass) -> Array:
    """An estimate, generous in practice, of each interval's share of the error in the cost."""
    jump = found.mesh.gate * task.slow_zone
    errors = unused_room(task, found) + _waste(task.problem, task.options, found.motion, jump)
    errors += _paired_corners(found)
    errors[-1] += _idle_effort(task.problem, found)
    return errors
