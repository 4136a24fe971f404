"""The cases that reduce to one equation or none. They are exact, and start every other search."""

from __future__ import annotations

import math
from dataclasses import replace

from scipy.optimize import brentq

from analytic.plan import OPEN, V_MAX, Plan, Stage
from analytic.task import Task


def free_exit_time(task: Task) -> float:
    """The root in (0, D/v0] of 2γ·T⁴ = 3·(D − v0·T)·(3D − v0·T), which is H(T) = 0.

    The quartic's other roots are spurious. Newton's method starts from an upper bound.
    """
    distance, v0, gamma = task.distance, task.v0, task.gamma
    if not gamma:
        return distance / v0 if v0 else task.time
    t = min((4.5 * distance**2 / gamma) ** 0.25, distance / v0 if v0 else math.inf)
    for _ in range(50):
        excess = 2 * gamma * t**4 - 3 * (distance - v0 * t) * (3 * distance - v0 * t)
        step = excess / (8 * gamma * t**3 + 6 * v0 * (2 * distance - v0 * t))
        t -= step
        if abs(step) < 1e-9 * t:
            break
    return t


def cubic(task: Task, end: float) -> Plan:
    """The one unconstrained arc that exits at `end`."""
    shortfall = task.distance - task.v0 * end
    if task.exit_speed is None:
        slope = -3 * shortfall / end**3
        w = -slope * end
    else:
        gain = task.exit_speed - task.v0
        slope = 6 * gain / end**2 - 12 * shortfall / end**3
        w = gain / end - slope * end / 2
    return Plan([Stage(OPEN, 0.0, 0.0, task.v0, w, slope)], end)


def unconstrained(task: Task) -> Plan:
    """The paper's P0; with a fixed exit speed and a free time, only a guess at it."""
    if task.exit_time is not None:
        return cubic(task, task.exit_time)
    end = free_exit_time(task)
    if task.exit_speed is not None:
        end = _free_exit_time_at_speed(task, task.exit_speed)
    return cubic(task, end)


def _free_exit_time_at_speed(task: Task, vf: float) -> float:
    """The first root of γ·T⁴ = 2·(v0² + v0·vf + vf²)·T² − 12·D·(v0 + vf)·T + 18·D²."""
    distance, v0 = task.distance, task.v0

    def slope(t: float) -> float:
        energy = 2 * (v0 * v0 + v0 * vf + vf * vf) * t * t - 12 * distance * (v0 + vf) * t
        return task.gamma * t**4 - energy - 18 * distance**2

    latest = 3 * distance / (v0 + vf + math.sqrt(v0 * vf)) if v0 + vf else math.inf
    if task.gamma and latest == math.inf:
        latest = (18 * distance**2 / task.gamma) ** 0.25
    if latest == math.inf:
        return task.time
    return float(brentq(slope, 0.0, latest, xtol=1e-15 * latest)) if slope(latest) > 0 else latest


def cruising(task: Task) -> Plan | None:
    """Speed up to v_max, saturated at first if need be, and cruise to a free exit.

    H = 0 on the cruise gives λp = −γ/v_max, so w falls to 0 at that rate.
    """
    rate, gain = task.gamma / task.v_max, task.v_max - task.v0
    if not rate:
        return None
    u = min(math.sqrt(2 * rate * gain), task.u_max)
    ramp = u / rate
    held = max(gain - u * ramp / 2, 0.0) / u if u else 0.0
    start = held + ramp
    p = task.v_max * start - u * (ramp * ramp / 6 + ramp * held / 2 + held * held / 2)
    if p > task.distance:
        return None
    stages = [Stage(OPEN, 0.0, 0.0, task.v0, rate * start, -rate)] if start else []
    stages.append(Stage(V_MAX, start, p, task.v_max, 0.0, -rate))
    return Plan(stages, start + (task.distance - p) / task.v_max)


def crossing(task: Task, end: float | None) -> Plan | None:
    """Two unconstrained arcs that meet at the line at the lateral instant; the exit speed is free.

    For a crossing time τ the speed at the line solves S = v·τ + u·τ²/3, where u is linear in v.
    If `end` is None, τ solves H = γ − (u/τ)·(v + u·τ/2) = 0.
    """
    opening, width = task.opening, task.distance - task.line
    by_speed, at_rest = 4 / opening, 2 * task.v0 / opening - 6 * task.line / opening**2

    def at_line(tau: float) -> tuple[float, float]:
        v = (width - at_rest * tau * tau / 3) / (tau + by_speed * tau * tau / 3)
        return v, at_rest + by_speed * v

    def hamiltonian(tau: float) -> float:
        v, u = at_line(tau)
        return task.gamma - u / tau * (v + u * tau / 2)

    if end is None:
        latest = width * by_speed / -at_rest if at_rest < 0 else 100 * task.time
        if hamiltonian(1e-4 * latest) >= 0 or hamiltonian(latest) <= 0:
            return None
        end = opening + brentq(hamiltonian, 1e-4 * latest, latest, xtol=1e-16 * latest)
    if end <= opening:
        return None
    v, u = at_line(end - opening)
    w = 2 * (v - task.v0) / opening - u
    slope = -u / (end - opening)
    stages = [Stage(OPEN, 0.0, 0.0, task.v0, w, slope)]
    return Plan(stages, end, lateral=True, zeta=(u - w) / opening - slope)


def likeliest(task: Task) -> Plan:
    """The unconstrained motion, or the closed form for the constraint that it plainly breaks."""
    plan = unconstrained(task)
    if task.exit_speed is not None or task.pinned_to_leader:
        return plan
    _, _, _, v0, w, slope, _ = plan.stages[0]
    if t := task.opening:
        early = t >= plan.end or t * (v0 + t * (w / 2 + t * slope / 6)) > task.line
        if early:
            return crossing(task, task.exit_time) or plan
    if task.exit_time is None and v0 + w * plan.end / 2 > task.v_max:
        return cruising(task) or plan
    return plan


def at_pin(task: Task) -> Plan:
    """P0, or with the exit pinned to the leader a cubic that roughly meets the leader's bound."""
    plan = unconstrained(task)
    if not task.pinned_to_leader:
        return plan

    def excess(end: float) -> float:
        speed = (3 * task.distance / end - task.v0) / 2
        speed = max(speed, 0.0) if task.exit_speed is None else task.exit_speed
        return task.distance + task.phi * speed - task.limit(end)

    end = next((plan.end * 2**k for k in range(1, 30) if excess(plan.end * 2**k) < 0), plan.end)
    if excess(plan.end) > 0 > excess(end):
        end = brentq(excess, plan.end, end)
    return replace(cubic(task, end), touches=True)
