"""Newton's method on the junction conditions, keeping the arcs in their order."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv, dgetrs

from analytic.junctions import WIDTH, Conditions, Sizes, free_columns, sizes
from analytic.plan import OPEN, Plan, Stage
from analytic.task import Task
from ocp.curve import Array

_EXACT, _ACCEPTED = 3e-14, 2e-12
_ITERATIONS, _PATIENCE, _HALVINGS = 40, 7, 8
_OVERSIZE = 2.0


class Outcome(NamedTuple):
    """`conditions` is set if they hold; `vanished` names an arc that shrank to nothing."""

    plan: Plan
    conditions: Conditions | None = None
    vanished: int | None = None


class _Inverse:
    """Solves J·step = −residual: exactly, or with a small ridge if J is not regular.

    Redundant conditions are common, as when a follower and its leader both ride v_max.
    """

    def __init__(self, jacobian: Array, residuals: Array, ridge: float) -> None:
        self._left: Array | None = None
        if jacobian.shape[0] == jacobian.shape[1] and not ridge:
            self._lu, self._pivots, self.step, singular = dgesv(jacobian, -residuals)
            if not singular and np.abs(self.step).max() < 1e6:
                return
        left, values, right = np.linalg.svd(jacobian, full_matrices=False)
        ridge = max(ridge, 1e-11 * values[0])
        self._left = (right.T * (values / (values * values + ridge * ridge))) @ left.T
        self.step = self(residuals)

    def __call__(self, residuals: Array) -> Array:
        if self._left is not None:
            return -(self._left @ residuals)
        step: Array = dgetrs(self._lu, self._pivots, -residuals)[0]
        return step


def _moved(task: Task, plan: Plan, step: list[float], share: float) -> Plan:
    """Take a share of the step. An open arc whose start moves stays on its own cubic.

    Without the higher-order terms, sliding a junction along two arcs that nearly coincide would
    open errors far larger than those the step removes.
    """
    stages, earliest = [], 0.0
    for i, (kind, start, p, v, w, slope, jumps) in enumerate(plan.stages):
        dt, dp, dv, dw, dslope = (share * change for change in step[WIDTH * i : WIDTH * (i + 1)])
        if dt and kind == OPEN:
            lateral = start < task.opening
            costate, change = slope + plan.zeta * lateral, dslope + share * step[-1] * lateral
            u, own = task.clip(w), dw - dt * costate
            dp += dt * (dv - dt * u / 2)
            dw += dt * change
            if u == w:
                dp += dt * dt * (own / 2 + dt * (costate + change) / 6)
                dv += dt * (own + dt * (costate + change) / 2)
        earliest = max(earliest, start + dt)
        stages.append(Stage(kind, earliest, p + dp, v + dv, w + dw, slope + dslope, jumps))
    end, zeta = max(earliest, plan.end + share * step[-2]), plan.zeta + share * step[-1]
    return Plan(stages, end, plan.lateral, zeta, plan.pinned, plan.touches, plan.floor)


def _within_rounding(residuals: Array, jacobian: Array, unknowns: Array) -> bool:
    """A short arc's conditions can be so steep that the last digit of an instant shows in them."""
    noise = np.minimum(1e-15 * (np.abs(jacobian) @ np.abs(unknowns)), 1e-8)
    return bool((np.abs(residuals) <= _ACCEPTED + noise).all())


def _room(task: Task, x: list[float], step: list[float]) -> tuple[float, int | None]:
    """The share of the step that keeps the junctions in order, and the arc that limits it."""
    share, limiting = 1.0, None
    for k in range(0, len(x) - 2, WIDTH):
        length, change = x[k + WIDTH] - x[k], step[k + WIDTH] - step[k]
        if length + share * change < -1e-15 * task.time:
            share, limiting = length / -change, k // WIDTH
    # The exit stays after the lateral instant, and within reach of where it is.
    crossing = x[-2] - task.opening if x[-2] > task.opening else x[-2]
    for reach in (-0.7 * crossing, 2 * x[-2]):
        if reach and share * step[-2] / reach > 1:
            share, limiting = reach / step[-2], None
    return share, limiting


def converge(task: Task, plan: Plan) -> Outcome:
    """Solve a plan's conditions from its present constants, on the scale of the solution.

    Every tolerance is a share of these sizes, and a guess's multipliers can be 1e10 too large.
    """
    size = sizes(task, plan)
    while (outcome := _iterate(task, plan, size)).conditions is not None:
        if outcome.plan is plan:  # a closed form needs no step, so these sizes are its own
            break
        plan, own = outcome.plan, sizes(task, outcome.plan)
        if all(used <= _OVERSIZE * due for used, due in zip(size, own, strict=True)):
            break
        size = own
    return outcome


def _iterate(task: Task, plan: Plan, size: Sizes) -> Outcome:
    """A step is damped until it shrinks the residuals or the next Newton correction.

    The second test does not depend on how the equations are scaled.
    """
    conditions = Conditions(task, plan, size)
    error = math.hypot(*conditions.residuals)
    if error < _EXACT:
        return Outcome(plan, conditions)
    columns = np.array(free_columns(task, plan), dtype=np.intp)
    units = np.array([task.time, *size] * len(plan.stages) + [task.time, size[3]])[columns]
    ridge, stalled, history = 0.0, False, [math.inf] * _PATIENCE
    for _ in range(_ITERATIONS):
        if not (error < min(1e9, history[-_PATIENCE] / 2) and len(columns)):
            break
        history.append(error)
        x = [*[value for stage in plan.stages for value in stage[1:6]], plan.end, plan.zeta]
        jacobian = np.array(conditions.jacobian())[:, columns] * units
        residuals = np.array(conditions.residuals)
        nearly = stalled and _ACCEPTED < error < 1e-8
        if nearly and _within_rounding(residuals, jacobian, np.array(x)[columns] / units):
            return Outcome(plan, conditions)
        inverse = _Inverse(jacobian, residuals, ridge)
        full = np.zeros(len(x))
        full[columns] = inverse.step * units
        step = full.tolist()
        share, limiting = _room(task, x, step)
        if limiting is not None and x[WIDTH * (limiting + 1)] - x[WIDTH * limiting] < 1e-13 * x[-2]:
            if error < _ACCEPTED:
                break
            return Outcome(plan, vanished=limiting)
        length = float(inverse.step @ inverse.step)
        for _ in range(1 if error < _ACCEPTED else _HALVINGS):
            moved = _moved(task, plan, step, share)
            trial = Conditions(task, moved, size)
            reached = math.hypot(*trial.residuals)
            if reached < error:
                break
            if error > _ACCEPTED and reached < 1e9 and len(trial.residuals) == len(jacobian):
                correction = inverse(np.array(trial.residuals))
                if correction @ correction < (1 - share / 2) * length:
                    break
            share /= 2
        else:
            if error < _ACCEPTED or ridge >= error:
                break
            ridge, stalled = max(100 * ridge, 1e-2 * error), True
            continue
        stalled = reached > 0.25 * error
        plan, conditions, error, ridge = moved, trial, reached, ridge / 100 * (ridge > 1e-10)
        if error < _EXACT or (stalled and error < _ACCEPTED):
            break
    return Outcome(plan, conditions if error < _ACCEPTED else None)
