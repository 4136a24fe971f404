"""`analytic`: the optimum in closed-form arcs, for any sequence of active constraints."""

from __future__ import annotations

from analytic.answer import solution
from analytic.extremes import extreme_motion
from analytic.plan import Plan
from analytic.search import Search
from analytic.task import Task
from analytic.violations import violations
from ocp.feasibility import prove_infeasible, prove_unreachable
from ocp.problem import Problem
from ocp.solution import Solution


def declined(problem: Problem) -> Solution | None:
    """The answer to a problem that lies beyond the paper's model."""
    if keys := problem.extensions:
        return Solution("unsupported", f"no closed form covers {', '.join(keys)}; use collocation")
    return None


def optimum(search: Search, start: Plan | None = None) -> Solution:
    """Solve the search's task, from `start` if given."""
    task = search.task
    if end := task.exit_time or task.earliest_exit:
        extreme = extreme_motion(task, end, ["the exit time allows one motion only"])
        if extreme and extreme.trajectory and (task.exit_time or extreme.arcs[0].kind[2:] == "min"):
            if not any(violations(task, extreme.trajectory)):
                return extreme
    if found := search.directly(start):
        return solution(found, search.steps)
    for attempt, found in enumerate(search.by_first_pass()):
        if found:
            return solution(found, search.steps)
        if not attempt and (proof := prove_unreachable(task.problem)):
            return Solution.infeasible(proof, tuple(search.steps))
    reason = "found no sequence of arcs that meets the optimality conditions; use collocation"
    return Solution("failed", reason, steps=tuple(search.steps))


def solve_analytic(problem: Problem) -> Solution:
    """The optimum with its costates and multipliers, or `failed`: never an unverified answer."""
    if refusal := declined(problem):
        return refusal
    if proof := prove_infeasible(problem):
        return Solution.infeasible(proof)
    return optimum(Search(Task(problem)))
