"""What to try when Newton's method finds no solution for a sequence of arcs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from analytic.arcs import state_at
from analytic.edits import inserted, merged, without
from analytic.plan import OPEN, REAR, Plan
from analytic.task import Task


def _with_tail(task: Task, plan: Plan) -> Iterator[Plan]:
    """A rear-end arc only approaches the leader's speed. To exit at that speed, leave it briefly.

    H = 0 gives the last arc λp = −γ/v, and it lasts as long as shedding the excess speed takes.
    """
    if plan.stages[-1].kind != REAR or not (task.phi and task.gamma and task.exit_speed):
        return
    last, slope = len(plan.stages) - 1, -task.gamma / task.exit_speed
    excess = state_at(task, plan, plan.end)[1] - task.exit_speed
    start = plan.end - math.sqrt(2 * abs(excess / slope))
    if plan.stages[-1].start < start < plan.end:
        *_, arc, tail = inserted(task, plan, last, OPEN, start, plan.end).stages
        yield plan.spliced(last, last + 1, [arc._replace(slope=slope), tail._replace(slope=slope)])


def retreats(task: Task, guess: Plan, reached: Plan, vanished: int | None) -> Iterator[Plan]:
    """`reached` is where the method stopped, and `vanished` the arc that shrank to nothing."""
    if vanished is not None:
        # An arc that should not be there may have led the others astray before it went.
        for plan in (reached, guess) if len(guess.stages) > 6 else (reached,):
            yield from without(task, plan, vanished)
        return
    if any(stage.jumps for stage in guess.stages):
        yield replace(guess, stages=[stage._replace(jumps=False) for stage in guess.stages])
    yield from _with_tail(task, guess)
    if guess.pinned and (guess.lateral or guess.in_contact):
        # Two conditions may be fixing the same thing.
        yield replace(guess, pinned=False)
    if guess.lateral and guess.touches and guess.stages[-1].kind != OPEN:
        # On a speed limit, the lateral instant and the leader fix the same position.
        yield replace(guess, lateral=False, zeta=0.0)
    if task.exit_time is None and not (guess.pinned or guess.lateral or guess.in_contact):
        # A vehicle that waits gains by leaving earlier until something holds it back.
        if 0 < task.opening < guess.end:
            yield replace(guess, lateral=True)
        if task.earliest_exit > guess.stages[-1].start:
            yield replace(guess, end=task.earliest_exit, pinned=True)
    for i in range(len(guess.stages) - 1, 0, -1):
        if guess.stages[i - 1].kind == guess.stages[i].kind:
            if i == len(guess.stages) - 1 and not guess.in_contact:
                yield replace(guess, touches=True)
            yield merged(guess, i)
