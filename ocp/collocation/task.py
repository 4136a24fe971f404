"""A problem prepared for transcription, on seconds since entry."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ocp.collocation.leader import Leader
from ocp.collocation.model import Model, limits_of
from ocp.collocation.options import Options
from ocp.collocation.user_terms import traced, traced_constraints
from ocp.feasibility import exit_time_bounds
from ocp.problem import Problem


@dataclass(frozen=True, eq=False)
class Task:
    problem: Problem
    options: Options

    @cached_property
    def model(self) -> Model:
        """With every constraint that the problem has."""
        problem = self.problem
        return Model(
            self.options.scheme,
            self.options.degree,
            limits_of(problem),
            resistance=any(problem.resistance),
            jerk=bool(problem.has_jerk),
            fuel=bool(problem.fuel_weight > 0),
            running_cost=problem.running_cost and traced("running_cost", problem.running_cost),
            own=traced_constraints(problem.path_constraints),
        )

    @cached_property
    def leader(self) -> Leader | None:
        limit = self.problem.rear_end_limit()
        return None if limit is None else Leader(limit)

    @cached_property
    def extended(self) -> bool:
        return bool(self.problem.extensions)

    @property
    def slow_zone(self) -> bool:
        """Whether the merging zone has a speed limit of its own."""
        return bool(self.problem.merge_speed_max < self.problem.v_max)

    @property
    def entry(self) -> list[float]:
        """The state at the entry."""
        problem, speed = self.problem, self.problem.entry_speed
        r0, r1, r2 = problem.resistance
        acceleration = problem.entry_acceleration - r0 - speed * (r1 + r2 * speed)
        return [0.0, speed, acceleration][: self.model.order]

    @property
    def opening(self) -> float:
        """When the merging zone opens; 0 if it is open."""
        return self.problem.lateral_delay or 0.0

    @property
    def duration(self) -> float | None:
        """Of the trip, if it is fixed."""
        return self.problem.since_entry(self.problem.exit_time)

    @property
    def soonest(self) -> float:
        """The earliest exit that the problem states."""
        return max(self.problem.since_entry(self.problem.earliest_exit) or 0.0, 0.0)

    def walled_in(self, duration: float) -> bool:
        """Whether the leader blocks an exit now, and is too slow for a small delay to help."""
        if self.leader is None or self.duration is not None:
            return False
        problem, leader = self.problem, self.leader
        needed = problem.distance + problem.reaction_time * (problem.exit_speed or problem.v_min)
        short = needed - leader.limit(duration)
        return short > 0 and short > leader.speed(duration) * duration / 20

    @cached_property
    def window(self) -> tuple[float, float]:
        """Where to look for the exit time."""
        earliest, latest = (t - self.problem.entry_time for t in exit_time_bounds(self.problem))
        top = min(self.problem.v_max, self.problem.merge_speed_max)
        crossing = max(self.problem.merging_zone / top, 1e-4 * self.opening)
        earliest = max(earliest, self.soonest, self.opening + crossing, 1e-6)
        return earliest, max(latest, earliest)
