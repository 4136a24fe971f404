"""Vehicles in one crossing order, each with a motion, and who must wait for whom."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ocp.coordinator import ROAD, Coordinator
from ocp.problem import Problem
from ocp.scenario import Scenario, Vehicle
from ocp.trajectory import Trajectory

Crossing = Sequence[tuple[Vehicle, Trajectory]]
"""In crossing order, given motions included."""


class Member(NamedTuple):
    """A planned vehicle. The numbers are places among the planned vehicles.

    problem:     against the present motions of all those before it.
    fixed:       the same, but waiting only for what the NLP cannot move.
    leader:      the vehicle ahead, if that is planned too.
    merge_after: who must exit before it enters the merging zone.
    exit_after:  who must exit before it does.
    """

    vehicle: Vehicle
    trajectory: Trajectory
    problem: Problem
    fixed: Problem
    leader: int | None
    merge_after: list[int]
    exit_after: list[int]


def lane_of(vehicle: Vehicle) -> tuple[str, int]:
    return vehicle.approach, vehicle.lane


def coordinator_after(scenario: Scenario, crossing: Crossing) -> Coordinator:
    coordinator = Coordinator(scenario)
    for vehicle, trajectory in crossing:
        coordinator.admit(vehicle, trajectory)
    return coordinator


def members(scenario: Scenario, crossing: Crossing) -> list[Member]:
    everyone, given = Coordinator(scenario), Coordinator(scenario)
    found: list[Member] = []
    last: dict[tuple[str, int], int] = {}
    ahead: dict[tuple[str, int], int] = {}
    for vehicle, trajectory in crossing:
        own = lane_of(vehicle)
        if vehicle.acceleration is None:
            problem = everyone.problem_for(vehicle)
            fixed = replace(given.problem_for(vehicle), leader=problem.leader)
            across = [k for lane, k in last.items() if ROAD[lane[0]] != ROAD[own[0]]]
            along = [k for lane, k in last.items() if lane != own and k not in across]
            found.append(Member(vehicle, trajectory, problem, fixed, ahead.get(own), across, along))
            last[own] = ahead[own] = len(found) - 1
        else:
            given.admit(vehicle, trajectory)
            ahead.pop(own, None)
        everyone.admit(vehicle, trajectory)
    return found
