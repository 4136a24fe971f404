"""Direct collocation of the full problem with CasADi, which is imported on the first solve."""

from __future__ import annotations

from ocp.collocation.options import Options
from ocp.problem import Problem
from ocp.solution import Solution

__all__ = ["Options", "solve_collocation"]


def solve_collocation(problem: Problem, options: Options | None = None) -> Solution:
    """Solve one vehicle's problem, with any extension, to the tolerance of `options`.

    A `solved` answer keeps every constraint to 1e-6 at all times. `infeasible` comes with a proof.
    """
    from ocp.collocation.solver import solve

    return solve(problem, options or Options())
