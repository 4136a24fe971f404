"""`analytic`: the optimum in closed-form arcs, for any sequence of active constraints."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

from numpy.linalg import LinAlgError

from analytic.answer import solution
from analytic.assembly import Assembly
from analytic.extremes import extreme_motion
from analytic.guesses import unconstrained
from analytic.plan import Plan
from analytic.rivals import rival_starts
from analytic.search import Search
from analytic.sketching import first_exit_time
from analytic.task import Task
from analytic.violations import violations
from ocp.feasibility import prove_infeasible, prove_unreachable
from ocp.problem import Problem
from ocp.solution import Infeasibility, Solution

_FIXED_TIMES = 10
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


def _local_optimum(search: Search, start: Plan | None) -> Assembly | Infeasibility | None:
    task = search.task
    in_time = task.exit_time is None or task.exit_time > task.opening
    if in_time and (found := search.directly(start)):
        return found
    prove = cache(lambda: prove_unreachable(task.problem))
    for refined, sketch in enumerate(search.sketches() if in_time else ()):
        if (refined or sketch.strained) and prove():
            break
        if sketch.strained and task.pinned_to_leader:
            # No proof covers this pin, and a finer mesh seldom finds room that two did not.
            if refined:
                break
        elif found := search.from_sketch(sketch, refined):
            return found
    return prove()


def _through_fixed_times(search: Search) -> Assembly | None:
    """The last resort for a free exit time: bisect on d cost / dT, and release the exit each time.

    The first pass only estimates that slope. A solve at a fixed time is slower, but exact.
    """
    task, problem = search.task, search.task.problem
    end = first_exit_time(task, unconstrained(task).end)
    low, high = max(task.opening, task.earliest_exit), math.inf
    for _ in range(_FIXED_TIMES):
        fixed = Task(replace(problem, exit_time=problem.entry_time + end))
        found = prove_infeasible(fixed.problem) or _local_optimum(Search(fixed), None)
        if found is None:
            break
        if isinstance(found, Assembly):
            search.steps.append(f"exit fixed {end:.6g} s after entry: {found.plan.describe()}")
            if released := search.mend(found.plan, 8):
                return released
        too_late = isinstance(found, Assembly) and found.exit.rho > 0
        low, high = (low, end) if too_late else (end, high)
        end = (low + high) / 2 if high < math.inf else 1.2 * end
    return None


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


def _best(search: Search, start: Plan | None) -> Assembly | Infeasibility | None:
    task, found = search.task, _local_optimum(search, start)
    if found is None and task.gamma and task.exit_time is None and not task.pinned_to_leader:
        found = _through_fixed_times(search)
    if not isinstance(found, Assembly):
        return found
    return None if _runs_away(found) else _cheapest(search, found)


def _why_not(task: Task) -> str:
    reason = "found no sequence of arcs that meets the optimality conditions"
    if task.gamma or task.v_min or task.exit_time is not None or task.exit_speed:
        return f"{reason}; use collocation"
    return (
        f"{reason}; with time_weight = 0 a vehicle that is ever at rest has no optimum, since a "
        "slower trip is always cheaper; set time_weight above 0"
    )


def optimum(search: Search, start: Plan | None = None) -> tuple[Solution, Plan | None]:
    """Solve the search's task, from `start` if given. The plan can start the next solve."""
    task = search.task
    if (task.exit_time or task.earliest_exit) and (extreme := _only_motion(task)):
        return extreme, None
    try:
        found = _best(search, start)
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
