"""The settings of the collocation solver."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral, Real
from typing import Literal, get_args

from ocp.errors import InputError

Scheme = Literal["radau", "legendre"]
Backend = Literal["ipopt", "fatrop"]

MAX_DEGREE = 9
MAX_INTERVALS = 4096


def _is_count(value: object, most: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and 1 <= int(value) <= most


def _is_positive(value: object) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf


def _as_fractions(mesh: object) -> tuple[float, ...] | None:
    """The mesh as a tuple, if it rises from 0 to 1."""
    try:
        fractions = tuple(map(float, mesh))  # type: ignore[call-overload]
    except (TypeError, ValueError):
        return None
    spans = 2 <= len(fractions) <= MAX_INTERVALS + 1 and (fractions[0], fractions[-1]) == (0, 1)
    return fractions if spans and all(a < b for a, b in pairwise(fractions)) else None


@dataclass(frozen=True)
class Options:
    """How to transcribe and solve. The defaults meet 1e-6 in cost and in every constraint.

    scheme:     the family of collocation points.
    degree:     collocation points in each interval; the control is a polynomial of one degree less.
    mesh:       the first mesh: a number of equal intervals, or fractions of the trip from 0 to 1.
    refine:     whether to refine that mesh until the tolerance is met.
    tolerance:  on the cost, relative to max(1, cost). Constraints hold to 1e-6 whatever it is.
    backend:    the NLP solver.
    time_limit: seconds for one call, after which the answer is `failed`.
    """

    scheme: Scheme = "radau"
    degree: int = 5
    mesh: int | Sequence[float] | None = None
    refine: bool = True
    tolerance: float = 1e-6
    backend: Backend = "ipopt"
    time_limit: float = 60.0

    def __post_init__(self) -> None:
        fractions = _as_fractions(self.mesh)
        rules = (
            ("scheme", self.scheme in get_args(Scheme), " or ".join(get_args(Scheme))),
            ("backend", self.backend in get_args(Backend), " or ".join(get_args(Backend))),
            ("degree", _is_count(self.degree, MAX_DEGREE), f"a whole number, 1 to {MAX_DEGREE}"),
            ("tolerance", _is_positive(self.tolerance), "a positive number such as 1e-6"),
            ("time_limit", _is_positive(self.time_limit), "a positive number of seconds"),
            (
                "mesh",
                self.mesh is None or fractions or _is_count(self.mesh, MAX_INTERVALS),
                f"1 to {MAX_INTERVALS} intervals, as a count or as fractions rising from 0 to 1",
            ),
        )
        for key, valid, remedy in rules:
            if not valid:
                raise InputError(f"{key} is {getattr(self, key)!r:.60}; use {remedy}")
        if fractions:
            object.__setattr__(self, "mesh", fractions)

    @property
    def fractions(self) -> tuple[float, ...]:
        """The nodes of the first mesh as fractions of the trip; empty if the solver chooses."""
        if self.mesh is None or isinstance(self.mesh, Sequence):
            return tuple(self.mesh or ())
        return tuple(k / self.mesh for k in range(self.mesh + 1))
