"""Planning a stream: one vehicle after another, each let in as soon as it safely can be.

Every lane is a queue. Its first vehicle is ready once it is clear of its leader, and vehicles
enter in the order in which they become ready, ties in order of arrival. So a blocked lane holds up
no other, and nobody waits for ever for a gap in the crossing traffic. Entries never go back in
time: the crossing order is the order of the actual entries, as the paper has it.
"""

from __future__ import annotations

import heapq
import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from compare.traffic.crossing import Crossing, Failure, fuel_used
from compare.traffic.hold import clear_of_crossing, clear_of_leader
from compare.traffic.planner import Planner
from ocp.coordinator import Coordinator
from ocp.problem import Problem
from ocp.scenario import Scenario, Vehicle

# Full braking knows nothing of a user's own constraints. A vehicle that gets no plan tries again
# with these shares of the control zone added to its margin.
_WIDER = (0.0, 1 / 16, 1 / 4)

_BLOCKED = (
    "its leader exits at a standstill and, keeping that speed, blocks the lane; "
    "raise time_weight or v_min"
)

Lane = tuple[str, int]


class _Waiting(NamedTuple):
    number: int
    vehicle: Vehicle
    entry_speed: float

    def entering(self, time: float) -> Vehicle:
        return self.vehicle.model_copy(update={"entry_time": time, "entry_speed": self.entry_speed})


class Stream:
    """Iterating plans the vehicles, and yields what became of each in crossing order.

    `terms` are further fields of every `Problem`: a user's running cost and path constraints.
    """

    def __init__(
        self,
        settings: Scenario,
        arrivals: Sequence[Vehicle],
        planner: Planner,
        margin: float,
        terms: Mapping[str, Any],
    ) -> None:
        self._coordinator, self._planner, self._terms = Coordinator(settings), planner, terms
        self._margins = [margin + share * settings.intersection.control_zone for share in _WIDER]
        self._last_entry = -math.inf
        self._queues: dict[Lane, deque[_Waiting]] = {}
        for number, vehicle in enumerate(sorted(arrivals, key=lambda v: v.entry_time)):
            queue = self._queues.setdefault((vehicle.approach, vehicle.lane), deque())
            queue.append(_Waiting(number, vehicle, clipped_speed(settings, vehicle)))

    def __iter__(self) -> Iterator[Crossing | Failure]:
        ready = sorted(map(self._first_of, self._queues))
        while ready:
            time, _, lane = heapq.heappop(ready)
            yield self._let_in(self._queues[lane].popleft(), time)
            if self._queues[lane]:
                heapq.heappush(ready, self._first_of(lane))

    def _first_of(self, lane: Lane) -> tuple[float, int, Lane]:
        first = self._queues[lane][0]
        problem = self._problem(first, first.vehicle.entry_time)
        return clear_of_leader(problem, self._margins[0]), first.number, lane

    def _problem(self, waiting: _Waiting, entry: float) -> Problem:
        problem = self._coordinator.problem_for(waiting.entering(entry))
        return replace(problem, **self._terms) if any(self._terms.values()) else problem

    def _entries(self, waiting: _Waiting, ready: float) -> Iterator[tuple[float, str, float]]:
        """Ever later entries to try, each with what last put it off and its margin."""
        entry = max(ready, self._last_entry)
        cause, tried = "order" if entry > ready else "leader", -math.inf
        for attempt, margin in enumerate(self._margins):
            problem = self._problem(waiting, entry)
            if attempt and (later := clear_of_leader(problem, margin)) > entry:
                entry, cause = later, "leader"
            if (later := clear_of_crossing(problem, margin)) > entry:
                entry, cause = later, "crossing"
            if entry == math.inf:
                return
            if entry > tried:
                yield (tried := entry), cause, margin

    def _let_in(self, waiting: _Waiting, ready: float) -> Crossing | Failure:
        arrival, seconds, trouble = waiting.vehicle, 0.0, None
        if ready == math.inf:
            return Failure(arrival.id, _BLOCKED)
        for entry, cause, margin in self._entries(waiting, ready):
            plan = self._planner.plan(self._problem(waiting, entry))
            seconds, trouble = seconds + plan.seconds, trouble or plan.trouble
            if (answer := plan.answer) is None:
                continue
            assert answer.trajectory is not None
            self._coordinator.admit(waiting.entering(entry), answer.trajectory)
            self._last_entry = entry
            return Crossing(
                arrival=arrival,
                trajectory=answer.trajectory,
                row=replace(answer.row, vehicle=arrival.id, seconds=seconds, steps=()),
                entry_speed=waiting.entry_speed,
                held_by=cause if entry > arrival.entry_time else None,
                margin=margin,
                alone=self._planner.time_alone(answer.problem),
                fuel=fuel_used(answer.trajectory),
                trouble=trouble,
                cross_check=self._planner.cross_check(answer),
            )
        return Failure(arrival.id, trouble or "", seconds)


def clipped_speed(settings: Scenario, vehicle: Vehicle) -> float:
    """Its entry speed, brought within its limits."""
    limits = settings.limits_of(vehicle)
    return min(max(vehicle.entry_speed, limits.get("v_min", 0.0)), limits.get("v_max", math.inf))
