"""Speeds that are out of reach, whatever the timing."""

from __future__ import annotations

import math

from ocp.feasibility.extremes import MARGIN, agility, drag
from ocp.problem import Problem
from ocp.solution import Infeasibility


def speed_missed(name: str, time: float, place: float, wanted: float, best: float) -> Infeasibility:
    amount, side = abs(best - wanted), "least" if best > wanted else "most"
    text = (
        f"{name}: at {place:g} m the speed is at {side} {best:.6g} m/s, "
        f"{amount:.6g} m/s from the {wanted:g} m/s asked"
    )
    return Infeasibility(name, time, amount, text)


def speeds(problem: Problem) -> Infeasibility | None:
    """At entry, in the merging zone and at the exit."""
    v0, vf, cap = problem.entry_speed, problem.exit_speed, problem.merge_speed_max
    if not problem.v_min <= v0 <= problem.v_max:
        name, limit = ("v_min", problem.v_min) if v0 < problem.v_min else ("v_max", problem.v_max)
        if (amount := abs(v0 - limit)) > MARGIN * v0:
            text = f"{name}: the entry speed is {amount:.6g} m/s beyond this limit at entry"
            return Infeasibility(name, problem.entry_time, amount, text)
    if problem.has_jerk and (proof := _overshoot(problem)):
        return proof
    if vf is None and cap == math.inf:
        return None
    up, _, down = agility(problem)

    def least(distance: float) -> float:
        return max(math.sqrt(max(v0 * v0 - 2 * down * distance, 0.0)), problem.v_min)

    def missed(name: str, distance: float, wanted: float, best: float) -> Infeasibility:
        taken = 2 * distance / (v0 + best) if v0 + best else 0.0
        return speed_missed(name, problem.entry_time + taken, distance, wanted, best)

    # The root of a difference has half the digits, so it is the squares that are compared.
    slack = MARGIN * max(v0, vf or 0.0) ** 2
    if (low := least(problem.control_zone)) ** 2 > cap * cap + slack:
        return missed("merge_speed_max", problem.control_zone, cap, low)
    if vf is not None:
        high = min(math.sqrt(v0 * v0 + 2 * up * problem.distance), problem.v_max, cap)
        if (low := least(problem.distance)) ** 2 > vf * abs(vf) + slack:
            return missed("exit_speed", problem.distance, vf, low)
        if vf * vf > high * high + slack:
            return missed("exit_speed", problem.distance, vf, high)
    return None


def _overshoot(problem: Problem) -> Infeasibility | None:
    """Where u is continuous, the acceleration at entry can carry the speed past a limit."""
    v0, (_, r1, r2) = problem.entry_speed, problem.resistance
    rate = problem.entry_acceleration - drag(problem, v0)
    name, limit = ("v_max", problem.v_max) if rate > 0 else ("v_min", problem.v_min)
    if abs(rate) <= MARGIN * (abs(problem.entry_acceleration) + 1) or limit == math.inf:
        return None
    # The jerk and the changing resistance undo it at this rate at most, and only until the exit.
    top, rate, room = max(v0, limit), abs(rate), abs(limit - v0)
    undoing = problem.jerk_max + (r1 + 2 * r2 * top) * rate
    t = min(rate / undoing, problem.distance / top if top else math.inf)
    amount = (t * (rate - undoing * t / 2) if t else 0.0) - room
    if room and amount <= MARGIN * top:
        return None
    time, by = problem.entry_time + t, f"by {amount:.6g} m/s " if amount else ""
    text = (
        f"{name}: the acceleration at entry, less any resistance, carries the speed past this "
        f"limit {by}at {time:.10g} s; change entry_acceleration"
    )
    return Infeasibility(name, time, amount, text)
