"""From a motion for every vehicle to a verified local optimum of their summed cost."""

from __future__ import annotations

import time

import numpy as np

from ocp.collocation import pricing, structure, transcription, verification
from ocp.collocation.joint import program
from ocp.collocation.joint.crossing import Crossing, Member, members
from ocp.collocation.joint.following import Part
from ocp.collocation.joint.plan import Plan
from ocp.collocation.log import GaveUp, Log
from ocp.collocation.mesh import Mesh, divided
from ocp.collocation.motion import Motion, interval_of
from ocp.collocation.options import MAX_INTERVALS, Options
from ocp.collocation.refinement import parts_for
from ocp.collocation.task import Task
from ocp.collocation.transcription import Pass
from ocp.curve import Array
from ocp.scenario import Scenario
from ocp.solution import Solution

_FIRST_MESH = tuple(k / 8 for k in range(8))
_FIRST_GIVE = 1e-3
_LEAST_GIVE = 1e-5
_REACH = 0.15
# As a share of the trip: the meshes have stopped sliding, so what is wrong is the mesh itself.
_SETTLED = 2e-5


class Infeasible(GaveUp):
    """The constraints gave way, and raising their price did not help. That is no proof."""


class _Descent:
    def __init__(
        self, scenario: Scenario, crossing: Crossing, options: Options, cost: float, verified: bool
    ) -> None:
        self.scenario, self.crossing, self.options = scenario, list(crossing), options
        self.log = Log(time.perf_counter() + options.time_limit)
        self.members, self.verified = members(scenario, crossing), verified
        self.cost, self.give, self.reach = cost, _FIRST_GIVE, _REACH
        self.motions = [Motion.of(member.trajectory) for member in self.members]
        self.gates = [self._first_gate(member) for member in self.members]
        fractions = options.fractions or _FIRST_MESH
        self.nodes = [[motion.duration * x for x in fractions] for motion in self.motions]
        self.last_shift = np.zeros(0)

    @staticmethod
    def _first_gate(member: Member) -> float:
        merging = member.trajectory.time_at(member.problem.control_zone)
        return merging - member.problem.entry_time

    @property
    def slide(self) -> float:
        """The most that an instant moved in the last pass, as a share of its trip."""
        return float(np.abs(self.last_shift).max(initial=0.0))

    def _parts(self) -> list[Part]:
        parts: list[Part] = []
        for k, member in enumerate(self.members):
            task, motion = Task(member.fixed, self.options), self.motions[k]
            free_gate = task.slow_zone or bool(member.merge_after)
            gate, end = self.gates[k] if free_gate else task.opening, motion.duration
            mesh = Mesh.bare(gate, end, free_gate, task.duration is None)
            if member.leader is not None:
                ahead = parts[member.leader]
                lead = task.problem.entry_time - ahead.task.problem.entry_time
                mesh = mesh.with_nodes((ahead.mesh.nodes - lead).tolist())
            mesh = mesh.with_nodes(self.nodes[k], apart=10 * _SETTLED)
            if mesh.count > MAX_INTERVALS:
                raise GaveUp(f"{MAX_INTERVALS} intervals are not enough; raise the tolerance")
            numbers = transcription.numbers_for(task, end, self.cost / len(self.members), self.give)
            trusted = mesh.trust_region(self.reach)
            model = transcription.model_for(task, mesh, task.model.limits, elastic=True)
            request = transcription.request(task, model, numbers, mesh, motion, trusted)
            parts.append(Part(task, mesh, motion, numbers, trusted, request))
        return parts

    def _follow(self, passes: list[Pass], held_back: bool) -> None:
        """Move to this answer, and trust the expansions less if the instants swing back."""
        self.motions = [found.motion for found in passes]
        self.gates = [float(found.mesh.nodes[found.mesh.gate]) for found in passes]
        pairs = list(zip(self.members, self.motions, strict=True))
        moved = {member.vehicle.id: motion.trajectory(member.problem) for member, motion in pairs}
        self.crossing = [(v, moved.get(v.id, motion)) for v, motion in self.crossing]
        self.members = members(self.scenario, self.crossing)
        self.cost = sum(pricing.cost_of(member.problem, motion) for member, motion in pairs)
        shift = np.concatenate([found.theta / found.motion.duration for found in passes])
        last, self.last_shift = self.last_shift, shift
        if len(last) and shift @ last < -(last @ last) / 2 and self.slide > 10 * _SETTLED:
            self.reach = self.slide / 2
        elif held_back:
            self.reach = min(2 * self.reach, _REACH)
        self.log.note(f"cost {self.cost:.9g}")

    def _refine(self, parts: list[Part], errors: list[Array], target: float) -> None:
        cuts = iter(parts_for(np.concatenate(errors), target))
        for nodes, part in zip(self.nodes, parts, strict=True):
            nodes += divided(part.mesh.nodes, [next(cuts) for _ in range(part.mesh.count)])
        self.last_shift = np.zeros(0)

    def _plans(self, tasks: list[Task], passes: list[Pass]) -> tuple[Plan, ...]:
        plans = []
        for member, task, found in zip(self.members, tasks, passes, strict=True):
            problem, trajectory = member.problem, member.trajectory
            waits = task.opening and problem.control_zone - trajectory.p(task.opening) < 1e-4
            active = structure.coarse_stretches(task, found)
            solution = Solution(
                "solved",
                trajectory=trajectory,
                cost=pricing.cost_of(problem, found.motion),
                arcs=structure.arcs(task, active, trajectory.duration, bool(waits)),
                steps=tuple(self.log.steps),
                build_seconds=self.log.build_seconds / len(passes),
                details={"intervals": found.mesh.count, **self.log.counts},
            )
            plans.append(Plan(member.vehicle, problem, solution))
        return tuple(plans)

    def _faults(
        self, tasks: list[Task], passes: list[Pass], errors: list[Array], size: float
    ) -> int:
        """How many constraints are broken. Adds `size` to the errors of the intervals at fault."""
        count = 0
        for member, task, found, own in zip(self.members, tasks, passes, errors, strict=True):
            faults = verification.faults(task, found.motion, member.trajectory)
            times = np.array([fault.time for fault in faults.values() if fault.time >= 0])
            own[interval_of(found.mesh.nodes, times)] += size
            count += len(faults)
        return count

    def _relieve(self, parts: list[Part], passes: list[Pass]) -> None:
        self.log.note("constraints gave way")
        if self.give < _LEAST_GIVE:
            raise Infeasible("no motions were found that keep the constraints in this order")
        errors = [pricing.strain_errors(found) for found in passes]
        self._refine(parts, errors, sum(own.sum() for own in errors) / 30)
        self.give /= 4

    def _conclude(self, parts: list[Part], passes: list[Pass]) -> tuple[Plan, ...] | None:
        tasks = [Task(member.problem, self.options) for member in self.members]
        errors = list(map(pricing.likely_errors, tasks, passes))
        gap = sum(float(own.sum()) for own in errors)
        target = self.options.tolerance * max(abs(self.cost), 1.0) / 2
        self.log.note(f"gap {gap:.1e}")
        if gap <= target or not self.options.refine:
            if not self.verified or not self._faults(tasks, passes, errors, 10 * target):
                return self._plans(tasks, passes)
            self.log.note("a constraint is broken between nodes")
            if self.slide > _SETTLED or not self.options.refine:
                return None
        self._refine(parts, errors, target)
        return None

    def step(self) -> tuple[Plan, ...] | None:
        """One pass."""
        self.log.seconds_left()
        parts = self._parts()
        outcome, passes = program.run(self.members, parts)
        self.log.record(outcome, "ipopt", f"{sum(part.mesh.count for part in parts)} intervals")
        if not passes:
            if self.reach < _REACH / 50:
                failure = Infeasible if self.give < _FIRST_GIVE else GaveUp
                raise failure(f"the NLP solver did not converge ({outcome.message})")
            self.reach /= 4
            return None
        held_back = any(found.held_back for found in passes)
        self._follow(passes, held_back)
        if held_back or self.slide > _REACH / 10:
            self.log.note("still moving")
        elif any(found.strained for found in passes):
            self._relieve(parts, passes)
        else:
            return self._conclude(parts, passes)
        return None


def descend(
    scenario: Scenario, crossing: Crossing, options: Options, cost: float, verified: bool = True
) -> tuple[Plan, ...]:
    """`cost` is about that of the start. Unless `verified`, only the answer's cost counts."""
    descent = _Descent(scenario, crossing, options, cost, verified)
    while (plans := descent.step()) is None:
        pass
    return plans
