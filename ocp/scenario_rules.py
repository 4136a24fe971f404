"""Keys of a scenario that contradict each other.

A request that is merely out of reach, such as too early an exit time, is no fault of the file:
the solvers answer it with `infeasible` and a proof.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

from ocp.scenario import Scenario, Vehicle

Fault = tuple[str, str]
"""The key, and what is wrong with it followed by the remedy."""

_PLANNING_KEYS = (
    "exit_time",
    "exit_speed",
    "earliest_merge",
    "earliest_exit",
    "entry_acceleration",
    "merge_speed_max",
    "time_weight",
    "limits",
)
# m/s. Knots rounded to a few digits stop a vehicle only to about this accuracy.
_STANDSTILL = 1e-2


def contradictions(scenario: Scenario) -> Iterator[Fault]:
    yield from _speed_range("limits", scenario.limits.v_min, scenario.limits.v_max)
    seen: set[str] = set()
    for vehicle in scenario.vehicles:
        if vehicle.id in seen:
            yield "vehicles.id", f"duplicate id {vehicle.id!r}; give each vehicle its own"
        seen.add(vehicle.id)
        rules = _planned if vehicle.acceleration is None else _given
        for key, fault in rules(scenario, vehicle):
            yield f"vehicles.{vehicle.id}.{key}", fault


def idle_keys(scenario: Scenario) -> Iterator[Fault]:
    """Keys that are allowed but change nothing, which is seldom what their author meant."""
    for vehicle in scenario.vehicles:
        key = f"vehicles.{vehicle.id}"
        if vehicle.entry_acceleration and not _has_jerk(scenario, vehicle):
            yield f"{key}.entry_acceleration", "has no effect without jerk_weight or jerk_max"
        for name in ("earliest_merge", "earliest_exit"):
            if (time := getattr(vehicle, name)) is not None and time < vehicle.entry_time:
                yield f"{key}.{name}", "has no effect: on the scenario's clock it is before entry"


def _has_jerk(scenario: Scenario, vehicle: Vehicle) -> bool:
    return scenario.objective.jerk_weight > 0 or "jerk_max" in scenario.limits_of(vehicle)


def _speed_range(table: str, v_min: float | None, v_max: float | None) -> Iterator[Fault]:
    if v_min is not None and v_max is not None and v_min > v_max:
        yield f"{table}.v_min", f"{v_min} is above v_max = {v_max}; lower v_min or raise v_max"


def _within(key: str, value: float, limits: dict[str, float], symbol: str) -> Iterator[Fault]:
    if value < (low := limits.get(f"{symbol}_min", value)):
        yield key, f"{value} is below {symbol}_min = {low}; raise it or lower the limit"
    if value > (high := limits.get(f"{symbol}_max", value)):
        yield key, f"{value} is above {symbol}_max = {high}; lower it or raise the limit"


def _planned(scenario: Scenario, vehicle: Vehicle) -> Iterator[Fault]:
    limits = scenario.limits_of(vehicle)
    yield from _speed_range("limits", limits.get("v_min"), limits.get("v_max"))
    yield from _within("entry_speed", vehicle.entry_speed, limits, "v")
    if _has_jerk(scenario, vehicle):
        yield from _within("entry_acceleration", vehicle.entry_acceleration, limits, "u")
    if (cap := vehicle.merge_speed_max) is not None and cap < limits.get("v_min", 0.0):
        yield "merge_speed_max", f"{cap} is below v_min = {limits['v_min']}; raise it"
    if vehicle.exit_time is not None and vehicle.exit_time <= vehicle.entry_time:
        yield (
            "exit_time",
            f"{vehicle.exit_time} is not after entry_time = {vehicle.entry_time}; "
            "give a later time on the scenario's clock, not a duration",
        )


def _given(scenario: Scenario, vehicle: Vehicle) -> Iterator[Fault]:
    """A given motion may break the limits, as a human driver does, but it must cross."""
    for key in _PLANNING_KEYS:
        if getattr(vehicle, key) != Vehicle.model_fields[key].default:
            yield key, "has no meaning when `acceleration` gives the motion; remove one of the two"
    for number, ((before, _), (time, _)) in enumerate(pairwise(vehicle.acceleration or ()), 2):
        if time < before:
            yield "acceleration", f"knot {number} at {time} s comes after {before} s; sort by time"
            return
    yield from _crossing(scenario, vehicle)


def _crossing(scenario: Scenario, vehicle: Vehicle) -> Iterator[Fault]:
    from ocp.trajectory import Trajectory

    motion = Trajectory.from_acceleration(0.0, vehicle.entry_speed, vehicle.acceleration or ())
    for speed, control in zip(motion.v.pieces, motion.u.pieces, strict=True):
        first, last = control.at(control.start), control.at(control.end)
        share = first / (first - last) if first < 0 < last else 1.0
        slowest = speed.start + share * (speed.end - speed.start)
        if not speed.at(slowest) >= -_STANDSTILL:
            yield (
                "acceleration",
                f"the vehicle reverses, at {speed.at(slowest):.4g} m/s {slowest:.6g} s after "
                "entry; brake less or for a shorter time",
            )
            return
    reached = motion.p(motion.duration)
    distance = scenario.intersection.control_zone + scenario.intersection.merging_zone
    if reached <= distance and motion.exit_speed < 1e-9:
        yield (
            "acceleration",
            f"the vehicle stops for good at {reached:.6g} m and never leaves the merging zone "
            f"at {distance:g} m; add knots that move it on",
        )
