"""The shape of an NLP, as opposed to its numbers. Problems of one `Model` share one NLP."""

from __future__ import annotations

import math
from itertools import combinations_with_replacement
from typing import Literal, NamedTuple

from ocp.problem import Problem

REAR_END = "rear_end"
COASTING = "coasting"
# The least share of its length that an interval keeps in one solve.
SHRINK = 0.1

Start = Literal["exact", "near", "far"]
"""How far from its optimum an NLP is expected to start."""


class Model(NamedTuple):
    """What is present in the transcription.

    limits:       the built-in path constraints that are imposed.
    free_times:   how many instants the NLP chooses: the exit, the start of a slow merging zone.
    free_gate:    whether the latter is one of them.
    elastic:      whether path constraints may give way at a price.
    running_cost: the user's term, serialised, so that equal expressions are equal keys.
    own:          (name, serialised excess) of the user's path constraints.
    """

    scheme: str
    degree: int
    limits: tuple[str, ...] = ()
    free_times: int = 0
    free_gate: bool = False
    elastic: bool = False
    resistance: bool = False
    jerk: bool = False
    fuel: bool = False
    running_cost: str | None = None
    own: tuple[tuple[str, str], ...] = ()

    @property
    def start(self) -> Start:
        """The first guess is the optimum of the paper's model without path constraints."""
        terms = self.resistance, self.jerk, self.fuel, self.running_cost, self.own
        if self.elastic or self.free_gate or any(terms):
            return "far"
        return "near" if self.limits else "exact"

    @property
    def bounds(self) -> tuple[str, ...]:
        """The limits that are bounds on variables, which cost less than rows."""
        direct = not (self.resistance or self.jerk or self.elastic)
        return tuple(kind for kind in self.limits if direct and kind in ("u_min", "u_max"))

    @property
    def order(self) -> int:
        """Length of the chain of integrators: (p, v), or (p, v, v') with jerk."""
        return 2 + self.jerk

    @property
    def position_degree(self) -> int:
        return self.degree - 1 + self.order

    @property
    def states(self) -> int:
        return self.order + self.free_times

    @property
    def width(self) -> int:
        """Variables in one interval."""
        return self.states + self.degree + self.fuel * (self.position_degree - 1) + self.elastic

    @property
    def monomials(self) -> list[tuple[int, ...]]:
        """The products of free times, up to the second degree, in the leader's expansion."""
        times = range(self.free_times)
        return [term for n in range(3) for term in combinations_with_replacement(times, n)]


class Numbers(NamedTuple):
    """The parameters of one interval. Variables are in units of `length` and `time`."""

    length: float
    time: float
    cost: float
    give: float
    time_weight: float
    reaction_time: float
    v_min: float
    u_min: float
    u_max: float
    jerk_max: float
    r0: float
    r1: float
    r2: float
    fuel_weight: float
    jerk_weight: float
    v_max: float
    start: float
    duration: float

    @classmethod
    def of(cls, problem: Problem, length: float, time: float, cost: float, give: float) -> Numbers:
        """With the last three, which vary along the mesh, for an empty interval at the entry."""
        limits = (problem.u_min, problem.u_max, problem.jerk_max, problem.v_max)
        u_min, u_max, jerk_max, v_max = (x if math.isfinite(x) else 0.0 for x in limits)
        return cls(
            *(length, time, cost, give),
            *(problem.time_weight, problem.reaction_time, problem.v_min, u_min, u_max, jerk_max),
            *problem.resistance,
            *(problem.fuel_weight, problem.jerk_weight, v_max, problem.entry_time, 0.0),
        )


def limits_of(problem: Problem) -> tuple[str, ...]:
    """The built-in path constraints that the problem has."""
    present = (
        ("v_min", True),
        ("v_max", min(problem.v_max, problem.merge_speed_max) < math.inf),
        ("u_min", problem.u_min > -math.inf),
        ("u_max", problem.u_max < math.inf),
        ("jerk_min", problem.jerk_max < math.inf),
        ("jerk_max", problem.jerk_max < math.inf),
        (REAR_END, problem.leader is not None),
    )
    return tuple(kind for kind, there in present if there)
