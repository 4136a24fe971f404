"""The scenario format: an intersection, its rules and the vehicles that cross it. SI units."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Approach = Literal["north", "south", "east", "west"]
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[Number, Field(gt=0)]
Negative = Annotated[Number, Field(lt=0)]
NonNegative = Annotated[Number, Field(ge=0)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Intersection(_Table):
    control_zone: Positive
    merging_zone: Positive


class Objective(_Table):
    time_weight: NonNegative
    jerk_weight: NonNegative = 0.0
    fuel_weight: NonNegative = 0.0


class Limits(_Table):
    """None means no limit; for v_min it means 0; on a vehicle, the scenario's value."""

    v_min: NonNegative | None = None
    v_max: Positive | None = None
    u_min: Negative | None = None
    u_max: Positive | None = None
    jerk_max: Positive | None = None


class Safety(_Table):
    reaction_time: NonNegative
    standstill_gap: NonNegative


class Dynamics(_Table):
    resistance: tuple[NonNegative, NonNegative, NonNegative] = (0.0, 0.0, 0.0)


class Vehicle(_Table):
    id: str
    entry_time: Number
    entry_speed: NonNegative
    approach: Approach = "north"
    lane: Annotated[int, Field(ge=0, strict=True)] = 0
    exit_time: Number | None = None
    exit_speed: NonNegative | None = None
    earliest_merge: Number | None = None
    earliest_exit: Number | None = None
    acceleration: tuple[tuple[NonNegative, Number], ...] | None = None
    entry_acceleration: Number = 0.0
    merge_speed_max: Positive | None = None
    time_weight: NonNegative | None = None
    limits: Limits = Limits()


class Scenario(_Table):
    """A scenario file's content. Settings for a stream of traffic are one without vehicles."""

    name: str = "scenario"
    intersection: Intersection
    objective: Objective
    limits: Limits = Limits()
    safety: Safety
    dynamics: Dynamics = Dynamics()
    vehicles: tuple[Vehicle, ...] = ()

    def limits_of(self, vehicle: Vehicle) -> dict[str, float]:
        """The limits that are set for this vehicle, its own before the scenario's."""
        merged = [*vars(self.limits).items(), *vars(vehicle.limits).items()]
        return {key: value for key, value in merged if value is not None}

    def in_crossing_order(self) -> list[Vehicle]:
        """First in, first out; ties in file order."""
        return sorted(self.vehicles, key=lambda vehicle: vehicle.entry_time)
