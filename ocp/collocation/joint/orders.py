"""The search over crossing orders: branch and bound on the vehicles that cross first.

Taking a vehicle away only takes constraints away. So the joint cost of the first few, plus each
other vehicle's cost on an empty road, is a bound on every order that starts with them. It rests
on local optima, as the plans do.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from ocp.collocation.joint.crossing import Crossing, coordinator_after, lane_of
from ocp.collocation.joint.descent import Infeasible, descend
from ocp.collocation.joint.plan import total_cost
from ocp.collocation.options import Options
from ocp.collocation.solver import solve
from ocp.coordinator import given_motion
from ocp.scenario import Scenario, Vehicle
from ocp.solution import Solution

# Orders are compared at this tolerance, and those within it of the best are solved in full.
_ROUGH = 1e-3


class Candidate(NamedTuple):
    cost: float
    crossing: Crossing


class Search:
    """Keeps the order in each lane, and the place of every given motion."""

    def __init__(self, scenario: Scenario, options: Options, best: float) -> None:
        self.scenario, self.best = scenario, best
        self.options = replace(options, tolerance=max(options.tolerance, _ROUGH), backend="ipopt")
        self._complete: list[Candidate] = []
        self._alone: dict[str, Solution] = {}

    def alone(self, vehicle: Vehicle) -> Solution:
        if vehicle.id not in self._alone:
            problem = coordinator_after(self.scenario, []).problem_for(vehicle)
            self._alone[vehicle.id] = solve(problem, self.options)
        return self._alone[vehicle.id]

    def _extended(self, start: Candidate, vehicle: Vehicle) -> Candidate:
        """With one more vehicle; of infinite cost if there are no such motions."""
        if (motion := given_motion(vehicle)) is not None:
            return Candidate(start.cost, [*start.crossing, (vehicle, motion)])
        problem = coordinator_after(self.scenario, start.crossing).problem_for(vehicle)
        behind, alone = solve(problem, self.options), self.alone(vehicle)
        first = behind if behind.trajectory else alone
        if first.trajectory is None or first.cost is None:
            return Candidate(math.inf, [])
        found = Candidate(start.cost + first.cost, [*start.crossing, (vehicle, first.trajectory)])
        if first is behind and first.cost <= (alone.cost or 0.0) + self.options.tolerance / 100:
            return found
        try:
            plans = descend(self.scenario, found.crossing, self.options, found.cost, False)
        except Infeasible:
            return found if first is behind else Candidate(math.inf, [])
        moved = {plan.vehicle.id: plan.solution.trajectory for plan in plans}
        return Candidate(total_cost(plans), [(v, moved.get(v.id) or t) for v, t in found.crossing])

    def _ceiling(self) -> float:
        return self.best + self.options.tolerance * max(self.best, 1.0)

    def _branch(self, start: Candidate, waiting: list[Vehicle]) -> None:
        if not waiting:
            self._complete.append(start)
            self.best = min(self.best, start.cost)
            return
        children = []
        for vehicle in _free_to_go(waiting):
            child, rest = self._extended(start, vehicle), [v for v in waiting if v is not vehicle]
            planned = (v for v in rest if v.acceleration is None)
            bound = child.cost + sum(self.alone(v).cost or 0.0 for v in planned)
            # This vehicle follows `start` in every order below, so its bound holds for them all.
            if bound > self._ceiling():
                return
            children.append((bound, child, rest))
        for _, child, rest in sorted(children, key=lambda entry: entry[0]):
            if max(bound for bound, _, _ in children) <= self._ceiling():
                self._branch(child, rest)

    def run(self, vehicles: list[Vehicle]) -> tuple[list[Candidate], int]:
        """The orders that may be the best, cheapest first, and how many were solved in all."""
        self._branch(Candidate(0.0, []), vehicles)
        close = [found for found in self._complete if found.cost <= self._ceiling()]
        return sorted(close, key=lambda found: found.cost), len(self._complete)


def _free_to_go(waiting: list[Vehicle]) -> list[Vehicle]:
    """The first of each lane, up to the next given motion."""
    firsts: dict[tuple[str, int], Vehicle] = {}
    for vehicle in waiting:
        if vehicle.acceleration is not None:
            break
        firsts.setdefault(lane_of(vehicle), vehicle)
    return list(firsts.values()) or waiting[:1]
