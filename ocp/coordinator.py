"""The coordinator: turns each arriving vehicle into a `Problem` against the plans before it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ocp.problem import Problem
from ocp.trajectory import Trajectory

if TYPE_CHECKING:
    from ocp.scenario import Scenario, Vehicle

ROAD = {"north": 0, "south": 0, "east": 1, "west": 1}


def given_motion(vehicle: Vehicle) -> Trajectory | None:
    """The motion that the scenario prescribes, up to its last knot; None if it is to be planned."""
    if vehicle.acceleration is None:
        return None
    return Trajectory.from_acceleration(
        vehicle.entry_time, vehicle.entry_speed, vehicle.acceleration
    )


def _latest(times: list[float | None]) -> float | None:
    return max((time for time in times if time is not None), default=None)


class Coordinator:
    """Remembers, for each lane, its last vehicle and when it is clear.

    The paper constrains a vehicle by its leader, by the last crossing vehicle and by the last
    other vehicle of its road. Planned vehicles exit in order, so the last is also the latest;
    taking the latest keeps the crossing safe when a given motion breaks the order.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._last: dict[tuple[str, int], Trajectory] = {}
        self._clear: dict[tuple[str, int], float] = {}

    def problem_for(self, vehicle: Vehicle) -> Problem:
        """The vehicle's problem if it is the next to cross."""
        scenario, own = self.scenario, (vehicle.approach, vehicle.lane)
        merge_after, exit_after = [vehicle.earliest_merge], [vehicle.earliest_exit]
        for lane, clear in self._clear.items():
            if lane != own and clear > vehicle.entry_time:
                crosses = ROAD[lane[0]] != ROAD[vehicle.approach]
                (merge_after if crosses else exit_after).append(clear)
        weight, limits = vehicle.time_weight, scenario.limits_of(vehicle)
        return Problem(
            control_zone=scenario.intersection.control_zone,
            merging_zone=scenario.intersection.merging_zone,
            time_weight=scenario.objective.time_weight if weight is None else weight,
            entry_time=vehicle.entry_time,
            entry_speed=vehicle.entry_speed,
            v_min=limits.get("v_min", 0.0),
            v_max=limits.get("v_max", math.inf),
            u_min=limits.get("u_min", -math.inf),
            u_max=limits.get("u_max", math.inf),
            reaction_time=scenario.safety.reaction_time,
            standstill_gap=scenario.safety.standstill_gap,
            leader=self._last.get(own),
            exit_time=vehicle.exit_time,
            exit_speed=vehicle.exit_speed,
            earliest_merge=_latest(merge_after),
            earliest_exit=_latest(exit_after),
            resistance=scenario.dynamics.resistance,
            fuel_weight=scenario.objective.fuel_weight,
            jerk_weight=scenario.objective.jerk_weight,
            jerk_max=limits.get("jerk_max", math.inf),
            entry_acceleration=vehicle.entry_acceleration,
            merge_speed_max=vehicle.merge_speed_max or math.inf,
        )

    def admit(self, vehicle: Vehicle, trajectory: Trajectory) -> None:
        """Make later vehicles respect this motion."""
        lane, exit_time = (vehicle.approach, vehicle.lane), trajectory.exit_time
        if vehicle.acceleration is not None:
            zones = self.scenario.intersection
            exit_time = trajectory.time_at(zones.control_zone + zones.merging_zone)
        self._last[lane] = trajectory
        self._clear[lane] = max(exit_time, self._clear.get(lane, -math.inf))

    def problems(self) -> Iterator[tuple[Vehicle, Problem]]:
        """Each vehicle to be planned, in crossing order. `admit` its plan before taking the next.

        Given motions are admitted on the way. Nobody is planned against a vehicle not admitted.
        """
        for vehicle in self.scenario.in_crossing_order():
            if (motion := given_motion(vehicle)) is not None:
                self.admit(vehicle, motion)
            else:
                yield vehicle, self.problem_for(vehicle)
