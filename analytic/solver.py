"""`analytic`: the optimum in closed-form arcs, for any sequence of active constraints."""

from __future__ import annotations

from functools import cache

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


def _only_motion(task: Task) -> Solution | None:
    """The extreme motion, if the exit time leaves no other and it breaks no constraint."""
    extreme = extreme_motion(task, task.exit_time or task.earliest_exit)
    if extreme is None or extreme.trajectory is None:
        return None
    forced = task.exit_time is not None or extreme.arcs[0].kind in ("u_min", "v_min")
    return extreme if forced and not any(violations(task, extreme.trajectory)) else None


def optimum(search: Search, start: Plan | None = None) -> Solution:
    """Solve the search's task, from `start` if given."""
    task, steps = search.task, search.steps
    if (task.exit_time or task.earliest_exit) and (extreme := _only_motion(task)):
        return extreme
    in_time = task.exit_time is None or task.exit_time > task.opening
    if in_time and (found := search.directly(start)):
        return solution(found, steps)
    prove = cache(lambda: prove_unreachable(task.problem) if task.v_min >= 0 else None)
    if in_time:
        for refined, sketch in enumerate(search.sketches()):
            if (refined or sketch.strained) and prove():
                break
            if sketch.strained and task.pinned_to_leader:
                # No proof covers this pin, and a finer mesh seldom finds room that two did not.
                if refined:
                    break
            elif found := search.from_sketch(sketch, refined):
                return solution(found, steps)
    if proof := prove():
        return Solution.infeasible(proof, tuple(steps))
    reason = "found no sequence of arcs that meets the optimality conditions; use collocation"
    return Solution("failed", reason, steps=tuple(steps))


def solve_analytic(problem: Problem) -> Solution:
    """The optimum with its costates and multipliers, or `failed`: never an unverified answer."""
    if refusal := declined(problem):
        return refusal
    if proof := prove_infeasible(problem):
        return Solution.infeasible(proof)
    return optimum(Search(Task(problem)))
