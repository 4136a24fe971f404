"""`analytic`: the optimum in closed-form arcs, for any sequence of active constraints."""

from __future__ import annotations

from numpy.linalg import LinAlgError

from analytic.answer import solution
from analytic.assembly import Assembly
from analytic.extremes import extreme_motion
from analytic.plan import Plan
from analytic.rivals import rival_starts
from analytic.search import Search
from analytic.strategies import local_optimum
from analytic.task import Task
from analytic.violations import violations
from ocp.feasibility import prove_infeasible
from ocp.problem import Problem
from ocp.solution import NO_OPTIMUM_AT_REST, Infeasibility, Solution

_ENDLESS = 1e3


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


def _cheapest(search: Search, found: Assembly) -> Assembly | None:
    """The best of the local minima over exit times; None if a cheaper one eludes the search."""
    known, resolution = [found.plan.end], found.plan.end / 200
    for start in rival_starts(found):
        for refined, sketch in enumerate(search.sketches(start)):
            seen = not refined and any(abs(sketch.end - end) < resolution for end in known)
            known.append(sketch.end)
            if seen or (refined and sketch.strained) or sketch.cost > 1.1 * found.cost:
                break
            if rival := search.from_sketch(sketch, refined):
                found = min(found, rival, key=lambda assembly: assembly.cost)
                break
        else:
            if sketch.cost < (1 - 1e-4) * found.cost:
                return None
    return found


def _runs_away(found: Assembly) -> bool:
    """With γ = 0, the conditions of a free exit also hold in the limit of an endless last arc."""
    task, plan = found.task, found.plan
    if task.gamma or task.exit_time is not None or plan.pinned or plan.in_contact:
        return False
    return plan.end > _ENDLESS * (task.time + max(plan.stages[-1].start, task.opening))


def _why_not(task: Task) -> str:
    reason = "found no sequence of arcs that meets the optimality conditions"
    if task.gamma or task.v_min or task.exit_time is not None or task.exit_speed:
        return f"{reason}; use collocation"
    return f"{reason}; {NO_OPTIMUM_AT_REST}"


def optimum(search: Search, start: Plan | None = None) -> tuple[Solution, Plan | None]:
    """Solve the search's task, from `start` if given. The plan can start the next solve."""
    task = search.task
    if (task.exit_time or task.earliest_exit) and (extreme := _only_motion(task)):
        return extreme, None
    try:
        found = local_optimum(search, start)
        if isinstance(found, Assembly):
            found = None if _runs_away(found) else _cheapest(search, found)
    except (ArithmeticError, LinAlgError) as error:
        search.steps.append(f"the arithmetic broke down: {error}")
        found = None
    if isinstance(found, Infeasibility):
        return Solution.infeasible(found, tuple(search.steps)), None
    if found is not None:
        return solution(found, search.steps), found.plan
    return Solution("failed", _why_not(task), steps=tuple(search.steps)), None


def solve_analytic(problem: Problem) -> Solution:
    """The optimum with its costates and multipliers, or `failed`: never an unverified answer."""
    if refusal := declined(problem):
        return refusal
    if proof := prove_infeasible(problem):
        return Solution.infeasible(proof)
    return optimum(Search(Task(problem)))[0]
