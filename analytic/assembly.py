"""A plan whose conditions hold, written out as curves and multipliers."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

from analytic.arcs import Stretch, unfold
from analytic.energy import energy
from analytic.junctions import Conditions
from analytic.plan import OPEN, REAR, V_MAX, V_MIN, Plan, Stage
from analytic.task import TOLERANCE, Task
from ocp.curve import Curve, Piece
from ocp.trajectory import Trajectory


class Part(NamedTuple):
    """One formula each for p and λp. `stretch` is None on a rear-end arc."""

    stage: int
    kind: str
    p: Piece
    costate: Piece
    stretch: Stretch | None = None


class Mass(NamedTuple):
    """A point mass of the rear-end multiplier; `junction` is None inside an arc."""

    time: float
    amount: float
    junction: int | None


class Exit(NamedTuple):
    """The multipliers at the exit: λp(T) = κ + η, λv(T) = σ + η·φ, H(T) = η·v_leader + ρ.

    ρ is d cost / dT: zero at a free exit, and the multiplier of an exit time that is held.
    """

    kappa: float
    sigma: float
    eta: float
    rho: float


def _plus_exponentials(piece: Piece, decay: float, growth: float) -> Piece:
    start, end, poly, terms, own, tau = piece
    return Piece(start, end, poly, (sum(terms[:1]) + decay, *terms[1:]), own + growth, tau)


def _following_parts(task: Task, i: int, stage: Stage, end: float, zeta: float) -> list[Part]:
    """p = F + c·φ²·E and λp = G − c·E/(2φ) + growing exponentials, with E = exp(−s/φ)."""
    phi, following, start = task.phi, task.following, stage.start
    c = stage.w - following.u(start)
    at_end = stage.slope - following.costate(end) + c * math.exp((start - end) / phi) / (2 * phi)
    drop = min(task.opening, end) if zeta and task.opening > start else start
    parts = []
    for low, high, lateral in ((start, drop, zeta), (drop, end, 0.0)):
        if high <= low:
            continue
        paths, costates = following.p.between(low, high), following.costate.between(low, high)
        for p, costate in zip(paths.pieces, costates.pieces, strict=True):
            left = c * math.exp((start - p.start) / phi)
            growth = at_end * math.exp((p.end - end) / phi)
            growth += lateral * math.exp((p.end - high) / phi)
            p = _plus_exponentials(p, left * phi * phi, 0.0)
            parts.append(Part(i, REAR, p, _plus_exponentials(costate, -left / (2 * phi), growth)))
    return parts


def _copying_parts(task: Task, i: int, start: float, end: float, costate: float) -> list[Part]:
    """With φ = 0, λp is the leader's jerk, except where the leader rides a speed limit.

    There that limit's multiplier holds u at 0, and λp keeps the value it came with.
    """
    parts = []
    for p in task.limit.between(start, end).pieces:
        v = p.derivative()
        jerk = v.derivative().derivative()
        speeds = (v.at(p.start), v.at((p.start + p.end) / 2), v.at(p.end))
        rides = task.v_max if costate < 0 else task.v_min
        if all(abs(speed - rides) <= TOLERANCE * task.speed for speed in speeds):
            jerk = Piece(p.start, p.end, (costate,))
            parts.append(Part(i, V_MAX if costate < 0 else V_MIN, p, jerk))
        else:
            parts.append(Part(i, REAR, p, jerk))
        costate = jerk.at(p.end)
    return parts


class Assembly:
    """`parts` run from entry to exit; arcs of no length have none."""

    def __init__(self, task: Task, plan: Plan, conditions: Conditions) -> None:
        self.task, self.plan, self.states = task, plan, conditions.states
        self.size = conditions.size
        self.parts: list[Part] = []
        for i, (stage, end) in enumerate(zip(plan.stages, plan.ends, strict=True)):
            if end > stage.start:
                self.parts += self._parts_of(i, stage, end)
        self.masses = self._masses() if len(plan.stages) > 1 or plan.in_contact else []
        self.exit = self._exit()
        if (last := self.parts[-1]).stage < len(plan.stages) - 1:
            # An arc of no length at the exit can hold a mass besides η.
            drop = last.costate.at(plan.end) - self.exit.kappa - self.exit.eta
            self.masses.append(Mass(plan.end, drop, len(plan.stages) - 1))

    def _parts_of(self, i: int, stage: Stage, end: float) -> list[Part]:
        task, zeta = self.task, self.plan.zeta
        if stage.kind != REAR:
            return [
                Part(
                    i,
                    s.kind,
                    Piece(s.start, s.end, (s.p, s.v, s.u / 2, s.jerk / 6)),
                    Piece(s.start, s.end, (s.costate,)),
                    s,
                )
                for s in unfold(task, stage, end, zeta)
                if s.end > s.start
            ]
        if task.phi:
            return _following_parts(task, i, stage, end, zeta)
        arriving = self.parts[-1].costate.at(stage.start) if self.parts else 0.0
        return _copying_parts(task, i, stage.start, end, arriving)

    def _masses(self) -> list[Mass]:
        """λp drops by the mass, and by ζ at the lateral instant."""
        task, stages, masses = self.task, self.plan.stages, []
        for before, after in zip(self.parts, self.parts[1:], strict=False):
            t, first, second = after.p.start, stages[before.stage], stages[after.stage]
            junction = after.stage if after.stage != before.stage else None
            copying = not task.phi and REAR in (first.kind, second.kind)
            # Arcs of no length between the two may hold a mass of their own.
            touch = first.kind == second.kind or after.stage > before.stage + 1
            limited = second.jumps or first.kind != OPEN != second.kind
            if copying or (junction and (touch or limited)):
                drop = before.costate.at(t) - after.costate.at(t)
                masses.append(Mass(t, drop - self.plan.zeta * (t == task.opening), junction))
        return masses

    def _exit(self) -> Exit:
        task, plan = self.task, self.plan
        _, (v, *_), (w, *_), _ = self.states[-1][1]
        kind, costate = plan.stages[-1].kind, self.parts[-1].costate.at(plan.end)
        if task.phi or kind != REAR:
            costate = self.states[-1][1][3][0]
        u = task.clip(w) if kind == OPEN else w
        hamiltonian = task.gamma + u * u / 2 + costate * v - w * u
        eta = speed = 0.0
        if plan.in_contact:
            speed = task.leader_at(plan.end)[1]
            held = task.exit_speed is not None or plan.floor is not None or kind in (V_MIN, V_MAX)
            if task.phi and not held:
                eta = -w / task.phi
            elif task.exit_time is None and not plan.pinned and speed > 0:
                eta = hamiltonian / speed
        return Exit(costate - eta, -w - eta * task.phi, eta, hamiltonian - eta * speed)

    @cached_property
    def trajectory(self) -> Trajectory:
        path = Curve([part.p for part in self.parts])
        return Trajectory.from_position(self.task.problem.entry_time, path)

    @cached_property
    def cost(self) -> float:
        return self.task.gamma * self.plan.end + energy(self.trajectory.u)
