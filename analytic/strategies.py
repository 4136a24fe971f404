"""Where the search starts: the unconstrained motion, the first pass, or solves at fixed exits."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

from analytic.assembly import Assembly
from analytic.guesses import unconstrained
from analytic.plan import Plan
from analytic.search import Search
from analytic.sketching import first_exit_time
from analytic.task import Task
from ocp.feasibility import prove_infeasible, prove_unreachable
from ocp.problem import Problem
from ocp.solution import Infeasibility

Found = Assembly | Infeasibility | None

_BISECTIONS = 10


def local_optimum(search: Search, start: Plan | None) -> Found:
    """A verified plan, or a proof that there is none, or None."""
    task, found = search.task, _from_first_pass(search, start)
    if found is None and task.gamma and task.exit_time is None and not task.pinned_to_leader:
        return _through_fixed_times(search)
    return found


def _from_first_pass(search: Search, start: Plan | None) -> Found:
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


def _held(problem: Problem) -> Found:
    """The optimum of a problem whose exit time is fixed."""
    if proof := prove_infeasible(problem) or prove_unreachable(problem):
        return proof
    return _from_first_pass(Search(Task(problem)), None)


def _through_fixed_times(search: Search) -> Assembly | None:
    """Bisect on d cost / dT, and release the exit each time.

    The first pass only estimates that slope. A solve at a fixed time is slower, but exact.
    """
    task, problem = search.task, search.task.problem
    end = first_exit_time(task, unconstrained(task).end)
    low, high = max(task.opening, task.earliest_exit), math.inf
    for _ in range(_BISECTIONS):
        if (found := _held(replace(problem, exit_time=problem.entry_time + end))) is None:
            break
        if isinstance(found, Assembly):
            search.steps.append(f"exit fixed {end:.6g} s after entry: {found.plan.describe()}")
            if released := search.mend(found.plan, 8):
                return released
        too_late = isinstance(found, Assembly) and found.exit.rho > 0
        low, high = (low, end) if too_late else (end, high)
        end = (low + high) / 2 if high < math.inf else 1.2 * end
    return None
