"""Joint plans under the harness: each vehicle's audit, the stream's, and the price of planning
one at a time, all from recomputed costs."""

from __future__ import annotations

import time
from collections.abc import Sequence
from functools import partial
from typing import Any

from compare.answers import Answer, assess
from compare.certificate import GAP_TOLERANCE
from compare.solvers import settings_of
from compare.traffic.stream_audit import audit_stream
from compare.verdicts import judge
from ocp.coordinator import given_motion
from ocp.scenario import Scenario
from ocp.solution import Solution, Solver

__all__ = ["judge_joint", "plan_jointly"]


def plan_jointly(scenario: Scenario, name: str, solver: Solver, search_order: bool) -> list[Answer]:
    """An answer for each vehicle, with the whole plan's figures in its row's `joint`.

    `solver` is a collocation solver from `find_solver`. The call's time is shared out evenly.
    """
    from ocp.collocation import solve_joint

    assert isinstance(solver, partial)
    started = time.perf_counter()
    plan = solve_joint(scenario, solver.keywords["options"], search_order=search_order)
    seconds = (time.perf_counter() - started) / len(plan.separate)

    def audited(vehicle: Any, problem: Any, solution: Solution) -> Answer:
        labels = {"name": name, "scenario": scenario.name, "vehicle": vehicle.id}
        answer = assess(problem, solution, seconds, bound=False, **labels)
        return answer.noting(settings=settings_of(solver))

    alone = {entry[0].id: audited(*entry) for entry in plan.separate}
    if plan.status != "solved":
        failure = Solution("failed", f"joint planning: {plan.reason}")
        return [
            audited(vehicle, problem, failure) if solution.trajectory else alone[vehicle.id]
            for vehicle, problem, solution in plan.separate
        ]
    together = {entry[0].id: audited(*entry) for entry in plan.plans}
    conflicts = _conflicts(scenario, together)
    cost = sum(answer.row.cost or 0.0 for answer in together.values())
    comparable = all(alone[key].usable for key in together)
    separate = sum(alone[key].row.cost or 0.0 for key in together) if comparable else None
    figures = {
        "cost": cost,
        "separate_cost": separate,
        "price": None if separate is None else separate - cost,
        "order": list(together),
        "orders_tried": plan.orders_tried,
        "conflicts": [str(conflict) for conflict in conflicts],
    }
    for conflict in conflicts:
        for key in {conflict.first, conflict.second} & together.keys():
            together[key] = together[key].noting(verdict="violates", reason=str(conflict))
    unplanned = [answer for key, answer in alone.items() if key not in together]
    return [*(answer.noting(joint=figures) for answer in together.values()), *unplanned]


def _conflicts(scenario: Scenario, planned: dict[str, Answer]) -> Sequence[Any]:
    """Over all pairs. Given motions keep their places in the order of entry."""
    by_id, waiting, plans = {v.id: v for v in scenario.vehicles}, iter(planned.items()), []
    for vehicle in scenario.in_crossing_order():
        motion = given_motion(vehicle)
        if vehicle.id in planned:
            key, answer = next(waiting)
            vehicle, motion = by_id[key], answer.trajectory
        if motion is not None:
            plans.append((vehicle, motion))
    # Nothing is planned around a vehicle that comes later, so a given one can run into others.
    conflicts = audit_stream(scenario, plans).conflicts
    return [conflict for conflict in conflicts if conflict.second in planned]


def judge_joint(answers: Sequence[Answer]) -> list[Answer]:
    """One verdict for the whole plan, whose optimum is local.

    It must be no dearer than planning one at a time, and its last vehicle, which holds nobody
    up, must be optimal on its own.
    """
    members = [answer for answer in answers if answer.row.joint]
    if not members or not (figures := members[0].row.joint):
        return list(answers)
    fields: dict[str, Any] = {"verdict": "optimal", "optimality": "local"}
    [last] = judge([members[-1].noting(solver="joint")], scan=False)
    allowance = GAP_TOLERANCE * max(1.0, figures["cost"])
    if not all(answer.usable for answer in members):
        fields = {"verdict": "undecided", "reason": "another vehicle of the plan fails its audit"}
    elif (figures["price"] or 0.0) < -allowance:
        fields = {"verdict": "suboptimal", "reason": "planning one at a time costs less"}
    elif (last.row.gap or 0.0) * max(1.0, last.row.cost or 0.0) > allowance:
        fields = {"verdict": "suboptimal", "reason": "the last vehicle alone could do better"}
    return [a.noting(**fields) if a.row.joint and a.usable else a for a in answers]
