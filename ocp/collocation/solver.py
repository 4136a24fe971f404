"""The `collocation` solver: prove infeasibility, or descend from every promising exit time."""

from __future__ import annotations

import time

from ocp.collocation import structure
from ocp.collocation.descent import Answer, Descent
from ocp.collocation.log import GaveUp, Log
from ocp.collocation.model import REAR_END
from ocp.collocation.motion import Motion, as_curve
from ocp.collocation.options import Options
from ocp.collocation.prices import nlp_multipliers
from ocp.collocation.steering import first_guess, rival_exits
from ocp.collocation.task import Task
from ocp.feasibility import prove_infeasible, prove_unreachable
from ocp.problem import Problem
from ocp.solution import NO_OPTIMUM_AT_REST, Costates, Infeasibility, Solution

_MAX_RIVALS = 4
_MAX_HINTS = 2


def _descend(task: Task, log: Log) -> Answer | Infeasibility:
    descent, asked = Descent(task, *first_guess(task), log), False
    while (answer := descent.step()) is None:
        if descent.give and not asked:
            asked = True
            if proof := prove_unreachable(task.problem):
                return proof
    return answer


def _challenge(task: Task, best: Answer, duration: float, log: Log) -> Answer:
    """Descend from another exit time, until that leads back to the best one or ends."""
    log.steps.append(f"trying an exit after {duration:.6f} s")
    known = best.found.motion.duration
    descent = Descent(task, *first_guess(task, duration), log)
    try:
        while (answer := descent.step()) is None:
            if abs(descent.motion.duration - known) < abs(duration - known) / 2:
                return best
    except GaveUp:
        # An unfinished search is a failure in the paper's model; beyond it the optimum is local.
        if not task.extended:
            log.seconds_left()
        return best
    return answer if answer.cost < best.cost else best


def _globalise(task: Task, best: Answer, log: Log) -> Answer:
    """Only a leader or a fixed exit speed gives the cost several minima over the exit time.

    Beyond the paper's model the rivals come from no bound, and are only hints.
    """
    following = REAR_END in best.found.rows and best.found.rows[REAR_END].active.any()
    unimodal = not following and (task.problem.exit_speed is None or task.extended)
    if task.duration is not None or unimodal:
        return best
    rivals = rival_exits(task, best.found, best.adjoint, best.cost)
    for duration in rivals[: _MAX_HINTS if task.extended else _MAX_RIVALS]:
        best = _challenge(task, best, duration, log)
    return best


def _check_attained(problem: Problem, motion: Motion) -> None:
    """If time costs nothing, a vehicle at rest short of the exit moves off ever more slowly."""
    priced = problem.time_weight or problem.fuel_weight or problem.resistance[0]
    own = problem.running_cost or problem.path_constraints
    if priced or own or problem.exit_time is not None or problem.exit_speed or problem.v_min:
        return
    p, v = motion.chain[0][:, 0], motion.chain[1][:, 0]
    if (v[p < problem.distance - problem.merging_zone / 100] <= 1e-5 * problem.entry_speed).any():
        raise GaveUp(NO_OPTIMUM_AT_REST)


def _solution(task: Task, answer: Answer, log: Log) -> Solution:
    found, dual = answer.found, answer.dual
    multipliers = dual.multipliers() if dual else nlp_multipliers(task, found)
    waits = multipliers.lateral * task.problem.distance > 1e-6 * found.numbers.cost
    return Solution(
        "solved",
        trajectory=answer.trajectory,
        cost=answer.cost,
        arcs=structure.arcs(task, structure.stretches(task, found), found.motion.duration, waits),
        multipliers=multipliers,
        costates=Costates(*(as_curve(found.mesh.nodes, b) for b in answer.adjoint.chain[::-1])),
        steps=tuple(log.steps),
        build_seconds=log.build_seconds,
        details={"intervals": found.mesh.count, **log.counts, "gap": answer.gap},
    )


def solve(problem: Problem, options: Options) -> Solution:
    task, log = Task(problem, options), Log(time.perf_counter() + options.time_limit)
    if proof := prove_infeasible(problem):
        return Solution.infeasible(proof)
    try:
        answer = _descend(task, log)
        if isinstance(answer, Infeasibility):
            return Solution.infeasible(answer, tuple(log.steps))
        answer = _globalise(task, answer, log)
        _check_attained(problem, answer.found.motion)
        return _solution(task, answer, log)
    except GaveUp as reason:
        steps = tuple(log.steps)
        return Solution("failed", str(reason), steps=steps, build_seconds=log.build_seconds)
