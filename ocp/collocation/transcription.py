"""One pass: put a mesh and a starting motion into the NLP, and read its answer in SI units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocp.collocation import bernstein
from ocp.collocation.backends import LEEWAY, Outcome
from ocp.collocation.mesh import Mesh
from ocp.collocation.model import REAR_END, SHRINK, Model, Numbers
from ocp.collocation.motion import Motion, instants
from ocp.collocation.program import Request
from ocp.collocation.rows import Rows, read_rows
from ocp.collocation.task import Task
from ocp.curve import Array


@dataclass(frozen=True, eq=False)
class Pass:
    """The NLP's answer on one mesh.

    theta:    how far the free instants moved, in seconds; `mesh` has moved with them.
    costates: λp and λv at the nodes, from the right; at a gate, before its multiplier acts.
    gate:     the multiplier of the gate's position.
    braking:  the scaled price, by interval, of holding the coefficients of the fuel's b above 0.
    strain:   how far each interval's constraints gave way, scaled.
    held_back: whether a free instant would have moved further if it had been allowed to.
    """

    numbers: Numbers
    mesh: Mesh
    motion: Motion
    theta: Array
    rows: dict[str, Rows]
    costates: Array
    gate: float
    lateral: float
    earliest_exit: float
    braking: Array
    strain: Array
    held_back: bool

    @property
    def strained(self) -> bool:
        return bool(self.strain.max() > 1e-9)

    def worst_strain(self) -> tuple[str, float]:
        """The constraint that gave way most, and when."""
        k = int(self.strain.argmax())
        kind = max(self.rows, key=lambda name: self.rows[name].force[k].max())
        return kind, float(self.rows[kind].t[k, self.rows[kind].force[k].argmax()])


def model_for(task: Task, mesh: Mesh, limits: tuple[str, ...], elastic: bool) -> Model:
    free_times, gate = mesh.free_gate + mesh.free_exit, mesh.free_gate
    return task.model._replace(
        limits=limits, free_times=free_times, free_gate=gate, elastic=elastic
    )


def numbers_for(task: Task, duration: float, cost: float, give: float) -> Numbers:
    """Units in which positions, speeds and the cost are all near one."""
    price = max(abs(cost), 1e-2) if np.isfinite(cost) else 1.0
    return Numbers.of(task.problem, task.problem.distance / 4, duration / 4, price, give)


def _state_units(model: Model, numbers: Numbers) -> Array:
    """The units of p and of each derivative, the control's last."""
    return numbers.length / numbers.time ** np.arange(model.order + 1)


def _parameter_rows(numbers: Numbers, nodes: Array, stretch: Array) -> Array:
    """`Numbers` and the slopes in θ, a row for each interval."""
    rows = np.empty((len(nodes) - 1, len(numbers)))
    rows[:] = numbers
    rows[:, -2] += nodes[:-1]
    rows[:, -1] = nodes[1:] - nodes[:-1]
    return np.concatenate([rows, stretch[:-1], stretch[1:] - stretch[:-1]], axis=1)


def _starting_point(model: Model, numbers: Numbers, nodes: Array, guess: Motion) -> Array:
    """A row of variables for each node; the last one counts only up to its state."""
    z, units = np.zeros((len(nodes), model.width)), _state_units(model, numbers)
    inner = instants(nodes, bernstein.gauss(model.degree)[0])
    values = guess.up_to(model.order, np.concatenate([nodes, inner.ravel()])) / units
    z[:, : model.order] = values[: len(nodes), :-1]
    control = (
        values[len(nodes) :, -1].reshape(inner.shape) @ bernstein.projection(model.degree - 1).T
    )
    z[:-1, model.states : model.states + model.degree] = control
    if model.fuel:
        braking = np.maximum(-z[:, 2:3] if model.jerk else -z[:, model.states, None], 0.0)
        z[:, model.states + model.degree : model.width - model.elastic] = braking
    return z


def _variable_bounds(task: Task, model: Model, numbers: Numbers, count: int) -> tuple[Array, Array]:
    """Lower and upper bounds by node: entry, exit, the control and the helpers' signs."""
    problem, units = task.problem, _state_units(model, numbers)
    upper = np.full((count + 1, model.width), np.inf)
    lower = -upper
    lower[:, model.states + model.degree :] = 0.0
    controls = slice(model.states, model.states + model.degree)
    if "u_min" in model.bounds:
        lower[:, controls] = problem.u_min / units[-1] - LEEWAY
    if "u_max" in model.bounds:
        upper[:, controls] = problem.u_max / units[-1] + LEEWAY
    lower[0, : model.order] = upper[0, : model.order] = task.entry / units[:-1]
    lower[-1, 0] = upper[-1, 0] = problem.distance / units[0]
    if problem.exit_speed is not None:
        lower[-1, 1] = upper[-1, 1] = problem.exit_speed / units[1]
    return lower, upper


def _free_gate(task: Task, numbers: Numbers, gate: int, rows: Array, bounds: Array) -> None:
    """Make the merging zone, and any speed limit of its own, begin at node `gate`."""
    problem, column = task.problem, Numbers._fields.index("v_max")
    bounds[:, gate, 0] = problem.control_zone / numbers.length
    bounds[1, gate, 1] = problem.merge_speed_max * numbers.time / numbers.length
    # Without a limit on the road, one that is out of reach keeps every interval alike.
    rows[:, column] = road = min(problem.v_max, 1e3 * numbers.length / numbers.time)
    rows[gate:, column] = min(problem.merge_speed_max, road)


def request(
    task: Task, model: Model, numbers: Numbers, mesh: Mesh, guess: Motion, trusted: Array
) -> Request:
    """`trusted` holds the lowest and the highest θ in its two rows, in seconds."""
    rows = _parameter_rows(numbers, mesh.nodes, mesh.stretch)
    if task.leader is not None and REAR_END in model.limits:
        rows = np.concatenate([rows, task.leader.expansion(model, mesh)], axis=1)
    bounds = np.array(_variable_bounds(task, model, numbers, mesh.count))
    floors = [task.opening - mesh.nodes[mesh.gate]] * mesh.free_gate
    floors += [task.soonest - mesh.nodes[-1]] * mesh.free_exit
    shifts = np.array([np.maximum(trusted[0], floors), trusted[1]])
    bounds[:, 0, model.order : model.states] = shifts / numbers.time
    if mesh.free_gate:
        _free_gate(task, numbers, mesh.gate, rows, bounds)
    elif mesh.gate:
        bounds[1, mesh.gate, 0] = task.problem.control_zone / numbers.length
    size = mesh.count * model.width + model.states
    start = _starting_point(model, numbers, mesh.nodes, guess).ravel()[:size]
    lower, upper = bounds.reshape(2, -1)[:, :size]
    return Request(model, task.options.backend, rows, start, lower, upper)


def _read_motion(task: Task, model: Model, numbers: Numbers, nodes: Array, z: Array) -> Motion:
    """Integrated afresh from the controls, so that the dynamics hold to rounding."""
    control = z[:, model.states : model.states + model.degree]
    return Motion.integrate(nodes, control * _state_units(model, numbers)[-1], task.entry)


def _braking_price(model: Model, z: Array, lam_z: Array) -> Array:
    if not model.fuel:
        return np.zeros(len(z))
    columns = slice(model.states + model.degree, model.width - model.elastic)
    b, force = z[:, columns], lam_z[:, columns]
    price: Array = np.abs(force * (b @ bernstein.at_greville(b.shape[1] - 1).T - b)).sum(axis=1)
    return price


def read(
    task: Task, model: Model, numbers: Numbers, mesh: Mesh, trusted: Array, outcome: Outcome
) -> Pass:
    z, lam_z = (x[: -model.states].reshape(mesh.count, -1) for x in (outcome.x, outcome.lam_x))
    theta = z[0, model.order : model.states] * numbers.time
    widths, mesh = mesh.nodes[1:] - mesh.nodes[:-1], mesh.moved(theta)
    g, lam_g = outcome.g.reshape(mesh.count, -1), outcome.lam_g.reshape(mesh.count, -1)
    prices = -numbers.cost / _state_units(model, numbers)[:2]
    motion = _read_motion(task, model, numbers, mesh.nodes, z)
    gate = lateral = float(-prices[0] * outcome.lam_x[mesh.gate * model.width]) * (mesh.gate > 0)
    waiting = outcome.lam_x[model.order : model.states] * (-numbers.cost / numbers.time)
    if mesh.free_gate:
        # The lateral constraint then bounds the gate's instant, and time buys distance at v.
        lateral = waiting[0] / max(motion.chain[1][mesh.gate, 0], 1e-9) * (task.opening > 0)
    return Pass(
        numbers,
        mesh,
        motion,
        theta,
        read_rows(task, model, numbers, motion, g, lam_g, lam_z),
        np.concatenate([outcome.lam_x[None, :2], lam_g[:, :2]]) * prices,
        gate,
        max(float(lateral), 0.0),
        max(float(waiting[-1]), 0.0) if mesh.free_exit and task.soonest else 0.0,
        _braking_price(model, z, lam_z),
        z[:, -1] * numbers.give if model.elastic else np.zeros(mesh.count),
        bool((theta / trusted > 0.999).any() or (motion.widths < 1.01 * SHRINK * widths).any()),
    )
