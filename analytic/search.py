"""Finding the sequence of arcs: propose, solve, check, mend.

Simple cases are mended straight from the unconstrained motion. The others start from the first
pass, on finer meshes until a plan has no fault. Nothing leaves here unchecked.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from analytic import guesses
from analytic.arcs import unfold
from analytic.assembly import Assembly
from analytic.faults import Fault, find_fault
from analytic.first_pass import FirstPass, Sketch
from analytic.newton import converge
from analytic.plan import REAR, Plan
from analytic.reading import read
from analytic.remedies import remedies
from analytic.retreats import retreats
from analytic.runs import readings
from analytic.sketching import first_exit_time, sketch
from analytic.task import Task

_MESHES = (24, 48, 96, 180)


def _runs_into_leader(task: Task, plan: Plan) -> bool:
    """A quick yes from a few instants, for a guess that nothing else is going to slow down."""
    if not task.keeps_gap or plan.end < task.earliest_exit or len(plan.stages) > 1:
        return False
    stretches = unfold(task, plan.stages[0], plan.end, plan.zeta)
    if any(stretch.kind != "unconstrained" for stretch in stretches):
        return False
    for stretch in stretches:
        reach = stretch.reach(task.phi)
        for share in (1.0, 0.5, 0.25):
            t = stretch.start + share * (stretch.end - stretch.start)
            if reach.at(t) - task.limit(t) > 1e-6 * task.distance:
                return True
    return False


class Search:
    """`steps` records each sequence tried and what became of it."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.steps: list[str] = []
        self._untried: dict[tuple[object, ...], tuple[Iterator[Plan], Fault]] = {}
        self._latest: Plan | None = None

    def mend(self, plan: Plan, attempts: int, *, follows: bool = True) -> Assembly | None:
        """Depth first through the remedies. Unless it `follows`, a leader in the way ends it."""
        pending: list[tuple[Iterator[Plan], Fault | None]] = [(iter([plan]), None)]
        while pending and attempts:
            proposals, to_mend = pending[-1]
            if (guess := next(proposals, None)) is None:
                pending.pop()
                continue
            if self.task.problem.leader is None and guess.meets_leader:
                continue
            attempts -= 1
            plan, conditions, vanished = converge(self.task, guess)
            if conditions is None:
                outcome = "no solution nearby" if vanished is None else "an arc vanishes"
                self.steps.append(f"{plan.describe()}: {outcome}")
                pending.append((retreats(self.task, guess, plan, vanished), to_mend))
                continue
            name = plan.describe()
            key = (name, *[round(end / self.task.time, 7) for end in plan.ends])
            if key not in self._untried:
                self._latest, assembly = plan, Assembly(self.task, plan, conditions)
                fault = find_fault(assembly)
                self.steps.append(f"{name}: {f'fails on {fault.name}' if fault else 'verified'}")
                if fault is None:
                    return assembly
                if fault.persists(to_mend):
                    continue
                self._untried[key] = remedies(self.task, plan, fault), fault
                if fault.name == REAR and not follows:
                    break
            pending.append(self._untried[key])
        return None

    def directly(self, start: Plan | None = None) -> Assembly | None:
        """From a closed form or from `start`, with no first pass."""
        self._latest = plan = start or guesses.likeliest(self.task)
        if start is None and _runs_into_leader(self.task, plan):
            self.steps.append(f"{plan.describe()}: fails on {REAR}")
            return None
        return self.mend(plan, 8, follows=False)

    def sketches(self, end: float | None = None) -> Iterator[Sketch]:
        """The first pass on ever finer meshes, with the exit time sought from `end`."""
        task, first_pass = self.task, FirstPass(self.task)
        end = end or first_exit_time(task, (self._latest or guesses.unconstrained(task)).end)
        last: Sketch | None = None
        focus: list[float] = []
        for intervals in _MESHES:
            last = sketch(task, first_pass, end, intervals, last, focus)
            self.steps.append(f"first pass on {len(last.t) - 1} intervals")
            yield last
            end = max(last.end, (last.t[-1] + task.opening) / 2)
            stages = read(task, last, next(readings(task, last)))[0].stages
            focus = [stage.start for stage in stages[1:8]]

    def from_sketch(self, sketch: Sketch, refined: int) -> Assembly | None:
        """While a finer mesh is cheap, it is a better bet than many attempts."""
        for runs in islice(readings(self.task, sketch), 2 + 2 * refined):
            for plan in read(self.task, sketch, runs):
                if found := self.mend(plan, 5 * 2**refined):
                    return found
        return None
