"""A coarse convex stand-in for the problem, to learn which constraints are active and when.

u is linear between nodes and the constraints hold at the nodes, which gives a least-distance
problem that non-negative least squares solves exactly (Lawson and Hanson's reduction).

Behind a slow leader the best exit time lies exponentially close to the earliest feasible one, so
fixed-time solves are useless there. Instead the mesh ends at a trial time and the vehicle may
drive on for a signed overtime Δ, at the price γ·Δ + K·Δ²/2. That problem is well conditioned on
both sides of the earliest exit, and the exit time is the trial time at which Δ = 0.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import nnls

from analytic.plan import REAR, V_MAX, V_MIN
from analytic.task import Task
from ocp.curve import Array

# Lets every state constraint give a little, so that a mesh too coarse to be feasible still answers.
_GIVE = 1e-6


@dataclass(frozen=True)
class Sketch:
    """The stand-in's optimum. Arrays are by node; `masses` and `slack` by constraint."""

    t: Array
    p: Array
    v: Array
    u: Array
    masses: dict[str, Array]
    slack: dict[str, Array]
    zeta: float
    kappa: float
    sigma: float
    pinned: bool
    overtime: float
    cost: float
    strained: bool

    @property
    def end(self) -> float:
        return float(self.t[-1]) + self.overtime


def _integrals(t: Array) -> tuple[Array, Array, Array]:
    """Matrices that give u, v − v0 and p − v0·t at the nodes from x, where ∫u² = |x|²."""
    n, h = len(t), t[1:] - t[:-1]
    left, right = np.zeros(n), np.zeros(n)
    left[1:], right[:-1] = h, h
    gram = np.zeros((n, n))
    gram.flat[:: n + 1] = (left + right) / 3
    gram.flat[1 :: n + 1] = h / 6
    u = dtrtri(dpotrf(gram, overwrite_a=True)[0], overwrite_c=True)[0]
    h = h[:, None]
    v, p = np.zeros((n, n)), np.zeros((n, n))
    first = h * u[:-1]
    gain = (first + h * u[1:]) / 2
    gain.cumsum(axis=0, out=v[1:])
    (h * (v[:-1] + first / 6 + gain / 3)).cumsum(axis=0, out=p[1:])
    return u, v, p


def _least_distance(rows: Array, bounds: Array, size: float) -> tuple[Array, Array, bool]:
    """min |x|²/2 subject to rows·x ≤ bounds: x, the multipliers, and whether it had to give."""
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows)) + 1e-300
    system = np.empty((rows.shape[1] + 2, len(rows)))
    system[:-2] = rows.T / norms
    system[-2] = -_GIVE
    system[-1] = bounds / (size * norms)
    target = np.zeros(len(system))
    target[-1] = -1.0
    try:
        weights = nnls(system, target, maxiter=30 * len(rows))[0]
    except (RuntimeError, ValueError) as error:
        raise ArithmeticError(error) from None
    fit = system @ weights
    scale = size / max(1.0 + fit[-1], 1e-15)
    return -scale * fit[:-2], scale * weights / norms, -fit[-2] * scale > 1e-2 * size


class FirstPass:
    """Solves the stand-in on given nodes. Limits enter the problem once they have been broken."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._included = {REAR} if task.keeps_gap else set()
        self._size = math.sqrt(task.speed**2 / task.time)

    def solve(self, t: Array, exit_speed: float, exit_control: float, *, free: bool) -> Sketch:
        """`exit_speed` and `exit_control` are estimates, used to extrapolate through Δ."""
        task, n = self._task, len(t)
        end, phi, coast = float(t[-1]), task.phi, task.v0 * t
        u, v, p = _integrals(t)
        # Δ = rest + reach·x[n] turns its price into x[n]²/2.
        price, crossing = task.gamma + exit_control**2 / 2, end - task.opening
        stiffness = (3 * price + 1e-2 * (exit_speed / end) ** 2) / crossing
        rest, reach = (-price / stiffness, stiffness**-0.5) if free else (0.0, 0.0)

        paths = {
            V_MAX: (v, task.v_max - task.v0),
            V_MIN: (-v, task.v0 - task.v_min),
            "u_max": (u, task.u_max),
            "u_min": (-u, -task.u_min),
        }
        limits = {name: (a, np.full(n, b)) for name, (a, b) in paths.items() if b < math.inf}
        # Each condition at a point: its row, its bound and its rate in Δ.
        points = {"D": (p[-1], task.distance - coast[-1], exit_speed)}
        if task.exit_speed is not None:
            points["vf"] = (v[-1], task.exit_speed - task.v0, exit_control)
        if task.keeps_gap or task.pinned_to_leader:
            gap, room = p + phi * v, task.limit(t) - coast - phi * task.v0
            closing = exit_speed + phi * exit_control - task.leader_at(end)[1]
            points["touch"] = (gap[-1], room[-1], closing)
            if task.keeps_gap:
                limits[REAR] = gap, room
        equalities = [name for name in points if name != "touch" or task.pinned_to_leader]
        points |= {f"-{name}": (-a, -b, -c) for name in equalities for a, b, c in [points[name]]}
        if task.opening:
            k = int(t.searchsorted(task.opening))
            points["lateral"] = (p[k], task.line - coast[k], 0.0)
        if free:
            points["pin"] = (np.zeros(n), end - task.earliest_exit, -1.0)

        m = len(points)
        # The entry state is given, and conditions at a point take the place of rows at the exit.
        at_exit = {REAR} if task.exit_speed is None else {REAR, V_MIN, V_MAX}
        own = {name: slice(name[0] != "u", -1 if name in at_exit else n) for name in limits}
        while True:
            names = [name for name in limits if name in self._included]
            blocks = [limits[name][0][own[name]] for name in names]
            rows = np.zeros((m + sum(map(len, blocks)), n + 1))
            rows[:m, :n] = [row for row, _, _ in points.values()]
            rows[:m, n] = [rate * reach for _, _, rate in points.values()]
            if blocks:
                rows[m:, :n] = np.concatenate(blocks)
            bounds = [bound - rate * rest for _, bound, rate in points.values()]
            x, prices, strained = _least_distance(
                rows,
                np.concatenate([bounds, *(limits[name][1][own[name]] for name in names)]),
                self._size,
            )
            slack = {name: b - a @ x[:n] for name, (a, b) in limits.items()}
            broken = {name for name in limits.keys() - self._included if slack[name].min() < 0}
            if not broken:
                break
            self._included |= broken

        at = dict(zip(points, prices.tolist(), strict=False))
        masses = {name: np.zeros(n) for name in (REAR, V_MIN, V_MAX, "u_min", "u_max")}
        for name, block in zip(names, blocks, strict=True):
            masses[name][own[name]], m = prices[m : m + len(block)], m + len(block)
        masses[REAR][-1] = at.get("touch", 0.0) - at.get("-touch", 0.0)
        overtime, x = rest + reach * float(x[n]), x[:n]
        return Sketch(
            *(t, coast + p @ x, task.v0 + v @ x, u @ x, masses, slack),
            zeta=at.get("lateral", 0.0),
            kappa=at["D"] - at["-D"],
            sigma=at.get("vf", 0.0) - at.get("-vf", 0.0),
            pinned=at.get("pin", 0.0) > 0,
            overtime=overtime,
            cost=task.gamma * end + price * overtime + float(x @ x) / 2,
            strained=strained,
        )
