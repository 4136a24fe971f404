"""From a guess to a verified local optimum: solve, look, and change what fell short.

Each pass solves one NLP and then answers the first of these that applies:

    it did not converge                    let the constraints give way at a price
    it exits where the leader stands       go back, and trust the leader's expansion less
    it breaks a limit that was left out    impose that limit
    a free instant hit its trust region    centre the mesh on the new instant
    constraints gave way                   refine there and raise the price
    the gap or a violation is too large    refine
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocp.collocation import duality, pricing, program, transcription, verification
from ocp.collocation.log import GaveUp, Log
from ocp.collocation.mesh import Mesh
from ocp.collocation.model import REAR_END
from ocp.collocation.motion import Motion, interval_of
from ocp.collocation.options import MAX_INTERVALS
from ocp.collocation.prices import nlp_adjoint
from ocp.collocation.refinement import refined, seeded
from ocp.collocation.task import Task
from ocp.collocation.transcription import Pass
from ocp.collocation.worker import run_guarded
from ocp.curve import Array
from ocp.trajectory import Trajectory

_FIRST_INTERVALS = 6
_FIRST_INTERVALS_EXTENDED = 12
# Giving way by one unit of a row costs the whole trip's cost over `give`.
_FIRST_GIVE = 1e-2
_LEAST_GIVE = 1e-5
_REACH = 0.3


class Answer(NamedTuple):
    """`gap` bounds the cost's error at this exit time if there is a `dual`, or else guesses it."""

    found: Pass
    trajectory: Trajectory
    cost: float
    gap: float
    dual: duality.Dual | None

    @property
    def adjoint(self) -> Motion:
        return self.dual.adjoint if self.dual else nlp_adjoint(self.found)


class Descent:
    def __init__(self, task: Task, guess: Motion, cost: float, log: Log) -> None:
        self.task, self.motion, self.cost, self.log = task, guess, cost, log
        self.backend, self.give, self.rounds = task.options.backend, 0.0, 0
        self.reach, self.last_shift, self.retries = _REACH, 0.0, 2
        self.strains: list[float] = []
        self.limits: tuple[str, ...] = task.model.limits if task.extended else ()
        self._impose(guess, verification.ALLOWED)
        self.mesh = self._first_mesh()

    def _impose(self, motion: Motion, least: float) -> bool:
        """If a limit that is left out has less room than `least`, add it and any that are close."""
        problem, every = self.task.problem, self.task.model.limits
        left_out = [kind for kind in every if kind not in self.limits]
        room = verification.margins(self.task, motion, left_out) if left_out else {}
        if min(room.values(), default=least) >= least:
            return False
        speed = problem.distance / motion.duration
        close = {"v_min": speed / 4, "v_max": speed / 20, REAR_END: speed}
        close |= {"u_min": -problem.u_min / 2, "u_max": problem.u_max / 2}
        self.limits = tuple(k for k in every if k in self.limits or room[k] < close[k])
        self.last_shift = 0.0
        return True

    def _first_mesh(self) -> Mesh:
        task, end, wanted = self.task, self.motion.duration, self.task.options.fractions
        gate = task.opening
        if task.slow_zone:
            problem = task.problem
            crossing = min(problem.merging_zone / problem.merge_speed_max, end / 2)
            gate = max(end - crossing, gate)
        mesh = Mesh.bare(gate, end, task.slow_zone, task.duration is None)
        if wanted:
            return mesh.with_nodes(end * fraction for fraction in wanted)
        count = _FIRST_INTERVALS_EXTENDED if task.extended else _FIRST_INTERVALS
        return seeded(task, mesh, count) if self.limits else mesh

    def _solve(self) -> Pass | None:
        """The answer on the present mesh, if the NLP solver converges."""
        task, mesh = self.task, self.mesh
        trusted = mesh.trust_region(self.reach if REAR_END in self.limits else 10 * self.reach)
        model = transcription.model_for(task, mesh, self.limits, self.give > 0)
        numbers = transcription.numbers_for(task, mesh.nodes[-1], self.cost, self.give)
        request = transcription.request(task, model, numbers, mesh, self.motion, trusted)
        request, seconds = request._replace(backend=self.backend), self.log.seconds_left()
        outcome = program.run(request) if self.backend == "ipopt" else run_guarded(request, seconds)
        imposed = ", ".join(self.limits) or "no limits"
        self.log.record(outcome, self.backend, f"{mesh.count} intervals, {imposed}")
        if not outcome.converged:
            return None
        return transcription.read(task, model, numbers, mesh, trusted, outcome)

    def _recover(self) -> None:
        if self.backend != "ipopt":
            self.backend = "ipopt"
        elif not self.give:
            self.give, self.limits = _FIRST_GIVE, self.task.model.limits
        elif self.task.options.refine and self.retries:
            self.retries -= 1
            self.mesh = self.mesh.spread(self.mesh.count + 1)
            self.give = min(10 * self.give, _FIRST_GIVE)
        else:
            raise GaveUp(f"the NLP solver did not converge ({self.log.steps[-1]})")

    def _follow(self, found: Pass) -> None:
        """Move to this answer, and trust the leader's expansion less if the exit swings back."""
        shift = float(found.theta[-1]) if len(found.theta) else 0.0
        if shift * self.last_shift < 0 and abs(shift) > max(abs(self.last_shift) / 2, 1e-2):
            self.reach = min(self.reach, abs(shift) / self.mesh.spans[-1]) / 2
        else:
            self.reach = min(3 * self.reach, 10.0) if found.held_back else min(self.reach, _REACH)
        self.mesh, self.motion, self.last_shift = found.mesh, found.motion, shift
        self.cost = pricing.cost_of(self.task.problem, found.motion)
        self.log.note(f"cost {self.cost:.9g}, exit after {found.motion.duration:.6f} s")

    def _turn_back(self, found: Pass) -> None:
        """Behind a leader at rest, no slope would lead from that exit to an allowed one."""
        self.log.note(f"the leader blocks an exit after {found.motion.duration:.6f} s")
        if REAR_END in self.limits:
            self.reach = abs(float(found.theta[-1])) / self.mesh.spans[-1] / 2
        else:
            self._impose(found.motion, 0.0)
            self.mesh = self._first_mesh()

    def _refine(self, found: Pass, errors: Array, target: float) -> None:
        self.mesh = refined(self.task, found, errors, target, self.rounds)
        self.rounds, self.last_shift = self.rounds + 1, 0.0
        if self.mesh.count > MAX_INTERVALS:
            raise GaveUp(f"{MAX_INTERVALS} intervals are not enough; raise the tolerance or degree")

    def _relieve(self, found: Pass) -> None:
        kind, when = found.worst_strain()
        where = f"{kind} gives way at t = {self.task.problem.entry_time + when:.6g} s"
        self.log.note(where)
        self.strains.append(float(found.strain.max()))
        stuck = len(self.strains) > 2 and abs(self.strains[-1] / self.strains[-3] - 1) < 0.05
        if stuck or (len(self.strains) > 4 and self.strains[-1] > self.strains[-4] / 3):
            hint = (
                "the problem may be infeasible" if self.task.options.refine else "refine the mesh"
            )
            raise GaveUp(f"no motion was found that keeps every constraint: {where}; {hint}")
        if self.task.options.refine:
            errors = pricing.strain_errors(found)
            self._refine(found, errors, errors.sum() / 30)
        self.give = max(self.give / 5, _LEAST_GIVE)

    def _conclude(self, found: Pass) -> Answer | None:
        """The answer if it is accurate and keeps every constraint; otherwise prepare a pass."""
        task, options = self.task, self.task.options
        fits = not task.extended and found.mesh.count <= duality.MOST_INTERVALS
        dual = duality.fit(task, found) if fits else None
        errors = dual.gaps if dual else pricing.likely_errors(task, found)
        # Small costs are held to a relative error too while that is cheap: it pins the exit time.
        target = options.tolerance * max(abs(self.cost), 0.05 if self.rounds < 4 else 1.0) / 2
        gap = float(errors.sum())
        self.log.note(f"gap {gap:.1e}")
        if gap <= target or not options.refine:
            trajectory = found.motion.trajectory(task.problem)
            faults = verification.faults(task, found.motion, trajectory)
            if not faults:
                return Answer(found, trajectory, self.cost, gap, dual)
            self.log.note(", ".join(f"{kind} off by {f.value:.1e}" for kind, f in faults.items()))
            missing = (faults.keys() & task.model.limits) - set(self.limits)
            self.limits = tuple(k for k in task.model.limits if k in self.limits or k in missing)
            if missing or np.abs(found.theta).max(initial=0.0) > 1e-3:
                return None
            # FATROP's tolerance on the dynamics can be the cause, and no mesh would cure that.
            self.backend = "ipopt"
            if not options.refine:
                return None
            times = np.array([fault.time for fault in faults.values() if fault.time >= 0])
            errors[interval_of(self.mesh.nodes, times)] += 10 * target
        elif dual and self.rounds:
            # A coarse interval on a constraint can bend the whole motion and so spread the gap.
            sources = pricing.unused_room(task, found)
            errors = errors + sources * min(gap / max(sources.sum(), 1e-300), 100.0)
        self._refine(found, errors, target)
        return None

    def step(self) -> Answer | None:
        """One pass."""
        found = self._solve()
        if found is None:
            self._recover()
            return None
        if self.task.walled_in(found.motion.duration) > self.task.walled_in(self.motion.duration):
            self._turn_back(found)
            return None
        self._follow(found)
        if self._impose(found.motion, -verification.ALLOWED / 10):
            if self.task.options.mesh is None and self.mesh.count < _FIRST_INTERVALS:
                self.mesh = seeded(self.task, self.mesh, _FIRST_INTERVALS)
        elif found.held_back:
            self.log.note("still moving")
            if found.theta.min() < 0:
                self.mesh = replace(self.mesh, anchor=0.0)
        elif found.strained:
            self._relieve(found)
        else:
            return self._conclude(found)
        return None
