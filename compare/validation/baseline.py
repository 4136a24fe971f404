"""The motion that the rows are measured from: the optimum, or coasting where there is none."""

from __future__ import annotations

import math

from ocp.curve import Array, Curve, Piece
from ocp.problem import Problem
from ocp.trajectory import Trajectory

Motion = dict[str, Array]
"""p, v and u on one grid of times."""


def drag(problem: Problem, v: Array) -> Array:
    """The resistance r(v) in v' = u − r(v)."""
    r0, r1, r2 = problem.resistance
    return r0 + v * (r1 + v * r2)


class Baseline:
    """A motion on [0, ∞) seconds since entry that keeps its last acceleration past its exit."""

    def __init__(self, problem: Problem, optimum: Trajectory | None = None) -> None:
        self.problem, self.optimum = problem, optimum
        if optimum is None:
            p = [Piece(0.0, math.inf, (0.0, problem.entry_speed))]
            v = [p[0].derivative()]
        else:
            end = optimum.duration
            last = (optimum.p(end), optimum.exit_speed, optimum.v.derivative()(end) / 2)
            onward = Piece(end, math.inf, last)
            p, v = [*optimum.p.pieces, onward], [*optimum.v.pieces, onward.derivative()]
        self._p, self._v = Curve(p), Curve(v)
        self._acceleration = self._v.derivative()
        self.breakpoints = self._v.breakpoints[:-1]

    def __call__(self, t: Array) -> Motion:
        v = self._v(t)
        return {"p": self._p(t), "v": v, "u": self._acceleration(t) + drag(self.problem, v)}
