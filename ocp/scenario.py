"""The scenario format: an intersection, its rules and the vehicles that cross it. SI units."""

from __future__ import annotations

from numbers import Real
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

MAX_VEHICLES = 10_000
MAX_KNOTS = 10_000
MAX_MAGNITUDE = 1e12

Approach = Literal["north", "south", "east", "west"]
_INITIALS = {"n": "north", "s": "south", "e": "east", "w": "west"}


def _spelt_out(approach: object) -> object:
    if not isinstance(approach, str):
        return approach
    word = approach.strip().lower()
    return _INITIALS.get(word, word)


def _number_as_text(name: object) -> object:
    return str(name) if type(name) is int else name


def _whole(number: object) -> object:
    """MATLAB, NumPy and a sweep all write the lane 1 as 1.0."""
    whole = isinstance(number, Real) and not isinstance(number, bool) and number % 1 == 0
    return int(number) if whole else number  # type: ignore[call-overload]


Number = Annotated[float, Field(strict=True, ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
Positive = Annotated[float, Field(strict=True, gt=0, le=MAX_MAGNITUDE)]
Negative = Annotated[float, Field(strict=True, ge=-MAX_MAGNITUDE, lt=0)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=MAX_MAGNITUDE)]
Name = Annotated[str, Field(min_length=1), BeforeValidator(_number_as_text)]
Knots = Annotated[tuple[tuple[NonNegative, Number], ...], Field(min_length=1, max_length=MAX_KNOTS)]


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
    """One of a scenario's vehicles. With `acceleration` its motion is given, not planned."""

    id: Name
    entry_time: Number
    entry_speed: NonNegative
    approach: Annotated[Approach, BeforeValidator(_spelt_out)] = "north"
    lane: Annotated[int, Field(ge=0, strict=True), BeforeValidator(_whole)] = 0
    exit_time: Number | None = None
    exit_speed: NonNegative | None = None
    earliest_merge: Number | None = None
    earliest_exit: Number | None = None
    acceleration: Knots | None = None
    entry_acceleration: Number = 0.0
    merge_speed_max: Positive | None = None
    time_weight: NonNegative | None = None
    limits: Limits = Limits()


class Scenario(_Table):
    """A scenario file's content. Settings for a stream of traffic are one without vehicles.

    The types here check each key alone; `load_scenario` also checks them against each other.
    """

    name: Name = "scenario"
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
