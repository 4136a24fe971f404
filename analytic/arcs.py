"""Each kind of arc in closed form, with the derivatives that Newton's method needs.

    open       w' = λp,  u = w clipped          p cubic, or quadratic where u saturates
    v_min/max  u = w = 0                        p linear
    rear_end   p + φ·v = ℓ,  u = w              see `analytic.following`

A `Quantity` is a value followed by its derivatives by the arc's start time, its constants
(p, v, w, Λ), its end time and ζ.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from analytic.plan import OPEN, REAR, V_MAX, Plan, Stage
from analytic.task import Task
from ocp.curve import Piece

Quantity = tuple[float, float, float, float, float, float, float, float]
State = tuple[Quantity, Quantity, Quantity, Quantity]
"""p, v, w and Λ at one end of an arc."""

_ZERO: Quantity = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


class Stretch(NamedTuple):
    """Part of an arc on which u is linear, with the state at its start."""

    kind: str
    start: float
    end: float
    p: float
    v: float
    u: float
    jerk: float
    w: float
    costate: float

    def reach(self, phi: float) -> Piece:
        """p + φ·v, which the rear-end constraint holds below ℓ."""
        _, start, end, p, v, u, jerk, _, _ = self
        return Piece(start, end, (p + phi * v, v + phi * u, (u + phi * jerk) / 2, jerk / 6))


def _cuts(task: Task, start: float, end: float, w: float, slope: float) -> list[float]:
    """Where w + slope·(t − start) crosses an acceleration limit, then `end`."""
    last = w + slope * (end - start)
    low, high = (w, last) if slope > 0 else (last, w)
    if task.u_min <= low and high <= task.u_max:
        return [end]
    limits = (task.u_min, task.u_max) if slope > 0 else (task.u_max, task.u_min)
    return [*[min(start + (u - w) / slope, end) for u in limits if low < u < high], end]


def unfold(task: Task, stage: Stage, end: float, zeta: float) -> list[Stretch]:
    """An open or constant-speed arc, split at the lateral instant and where u saturates."""
    kind, t, p, v, w, slope, _ = stage
    legs = [(end, slope + zeta if t < task.opening else slope)]
    if zeta and t < task.opening < end:
        legs = [(task.opening, slope + zeta), (end, slope)]
    stretches = []
    for until, costate in legs:
        if kind != OPEN:
            v = task.v_max if kind == V_MAX else task.v_min
            stretches.append(Stretch(kind, t, until, p, v, 0.0, 0.0, 0.0, costate))
            p, t = p + v * (until - t), until
            continue
        for cut in _cuts(task, t, until, w, costate):
            h = cut - t
            middle = w + costate * h / 2
            if middle > task.u_max:
                name, u, jerk = "u_max", task.u_max, 0.0
            elif middle < task.u_min:
                name, u, jerk = "u_min", task.u_min, 0.0
            else:
                name, u, jerk = "unconstrained", w, costate
            stretches.append(Stretch(name, t, cut, p, v, u, jerk, w, costate))
            p, v = p + h * (v + h * (u / 2 + h * jerk / 6)), v + h * (u + h * jerk / 2)
            t, w = cut, w + costate * h
    return stretches


def _open_ends(task: Task, stage: Stage, end: float, zeta: float) -> tuple[State, State]:
    """The derivatives of p and v are moments of δw over the time in which u is not saturated."""
    _, start, p0, v0, w0, slope, _ = stage
    d = end - start
    before = min(max(task.opening - start, 0.0), d)
    m0 = m1 = m2 = v_zeta = p_zeta = 0.0
    stretches = unfold(task, stage, end, zeta)
    for stretch in stretches:
        if stretch.kind == "unconstrained":
            a, b = stretch.start - start, stretch.end - start
            m0, m1, m2 = m0 + b - a, m1 + (b * b - a * a) / 2, m2 + (b**3 - a**3) / 3
            if before:
                c = min(max(before, a), b)
                early, late = (c * c - a * a) / 2, before * (b - c)
                v_zeta += early + late
                p_zeta += d * early - (c**3 - a**3) / 3 + late * (d - (b + c) / 2)
    _, t, _, p, v, u, jerk, w, costate = stretches[-1]
    h = end - t
    p, v = p + h * (v + h * (u / 2 + h * jerk / 6)), v + h * (u + h * jerk / 2)
    u0, costate0, p_w = task.clip(w0), stretches[0].costate, d * m0 - m1
    return (
        (p0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0),
        (v0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0),
        (w0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0),
        (slope, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0),
    ), (
        (p, -v0 - u0 * d - costate0 * p_w, 1.0, d, p_w, d * m1 - m2, v, p_zeta),
        (v, -u0 - costate0 * m0, 0.0, 1.0, m0, m1, u + h * jerk, v_zeta),
        (w + costate * h, -costate0, 0.0, 0.0, 1.0, d, costate, before),
        (slope, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0),
    )


def _cruise_ends(task: Task, stage: Stage, end: float) -> tuple[State, State]:
    v = task.v_max if stage.kind == V_MAX else task.v_min
    speed = (v, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    slope = (stage.slope, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0)
    first = (stage.p, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    last = (stage.p + v * (end - stage.start), -v, 1.0, 0.0, 0.0, 0.0, v, 0.0)
    return (first, speed, _ZERO, slope), (last, speed, _ZERO, slope)


def _following_ends(task: Task, stage: Stage, end: float, zeta: float) -> tuple[State, State]:
    """u = F'' + c·exp(−s/φ) with u(start) given; Λ is carried backwards from its end value."""
    phi, start, u0, slope1 = task.phi, stage.start, stage.w, stage.slope
    f0, f1, f2, f3, g0 = task.following.at(start)
    c = u0 - f2
    p0, v0, jerk0 = f0 + phi * phi * c, f1 - phi * c, f3 - c / phi
    f0, f1, f2, f3, g1 = task.following.at(end)
    fade = math.exp((start - end) / phi)
    left = c * fade
    p1, v1, u1, jerk1 = f0 + phi * phi * left, f1 - phi * left, f2 + left, f3 - left / phi
    by_zeta = math.expm1(min(start - min(task.opening, end), 0.0) / phi)
    slope0 = g0 - c / (2 * phi) + (slope1 - g1 + left / (2 * phi)) * fade + zeta * by_zeta
    by_u = (fade * fade - 1) / (2 * phi)
    rate0 = (slope0 + zeta * (start < task.opening) - jerk0) / phi
    rate1 = (slope1 + zeta * (end < task.opening) - jerk1) / phi
    p_u, v_u = phi * phi, -phi
    return (
        (p0, v0 - jerk0 * p_u, 0.0, 0.0, p_u, 0.0, 0.0, 0.0),
        (v0, u0 - jerk0 * v_u, 0.0, 0.0, v_u, 0.0, 0.0, 0.0),
        (u0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0),
        (slope0, rate0 - jerk0 * by_u, 0.0, 0.0, by_u, fade, -fade * rate1, by_zeta),
    ), (
        (p1, -jerk0 * p_u * fade, 0.0, 0.0, p_u * fade, 0.0, v1, 0.0),
        (v1, -jerk0 * v_u * fade, 0.0, 0.0, v_u * fade, 0.0, u1, 0.0),
        (u1, -jerk0 * fade, 0.0, 0.0, fade, 0.0, jerk1, 0.0),
        (slope1, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0),
    )


def _copying_ends(task: Task, start: float, end: float, zeta: float) -> tuple[State, State]:
    """With φ = 0 the vehicle copies its leader, and λp is the leader's jerk."""
    p0, v0, u0, jerk0, _ = task.following.at(start)
    p1, v1, u1, jerk1, _ = task.following.at(end)
    return (
        (p0, v0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
        (v0, u0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
        (u0, jerk0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
        (jerk0 - zeta * (start < task.opening), 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
    ), (
        (p1, 0.0, 0.0, 0.0, 0.0, 0.0, v1, 0.0),
        (v1, 0.0, 0.0, 0.0, 0.0, 0.0, u1, 0.0),
        (u1, 0.0, 0.0, 0.0, 0.0, 0.0, jerk1, 0.0),
        (jerk1 - zeta * (end < task.opening), 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
    )


def ends(task: Task, stage: Stage, end: float, zeta: float) -> tuple[State, State]:
    """The state at the arc's start and at `end`."""
    if stage.kind == OPEN:
        return _open_ends(task, stage, end, zeta)
    if stage.kind != REAR:
        return _cruise_ends(task, stage, end)
    if task.phi:
        return _following_ends(task, stage, end, zeta)
    return _copying_ends(task, stage.start, end, zeta)


def state_at(task: Task, plan: Plan, t: float, index: int | None = None) -> list[float]:
    """p, v, w and Λ at t, on the arc that holds t unless `index` names another."""
    i = plan.index(t) if index is None else index
    stage = plan.stages[i]
    state = [quantity[0] for quantity in ends(task, stage, t, plan.zeta)[1]]
    if stage.kind == REAR and task.phi:
        rest = stage._replace(start=t, w=state[2])
        state[3] = ends(task, rest, max(plan.ends[i], t), plan.zeta)[0][3][0]
    return state
