"""A `Problem` as the arc machinery sees it: local time, natural sizes, the leader prepared."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from analytic.following import Following
from ocp.curve import Array, Curve
from ocp.problem import Problem

# Tolerances are fractions of the problem's own sizes, so they mean the same in any units.
POSITION_TOLERANCE = 5e-12
TOLERANCE = 2e-10


class Task:
    """Times are seconds since entry.

    Algorithm 1 also solves problems whose exit is `pinned_to_leader`, where the rear-end
    constraint holds with equality at the exit, and which ignore it on the way (`keeps_gap`).
    """

    def __init__(
        self, problem: Problem, *, pinned_to_leader: bool = False, keeps_gap: bool = True
    ) -> None:
        self.problem = problem
        self.line, self.distance = problem.control_zone, problem.distance
        self.gamma, self.phi = problem.time_weight, problem.reaction_time
        self.v0, self.exit_speed = problem.entry_speed, problem.exit_speed
        self.v_min, self.v_max = problem.v_min, problem.v_max
        self.u_min, self.u_max = problem.u_min, problem.u_max
        self.exit_time = problem.since_entry(problem.exit_time)
        self.earliest_exit = max(problem.since_entry(problem.earliest_exit) or 0.0, 0.0)
        self.opening = problem.lateral_delay or 0.0
        self.pinned_to_leader = pinned_to_leader
        self.keeps_gap = keeps_gap and problem.leader is not None
        self.speed = max(
            self.v0,
            self.exit_speed or 0.0,
            min(self.v_max, math.sqrt(math.sqrt(self.gamma) * self.distance)),
            self.distance / (self.exit_time or math.inf),
        ) or self.distance / (max(self.opening, self.earliest_exit) or 1.0)
        self.time = self.distance / self.speed

    @cached_property
    def limit(self) -> Curve:
        """ℓ, the leader's position less the standstill gap."""
        limit = self.problem.rear_end_limit()
        assert limit is not None
        return limit

    @cached_property
    def _leader_rates(self) -> tuple[Curve, Curve]:
        speed = self.limit.derivative()
        return speed, speed.derivative()

    def leader_at(self, t: float) -> tuple[float, float, float]:
        """ℓ, ℓ' and ℓ''."""
        i, (speed, acceleration) = self.limit.index(t), self._leader_rates
        return self.limit.pieces[i].at(t), speed.pieces[i].at(t), acceleration.pieces[i].at(t)

    def leader_rides(self, speed: float, t: float) -> bool:
        """Whether the leader has about this speed; good enough for a guess."""
        return abs(self._leader_rates[0](t) - speed) < 1e-3 * self.speed

    @cached_property
    def following(self) -> Following:
        return Following(self.limit, self.phi, self.distance)

    @cached_property
    def leader_grid(self) -> Array:
        """The leader's breakpoints, and an instant each φ while the transients they cause last."""
        times = []
        for start, end, _, decay, _, _ in self.limit.pieces:
            # A transient lasts longer the more vehicles have passed it on.
            span = (end - start) / self.phi if self.phi else 1.0
            after = math.ceil(min(span, 30 + 2 * len(decay)))
            times += [start + self.phi * k for k in range(max(after, 1))]
            if after < span < math.inf:
                times += [end - self.phi * k for k in range(min(int(span - after), 30), 0, -1)]
        return np.array(times)

    @cached_property
    def leader_kinks(self) -> list[float]:
        """When a follower feels each of the leader's breakpoints, the sharpest first."""
        u, step = self._leader_rates[1], self.time / 20
        starts = [piece.start for piece in u.pieces[1:]]
        starts.sort(key=lambda t: -abs(u(max(t - step, 0.0)) - 2 * u(t) + u(t + step)))
        return [t + self.phi for t in starts]

    def control_size(self, limit: float) -> float:
        """The scale of u at this limit. On a saturated arc, w can be far larger."""
        return max(self.speed / self.time, abs(limit))

    def clip(self, w: float) -> float:
        """The control for w = −λv."""
        return self.u_max if w > self.u_max else self.u_min if w < self.u_min else w
