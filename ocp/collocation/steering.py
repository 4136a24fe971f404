"""Estimates of the cost over exit times, from the least energy that reaches a given state.

They give the first guess, and they show where a better exit time than the one found could hide.
"""

from __future__ import annotations

import numpy as np

from ocp.collocation import bernstein
from ocp.collocation.motion import Motion
from ocp.collocation.task import Task
from ocp.collocation.transcription import Pass
from ocp.curve import Array

_SPREAD = np.concatenate([[0.0], np.geomspace(1e-4, 30.0, 95)])
_AWAY = np.linspace(0.0, 1.0, 97)[1:] ** 2
_ZOOM = np.linspace(0.0, 1.0, 129)


def _exit_speeds(task: Task, t: Array) -> tuple[float, Array | float]:
    """The lowest and the highest speed with which the vehicle may exit at each time."""
    problem, fixed = task.problem, task.problem.exit_speed
    top = min(problem.v_max, problem.merge_speed_max)
    low, high = (problem.v_min, top) if fixed is None else (fixed, fixed)
    if task.leader is None:
        return low, high
    room = task.leader.limit(t) - problem.distance
    return low, np.minimum(high, room / max(problem.reaction_time, 1e-12))


def _steer(
    task: Task,
    t: Array,
    short: Array,
    speed: Array | float,
    early: Array | float,
    held: float = 0.0,
) -> tuple[Array, Array, Array, Array]:
    """The least energy that corrects a motion, under the lateral and exit conditions alone.

    At t the motion is `short` of the exit and has this `speed`; when the merging zone opens, at τ,
    it is `early` metres into it. Also returns α, β and ζ ≥ −held of the correction

        u(s) = α·(t − s) + β − ζ·max(τ − s, 0).
    """
    tau, (low, high) = task.opening, _exit_speeds(task, t)
    square, cube = t * t, t * t * t
    own, on_speed = tau**3 / 3, tau**2 / 2
    on_position = own + (t - tau) * on_speed

    def solved(distance: Array, gain: Array | float) -> tuple[Array, Array]:
        return (12 * distance - 6 * gain * t) / cube, (4 * gain * t - 6 * distance) / square

    def braking(excess: Array, effect: Array) -> Array:
        return np.maximum(excess / np.maximum(effect, 1e-12 * own), -held)

    # The cost is convex in the exit speed, so the best one is the free one, clipped.
    free, zeta = speed + 1.5 * short / t, np.zeros(len(t))
    if tau:
        share = 3 * on_position / cube
        zeta = braking(early + share * short, own - share * on_position)
        free += zeta * (1.5 * on_position / t - on_speed)
    gain = np.maximum(np.minimum(free, high), low) - speed
    alpha, beta = solved(short, gain)
    energy = (alpha * short + beta * gain) / 2
    if tau:
        more, offset = solved(on_position, on_speed)
        excess = early + alpha * on_position + beta * on_speed
        effect = own - more * on_position - offset * on_speed
        zeta = braking(excess, effect)
        energy += zeta * (excess - zeta * effect / 2)
        alpha, beta = alpha + zeta * more, beta + zeta * offset
    return np.where(high < low, np.inf, energy), alpha, beta, zeta


def _from_coasting(task: Task, t: Array) -> tuple[Array, Array, Array, Array]:
    """The cost of exiting at t if there were no path constraints, and α, β, ζ of the control."""
    problem, speed = task.problem, task.problem.entry_speed
    early = speed * task.opening - problem.control_zone
    energy, alpha, beta, zeta = _steer(task, t, problem.distance - speed * t, speed, early)
    return problem.time_weight * t + energy, alpha, beta, zeta


def _first_dip(cost: Array) -> int:
    """The first local minimum: later ones come from driving backwards."""
    rising = (cost[1:] > cost[:-1]).nonzero()[0]
    return int(rising[0] if len(rising) else cost.argmin())


def _likely_exits(task: Task) -> Array:
    """A fine grid about the best of a wide one."""
    problem, (earliest, latest) = task.problem, task.window
    pace = max(problem.entry_speed, (problem.time_weight * problem.distance**2) ** 0.25, 0.1)
    t = np.minimum(earliest + _SPREAD * (problem.distance / pace), latest)
    best = _first_dip(_from_coasting(task, t)[0])
    before, after = t[max(best - 1, 0)], t[min(best + 1, len(t) - 1)]
    grid: Array = before + (after - before) * _ZOOM
    return grid


def _at_dip(t: Array, columns: tuple[Array, ...]) -> list[float]:
    """t and each column where the first, a cost on an even grid, is least between the points."""
    best = _first_dip(columns[0])
    table = np.array((t, *columns))
    if 0 < best < len(t) - 1:
        before, least, after = table[1, best - 1 : best + 2].tolist()
        if 0 < (bend := before - 2 * least + after) < np.inf:
            x = (before - after) / (2 * bend)
            weights = [x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2]
            return list((table[:, best - 1 : best + 2] @ weights).tolist())
    return list(table[:, best].tolist())


def first_guess(task: Task, duration: float | None = None) -> tuple[Motion, float]:
    """A motion that ignores the path constraints, and its cost in the paper's model."""
    duration, tau = duration or task.duration, task.opening
    t = np.array([duration]) if duration else _likely_exits(task)
    end, cost, alpha, beta, zeta = _at_dip(t, _from_coasting(task, t))
    nodes = np.array([0.0, tau, end] if tau else [0.0, end])
    u = alpha * (end - nodes) + beta - zeta * np.maximum(tau - nodes, 0.0)
    entry = [0.0, task.problem.entry_speed]
    return Motion.integrate(nodes, np.column_stack([u[:-1], u[1:]]), entry), cost


def rival_exits(task: Task, found: Pass, adjoint: Motion, cost: float) -> list[float]:
    """Durations from which a descent might beat this answer, the most promising first.

    Keep the motion's multipliers up to s = min(t, T). The Lagrangian is strongly convex in u, so
    with δ for differences from the motion, any motion that exits at t costs at least

        γ·t + ∫₀ˢ u²/2 − λp(s)·δp(s) − λv(s)·δv(s) + ∫₀ᵗ δu²/2.

    The least of this over δu has a closed form. Its dips below `cost` are the rivals.
    """
    problem, motion = task.problem, found.motion
    end, tau, (earliest, latest) = motion.duration, task.opening, task.window
    later = min(latest, cost / problem.time_weight if problem.time_weight else 10 * end) - end
    t = np.concatenate([end - (end - earliest) * _AWAY[::-1], end + max(later, 0.0) * _AWAY])
    roomy = np.full(len(t), True)
    if task.leader is not None and problem.exit_speed is None:
        # Behind a leader at constant speed the cost has one minimum, so a rival needs more room.
        tangent = task.leader.limit(end) + task.leader.speed(end) * (t - end)
        roomy = task.leader.limit(t) > np.maximum(tangent, problem.distance) + 1e-4
        if not roomy.any():
            return []
    s = np.minimum(t, end * (1 - 1e-12))
    on_p, on_v = adjoint.at(1, s), adjoint.at(0, s)
    power = bernstein.product(motion.chain[2], motion.chain[2]) / 2
    energy = Motion.integrate(motion.nodes, power, [0.0]).at(0, s)
    # Completing the square moves the reference control by λp·(s − ·) + λv.
    speed = motion.at(1, s) + s * (on_p * s / 2 + on_v)
    short = problem.distance - motion.at(0, s) - s * s * (on_p * s / 3 + on_v / 2) - speed * (t - s)
    early = motion.at(0, np.array([tau])) - problem.control_zone
    early = early + tau * tau * (on_p * (s - tau / 3) + on_v) / 2
    bound = (
        problem.time_weight * t + energy + _steer(task, t, short, speed, early, found.lateral)[0]
    )
    bound -= s * (on_v * on_v + s * on_p * (on_v + s * on_p / 3)) / 2
    bound = np.r_[np.inf, np.maximum(bound, _from_coasting(task, t)[0]), np.inf]
    dips = (bound[1:-1] < bound[:-2]) & (bound[1:-1] <= bound[2:])
    # Resistance brakes for free, so under it the paper's bound is too high.
    ceiling = 2 * cost if any(problem.resistance) else cost - task.options.tolerance * max(cost, 1)
    dips &= roomy & (bound[1:-1] < ceiling)
    return list(t[dips][np.argsort(bound[1:-1][dips])].tolist())
