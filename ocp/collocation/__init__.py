"""Direct collocation of the full problem with CasADi, which is imported on the first solve."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ocp.collocation.joint.plan import JointPlan
from ocp.collocation.options import Options
from ocp.problem import Problem
from ocp.solution import Solution

if TYPE_CHECKING:
    from ocp.scenario import Scenario

__all__ = ["JointPlan", "Options", "solve_collocation", "solve_joint"]


def solve_collocation(problem: Problem, options: Options | None = None) -> Solution:
    """Solve one vehicle's problem, with any extension, to the tolerance of `options`.

    A `solved` answer keeps every constraint to 1e-6 at all times. `infeasible` comes with a proof.
    """
    from ocp.collocation.solver import solve

    return solve(problem, options or Options())


def solve_joint(
    scenario: Scenario, options: Options | None = None, *, search_order: bool = False
) -> JointPlan:
    """Minimise the summed cost of a scenario's vehicles in one NLP, in their order of entry.

    It starts from the plans made one at a time and is never dearer than they are. With
    `search_order`, for up to 6 vehicles, any crossing order that keeps each lane's is allowed.
    """
    from ocp.collocation.joint.solver import solve_together

    return solve_together(scenario, options or Options(), search_order)
