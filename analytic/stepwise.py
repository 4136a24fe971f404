"""`stepwise`: Algorithm 1 of Zhang and Cassandras, with the corrected junction conditions.

P0 has no constraints. If its exit time breaks a bound, P1 pins the exit to that bound, and the
pin stays for good. Each later problem adds one violated constraint and starts from the last
answer. The result is optimal for the pinned problem, which need not be the problem posed.
"""

from __future__ import annotations

import math
from dataclasses import replace

from analytic import guesses
from analytic.plan import Plan
from analytic.search import Search
from analytic.solver import declined, optimum
from analytic.task import TOLERANCE, Task
from analytic.violations import violations
from ocp.feasibility import exit_time_bounds, prove_infeasible, prove_unreachable
from ocp.problem import Problem
from ocp.solution import Solution
from ocp.trajectory import Trajectory

_RELAXED = {
    "u_max": ("u_max", math.inf),
    "v_max": ("v_max", math.inf),
    "u_min": ("u_min", -math.inf),
    "v_min": ("v_min", -math.inf),
    "lateral": ("earliest_merge", None),
    "earliest_exit": ("earliest_exit", None),
}


class _Run:
    """One pass through the algorithm: the pin, the constraints added so far, and the steps."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.whole = problem, Task(problem)
        self.exit_time, self.to_leader, self.pin = problem.exit_time, False, ""
        self.added: set[str] = set()
        self.steps: list[str] = []
        self._plan: Plan | None = None

    def solve(self, step: str) -> Solution:
        relaxed = dict(value for name, value in _RELAXED.items() if name not in self.added)
        keeps_gap = "rear_end" in self.added
        leader = self.problem.leader if keeps_gap or self.to_leader else None
        problem = replace(self.problem, exit_time=self.exit_time, leader=leader, **relaxed)  # type: ignore[arg-type]
        task = Task(problem, pinned_to_leader=self.to_leader, keeps_gap=keeps_gap)
        if proof := prove_infeasible(problem):
            answer = Solution.infeasible(proof)
        else:
            start = self._plan if self.added else guesses.at_pin(task)
            answer, self._plan = optimum(Search(task), start)
        outcome = "no solution"
        if answer.trajectory is not None:
            kinds = " → ".join(arc.kind for arc in answer.arcs)
            outcome = (
                f"{kinds}; exit at {answer.trajectory.exit_time:.6g} s, cost {answer.cost:.7g}"
            )
        self.steps.append(f"{step}: {outcome}")
        return answer

    def pin_exit(self, motion: Trajectory) -> bool:
        """Pin a free exit time to the strictest bound that the motion breaks, if any."""
        problem, time = self.problem, motion.exit_time
        earliest, latest = exit_time_bounds(problem)
        bounds = {"its lower bound t^L": earliest}
        if problem.earliest_exit is not None:
            bounds["the earliest exit"] = problem.earliest_exit
        if problem.leader is not None:
            gap = problem.reaction_time * motion.exit_speed + problem.standstill_gap
            bounds["the leader's bound"] = problem.leader.time_at(problem.distance + gap)
        self.pin, bound = max(bounds.items(), key=lambda item: item[1])
        slack = TOLERANCE * motion.duration
        if time >= bound - slack:
            self.pin, bound = ("its upper bound t^U" if time > latest + slack else ""), latest
        self.to_leader = self.pin == "the leader's bound"
        if self.pin and not self.to_leader:
            self.exit_time = bound
        if self.pin.endswith(("t^L", "t^U")):
            # The paper goes straight to the extreme motion, which rides the limits.
            self.added |= {"u_max", "v_max", "u_min", "v_min"}
        return bool(self.pin)

    def give_up(self, answer: Solution) -> Solution:
        steps = tuple(self.steps)
        if proof := prove_unreachable(self.problem):
            return Solution.infeasible(proof, steps)
        reason = answer.reason
        if self.pin:
            proof = answer.proof
            if proof is None and not self.to_leader:
                proof = prove_unreachable(replace(self.problem, exit_time=self.exit_time))
            why = f" ({proof.explanation})" if proof else ""
            reason = (
                f"Algorithm 1 pins the exit time to {self.pin}, and then finds no solution{why}; "
                "analytic releases the pin"
            )
        return Solution("failed", reason, steps=steps)


def solve_stepwise(problem: Problem) -> Solution:
    """Algorithm 1's answer, with a line in `steps` for each problem it solves."""
    if refusal := declined(problem):
        return refusal
    if proof := prove_infeasible(problem):
        return Solution.infeasible(proof)
    run = _Run(problem)
    answer, number = run.solve("P0, no constraints"), 2
    if answer.trajectory and problem.exit_time is None and run.pin_exit(answer.trajectory):
        answer = run.solve(f"P1, exit pinned to {run.pin}")
    while answer.trajectory is not None:
        name = next(violations(run.whole, answer.trajectory), None)
        if name is None:
            return replace(answer, steps=tuple(run.steps))
        if name in run.added:
            answer = Solution("failed", f"{name} is violated even after it was added")
            break
        run.added.add(name)
        answer, number = run.solve(f"P{number}, {name} added"), number + 1
    return run.give_up(answer)
