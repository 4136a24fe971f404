"""From verified arcs to the `Solution` that every solver returns."""

from __future__ import annotations

from analytic.assembly import Assembly, Part
from analytic.plan import OPEN, REAR, V_MAX, V_MIN
from analytic.task import POSITION_TOLERANCE, TOLERANCE, Task
from ocp.curve import Curve, Piece
from ocp.solution import Arc, Costates, Measure, Multipliers, Solution

_IDLE = Measure()


def _negated(piece: Piece) -> Piece:
    start, end, poly, decay, growth, tau = piece
    return Piece(start, end, tuple([-c for c in poly]), tuple([-c for c in decay]), -growth, tau)


def _measure(parts: list[Part], kind: str, masses: list[tuple[float, float]]) -> Measure:
    """The densities are −λp' on a rear-end arc, λp on v_min and −λp on v_max."""
    if all(part.kind != kind for part in parts):
        return Measure(tuple(masses))
    pieces = []
    for part in parts:
        density = part.costate.derivative() if kind == REAR else part.costate
        if part.kind != kind:
            density = Piece(part.p.start, part.p.end, (0.0,))
        pieces.append(_negated(density) if part.kind == kind != V_MIN else density)
    return Measure(tuple(masses), Curve(pieces))


def _multipliers(assembly: Assembly) -> Multipliers:
    task, plan, (kappa, sigma, eta, rho) = assembly.task, assembly.plan, assembly.exit
    held, fixed = rho if plan.pinned else 0.0, 0.0 if task.exit_speed is None else sigma
    if len(plan.stages) == 1 and plan.stages[0].kind == OPEN and not plan.in_contact:
        return Multipliers(_IDLE, _IDLE, _IDLE, plan.zeta, held, kappa, fixed)
    rear = [(mass.time, mass.amount) for mass in assembly.masses if mass.amount]
    # On v_min, that limit's own mass cancels the jump that a rear-end mass would give w.
    ends = {end for stage, end in zip(plan.stages, plan.ends, strict=True) if stage.kind == V_MIN}
    slow = [(time, task.phi * amount) for time, amount in rear if task.phi and time in ends]
    fast = []
    if eta:
        rear.append((plan.end, eta))
    if task.exit_speed is None:
        if sigma < 0 and (plan.floor == task.v_min or assembly.parts[-1].kind == V_MIN):
            slow.append((plan.end, -sigma))
        elif sigma > 0 and assembly.parts[-1].kind == V_MAX:
            fast.append((plan.end, sigma))
    return Multipliers(
        _measure(assembly.parts, REAR, rear),
        _measure(assembly.parts, V_MIN, slow),
        _measure(assembly.parts, V_MAX, fast),
        lateral=plan.zeta,
        earliest_exit=held,
        exit_position=kappa,
        exit_speed=fixed,
    )


def _follows(task: Task, part: Part) -> bool:
    """With φ = 0, an unconstrained arc can be the leader's own cubic."""
    if part.stretch is None or task.phi or not task.keeps_gap or part.kind != "unconstrained":
        return part.stretch is None
    start, end = part.p.start, part.p.end
    instants = [start + (end - start) * k / 4 for k in (2, 1, 3, 0, 4)]
    slack = POSITION_TOLERANCE * task.distance
    return end - start > 1e-2 * task.time and all(
        task.limit(t) - part.p.at(t) < slack for t in instants
    )


def _arcs(assembly: Assembly) -> tuple[Arc, ...]:
    task, plan, origin = assembly.task, assembly.plan, assembly.task.problem.entry_time
    least = TOLERANCE * assembly.size[3]
    points = {mass.time for mass in assembly.masses if mass.junction and mass.amount > least}
    arcs: list[Arc] = []
    for part in assembly.parts:
        start, end = origin + part.p.start, origin + part.p.end
        kind = REAR if _follows(task, part) else part.kind
        if part.p.start in points and REAR not in (kind, arcs[-1].kind if arcs else REAR):
            arcs.append(Arc("touch", start, start))
        if plan.lateral and part.p.start == task.opening:
            arcs.append(Arc("lateral", start, start))
        if arcs and arcs[-1].kind == kind:
            start = arcs.pop().start
        arcs.append(Arc(kind, start, end))
    if plan.touches and arcs[-1].kind != REAR:
        arcs.append(Arc("touch", arcs[-1].end, arcs[-1].end))
    return tuple(arcs)


def solution(assembly: Assembly, steps: list[str]) -> Solution:
    parts = assembly.parts
    trajectory = assembly.trajectory
    by_speed = [
        Piece(s.start, s.end, (-s.w, -s.costate * (s.kind not in (V_MIN, V_MAX))))
        if (s := part.stretch)
        else _negated(u)
        for part, u in zip(parts, trajectory.u.pieces, strict=True)
    ]
    return Solution(
        "solved",
        trajectory=trajectory,
        cost=assembly.cost,
        arcs=_arcs(assembly),
        multipliers=_multipliers(assembly),
        costates=Costates(Curve([part.costate for part in parts]), Curve(by_speed)),
        steps=tuple(steps),
    )
