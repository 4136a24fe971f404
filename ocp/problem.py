"""One vehicle's optimal control problem.

    minimise    ∫ γ + u²/2 dt  from entry t0 to exit T
    subject to  p' = v,  v' = u,  p(t0) = 0,  v(t0) = v0,  p(T) = D = L + S
                v_min ≤ v ≤ v_max,  u_min ≤ u ≤ u_max
                p + φ·v + δ0 ≤ p_leader        (rear-end, at all times)
                p(earliest_merge) ≤ L          (lateral)
                T ≥ earliest_exit

This is the model of Zhang and Cassandras. `Problem.extensions` names what a problem adds to it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

from ocp.curve import Curve
from ocp.errors import InputError
from ocp.trajectory import Trajectory

Term = Callable[[Any, Any, Any, Any], Any]
"""f(t, p, v, u), t on the scenario's clock. Called with arrays and with symbols."""


class PathConstraint(NamedTuple):
    """A user's own constraint: excess(t, p, v, u) ≤ 0 at all times."""

    name: str
    excess: Term


@dataclass(frozen=True)
class Problem:
    """SI units, times on the scenario's clock. No limit is infinite; no condition is None."""

    control_zone: float
    merging_zone: float
    time_weight: float
    entry_time: float
    entry_speed: float
    v_min: float = 0.0
    v_max: float = math.inf
    u_min: float = -math.inf
    u_max: float = math.inf
    reaction_time: float = 0.0
    standstill_gap: float = 0.0
    leader: Trajectory | None = None
    exit_time: float | None = None
    exit_speed: float | None = None
    earliest_merge: float | None = None
    earliest_exit: float | None = None
    resistance: tuple[float, float, float] = (0.0, 0.0, 0.0)
    fuel_weight: float = 0.0
    jerk_weight: float = 0.0
    jerk_max: float = math.inf
    entry_acceleration: float = 0.0
    merge_speed_max: float = math.inf
    running_cost: Term | None = None
    path_constraints: tuple[PathConstraint, ...] = ()

    def __post_init__(self) -> None:
        # Plain floats: NumPy's scalars are slow one at a time, and CasADi warns about them.
        for name, value in list(vars(self).items()):
            if value is not None and type(value) is not float and isinstance(value, Real):
                object.__setattr__(self, name, value := float(value))
            if type(value) is float and math.isnan(value):
                raise InputError(f"{name}: is NaN; give a number")

    @property
    def distance(self) -> float:
        """D = L + S."""
        return self.control_zone + self.merging_zone

    @property
    def has_jerk(self) -> bool:
        """Whether u is continuous and starts at `entry_acceleration`."""
        return self.jerk_weight > 0 or self.jerk_max < math.inf

    @property
    def extensions(self) -> list[str]:
        """The keys that take this problem beyond the paper's model."""
        used = (
            ("dynamics.resistance", any(self.resistance)),
            ("objective.fuel_weight", self.fuel_weight > 0),
            ("objective.jerk_weight", self.jerk_weight > 0),
            ("limits.jerk_max", self.jerk_max < math.inf),
            ("merge_speed_max", self.merge_speed_max < self.v_max),
            ("running_cost", self.running_cost is not None),
            ("path_constraints", bool(self.path_constraints)),
        )
        return [key for key, present in used if present]

    def since_entry(self, time: float | None) -> float | None:
        """A time of the scenario's clock as seconds since entry."""
        return None if time is None else time - self.entry_time

    @property
    def lateral_delay(self) -> float | None:
        """Seconds since entry until the merging zone opens; None if it is open already."""
        delay = self.since_entry(self.earliest_merge)
        return delay if delay is not None and delay > 0 else None

    def rear_end_limit(self) -> Curve | None:
        """ℓ = p_leader − δ0 on [0, ∞) seconds since entry: the constraint is p + φ·v ≤ ℓ."""
        if self.leader is None:
            return None
        return self.leader.path_since(self.entry_time).shifted(higher=-self.standstill_gap)
