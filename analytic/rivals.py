"""Exit times from which to look for a cheaper local minimum.

The cost is convex at a fixed exit time but not over exit times: behind a leader that slows down
near the exit, a vehicle can creep out early or hang back and pass at speed.
"""

from __future__ import annotations

import numpy as np

from analytic.assembly import Assembly
from ocp.curve import Array

_STARTS = 5
_STEADY = 0.8


def _gain_bound(assembly: Assembly, later: Array) -> Array:
    """By weak duality, an exit `later` seconds on saves at most this much.

    Keep every multiplier but those of the exit conditions. With g(s) = κ·(T − s) + σ, the
    Lagrangian then exceeds the present cost by γ·τ + ∫(δu²/2 − g·δu), and δu only has to bring
    the vehicle to the exit, at the exit speed if that is fixed.
    """
    task, end = assembly.task, assembly.plan.end
    kappa, sigma = assembly.exit.kappa, assembly.exit.sigma * (task.exit_speed is not None)
    speed, span = assembly.states[-1][1][1][0], end + later
    mean, moment = kappa * end**2 / 2 + sigma * end, kappa * end**3 / 3 + sigma * end**2 / 2
    shortfall = speed * later + moment + later * mean
    effort = 3 * shortfall**2 / span**3
    if task.exit_speed is not None:
        effort = 12 * (shortfall - mean * span / 2) ** 2 / span**3 + mean**2 / span
    return np.asarray((kappa * moment + sigma * mean - effort) / 2 - task.gamma * later)


def rival_starts(assembly: Assembly) -> list[float]:
    """Spread over the exit times that may be cheaper, unless the leader is steady throughout."""
    task, end = assembly.task, assembly.plan.end
    if task.exit_time is not None or task.pinned_to_leader or not assembly.plan.meets_leader:
        return []
    if task.limit(task.limit.pieces[-1].start) <= task.distance:
        return []
    cost, spacing = assembly.cost, np.linspace(0.0, 1.0, 101)[1:] ** 2
    first = max(task.opening, task.earliest_exit, task.distance / task.v_max)
    before = end - (end - first) * spacing[:-1]
    room = task.limit(before) - task.distance - task.phi * (task.exit_speed or task.v_min)
    unhindered = task.gamma * before + 1.5 * (task.distance - task.v0 * before) ** 2 / before**3
    after = 2 * end * spacing
    windows = (
        before[(room >= 0) & (unhindered < cost)],
        end + after[_gain_bound(assembly, after) > 1e-9 * cost],
    )
    speed, starts = task.limit.derivative(), []
    for window in windows:
        speeds = speed(np.append(window, end))
        if len(window) and speeds.min() < _STEADY * speeds.max():
            starts += np.linspace(window[-1], end, _STARTS, endpoint=False).tolist()
    return starts
