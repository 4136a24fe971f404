"""The optimality conditions that are equations, for any sequence of arcs.

Unknowns, in order: each arc's (start, p, v, w, Λ), then the exit time T, then ζ.

    entry     p = 0, v = v0
    junction  p, v, w and Λ continuous. A point mass m of the rear-end multiplier lowers Λ by m
              and lifts w by φ·m; there is one at a touch, at either end of an arc with φ = 0,
              and between a rear-end arc and a saturated control or v_min.
    lateral   p = L at the lateral instant
    exit      p = D;  v as fixed, or w = −η·φ;  T as fixed, or H = η·v_leader,
              where H = γ + u²/2 + λp·v − w·u and η is the rear-end mass at the exit
"""

from __future__ import annotations

from analytic.arcs import Quantity, State, ends
from analytic.plan import OPEN, REAR, V_MIN, Plan
from analytic.task import Task

WIDTH = 5
Sizes = tuple[float, float, float, float]
Term = tuple[float, int, Quantity]
"""A weight, an arc's index and one of that arc's quantities."""

_END: Quantity = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0)


def free_columns(task: Task, plan: Plan) -> list[int]:
    """The unknowns that this sequence of arcs really has."""
    own = {OPEN: (0, 1, 2, 3, 4), REAR: (0, 3, 4) if task.phi else (0,)}
    columns = [
        WIDTH * i + k for i, stage in enumerate(plan.stages) for k in own.get(stage.kind, (0, 1, 4))
    ]
    last = WIDTH * len(plan.stages)
    if task.exit_time is None and not plan.pinned:
        columns.append(last)
    if plan.lateral:
        columns.append(last + 1)
    return columns[1:]


def sizes(task: Task, plan: Plan) -> Sizes:
    """Typical magnitudes of p, v, w and λp."""
    w = max(task.speed / task.time, *[abs(stage.w) for stage in plan.stages])
    slope = max(w / task.time, abs(plan.zeta), *[abs(stage.slope) for stage in plan.stages])
    return task.distance, task.speed, max(w, 1e-2 * slope * plan.end), slope


class Conditions:
    """The residuals of a plan, each divided by its size, and their derivatives."""

    def __init__(self, task: Task, plan: Plan, size: Sizes) -> None:
        self._task, self._plan, self.size = task, plan, size
        self.residuals: list[float] = []
        self._terms: list[tuple[float, tuple[Term, ...]]] = []
        self.states = [
            ends(task, stage, end, plan.zeta)
            for stage, end in zip(plan.stages, plan.ends, strict=True)
        ]
        self._entry()
        for i in range(1, len(plan.stages)):
            self._junction(i)
        if plan.lateral:
            i = plan.index(task.opening)
            p = ends(task, plan.stages[i], task.opening, plan.zeta)[1][0]
            self._add(size[0], p[0] - task.line, (1.0, i, p), (-p[6], i, _END))
        self._exit(len(plan.stages) - 1, self.states[-1][1])

    def _add(self, size: float, residual: float, *terms: Term) -> None:
        self.residuals.append(residual / size)
        self._terms.append((size, terms))

    def jacobian(self) -> list[list[float]]:
        rows, width = [], WIDTH * len(self._plan.stages) + 2
        for size, terms in self._terms:
            row = [0.0] * width
            for weight, arc, (_, start, p, v, w, slope, end, zeta) in terms:
                k, scale = WIDTH * arc, weight / size
                row[k] += scale * start
                row[k + 1] += scale * p
                row[k + 2] += scale * v
                row[k + 3] += scale * w
                row[k + 4] += scale * slope
                row[k + 5] += scale * end
                row[-1] += scale * zeta
            rows.append(row)
        return rows

    def _entry(self) -> None:
        kind, (p, v, _, _) = self._plan.stages[0].kind, self.states[0][0]
        self._add(self.size[0], p[0], (1.0, 0, p))
        # Off an open arc this is a condition on the data, which Newton's method cannot mend.
        if kind == OPEN or abs(v[0] - self._task.v0) > 1e-12 * self.size[1]:
            self._add(self.size[1], v[0] - self._task.v0, (1.0, 0, v))

    def _junction(self, i: int) -> None:
        task, size, stage = self._task, self.size, self._plan.stages[i]
        previous, before, after = (
            self._plan.stages[i - 1].kind,
            self.states[i - 1][1],
            self.states[i][0],
        )
        touch, joins = previous == stage.kind, REAR in (previous, stage.kind)
        continuous: tuple[int, ...] = (0, 1, 2, 3)
        if touch:
            continuous = (0, 1) if previous == OPEN else (0,)
        elif stage.jumps:
            continuous = (0, 1)
        elif joins and (not task.phi or previous == V_MIN):
            continuous = (0, 1, 2)
        for k in continuous:
            a, b = before[k], after[k]
            self._add(size[k], a[0] - b[0], (1.0, i - 1, a), (-1.0, i, b))
        if stage.jumps:
            arc, u, limit = (
                (i, after[2], task.u_min) if stage.kind == REAR else (i - 1, before[2], task.u_max)
            )
            self._add(size[2], u[0] - limit, (1.0, arc, u))
        if stage.jumps or (touch and previous == OPEN):
            phi, (_, _, w0, slope0), (_, _, w1, slope1) = task.phi, before, after
            self._add(
                size[2],
                w1[0] - w0[0] + phi * (slope1[0] - slope0[0]),
                *((1.0, i, w1), (-1.0, i - 1, w0), (phi, i, slope1), (-phi, i - 1, slope0)),
            )
        if touch:
            self._gap(i - 1, before, stage.start, tangent=True)

    def _gap(self, i: int, state: State, t: float, *, tangent: bool) -> None:
        """p + φ·v = ℓ at the end of arc i, and with `tangent` its derivative too."""
        task, (p, v, w, _) = self._task, state
        phi, (limit, speed, acceleration) = task.phi, task.leader_at(t)
        gap = p[0] + phi * v[0] - limit
        self._add(self.size[0], gap, (1.0, i, p), (phi, i, v), (-speed, i, _END))
        if tangent:
            u = task.clip(w[0])
            terms = (1.0, i, v), (phi * (u == w[0]), i, w), (-acceleration, i, _END)
            self._add(self.size[1], v[0] + phi * u - speed, *terms)

    def _exit(self, i: int, state: State) -> None:
        task, plan, size, (p, v, w, slope) = self._task, self._plan, self.size, state
        kind = plan.stages[i].kind
        self._add(size[0], p[0] - task.distance, (1.0, i, p))
        target = plan.floor if task.exit_speed is None else task.exit_speed
        speed_is_free = target is None and kind in (OPEN, REAR)
        trades = speed_is_free and plan.in_contact and task.phi > 0
        if target is not None:
            if any(v[1:]) or v[0] != target:
                self._add(size[1], v[0] - target, (1.0, i, v))
        elif kind == OPEN and not trades:
            self._add(size[2], w[0], (1.0, i, w))
        if plan.touches:
            self._gap(i, state, plan.end, tangent=False)
        if task.exit_time is not None or plan.pinned or (plan.in_contact and not trades):
            return
        u = task.clip(w[0]) if kind == OPEN else w[0]
        residual = task.gamma + u * u / 2 + slope[0] * v[0] - w[0] * u
        terms: tuple[Term, ...] = ((slope[0], i, v), (v[0], i, slope), (-u, i, w))
        if trades:
            _, speed, acceleration = task.leader_at(plan.end)
            residual += w[0] * speed / task.phi
            terms += ((speed / task.phi, i, w), (w[0] * acceleration / task.phi, i, _END))
        self._add(
            size[3] * size[1] * (1 + trades * task.time / (task.phi or 1.0)), residual, *terms
        )
