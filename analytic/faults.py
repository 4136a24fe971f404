"""The optimality conditions that are inequalities: feasibility and the multipliers' signs.

At a fixed exit time the problem is convex, so a plan that solves its junction conditions and
has no fault is the optimum there.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from analytic.arcs import state_at
from analytic.assembly import Assembly
from analytic.peaks import Peak, cells, curve_above, on_cells, peak_above
from analytic.plan import OPEN, REAR, V_MAX, V_MIN
from analytic.release import release
from analytic.task import POSITION_TOLERANCE, TOLERANCE
from ocp.curve import Array, Curve


class Fault(NamedTuple):
    """`name` is a violated constraint, or ends in `sign` for a multiplier that is negative.

    `release` is when to leave a rear-end arc and when to return, if that can be estimated.
    """

    name: str
    stage: int
    time: float
    start: float = 0.0
    end: float = 0.0
    size: float = 0.0
    release: tuple[float, float] | None = None

    def persists(self, earlier: Fault | None) -> bool:
        """Whether a remedy changed nothing, as happens where two kinds of arc coincide."""
        if earlier is None or earlier.name != self.name or not self.size:
            return False
        pairs = (self.size, earlier.size), (self.time, earlier.time)
        return all(math.isclose(now, before, rel_tol=1e-6) for now, before in pairs)


def find_fault(assembly: Assembly) -> Fault | None:
    """The first fault, cheapest checks first."""
    for check in (_signs, _points, _speeds, _gap, _rear_end_arcs):
        for fault in check(assembly):
            return fault
    return None


def _signs(assembly: Assembly) -> Iterator[Fault]:
    task, plan, (_, speed, w, slope) = assembly.task, assembly.plan, assembly.size
    last, (_, sigma, eta, rho) = len(plan.stages) - 1, assembly.exit
    if task.exit_time is not None:
        rho = 0.0  # the multiplier of a fixed exit time may have either sign
    if plan.zeta < -TOLERANCE * slope:
        yield Fault("lateral sign", 0, task.opening)
    if rho < -TOLERANCE * slope * speed:
        yield Fault("earliest_exit sign", last, plan.end)
    if eta * (task.phi or task.time) < -TOLERANCE * w and not task.pinned_to_leader:
        yield Fault("exit sign", last, plan.end)
    if task.exit_speed is None:
        floored = plan.floor is not None or assembly.parts[-1].kind == V_MIN
        floored = floored or (task.pinned_to_leader and not task.phi)
        capped = assembly.parts[-1].kind == V_MAX
        if (sigma > TOLERANCE * w and not capped) or (sigma < -TOLERANCE * w and not floored):
            yield Fault("exit_speed sign", last, plan.end)
    if (
        rho > TOLERANCE * slope * speed * (1 + task.time / (task.phi or task.time))
        and not plan.pinned
    ):
        yield Fault("transversality", last, plan.end)
    for part in assembly.parts:
        if part.kind in (V_MIN, V_MAX):
            density = part.costate.poly[0] * (1 if part.kind == V_MIN else -1)
            if density < -TOLERANCE * slope:
                yield Fault("speed sign", part.stage, part.p.start, part.p.start, part.p.end)
    for time, amount, junction in sorted(assembly.masses, key=lambda mass: mass.amount):
        if junction is None:
            if amount < -TOLERANCE * slope:
                yield Fault("rear_end sign", plan.index(time), time, time, time)
            continue
        before, after = assembly.states[junction - 1][1][2][0], plan.stages[junction].w
        jump = (task.clip(after) - task.clip(before)) * (plan.stages[junction].kind == OPEN)
        if amount < -TOLERANCE * slope or jump > TOLERANCE * w:
            yield Fault("junction sign", junction, time)


def _points(assembly: Assembly) -> Iterator[Fault]:
    task, plan = assembly.task, assembly.plan
    if task.opening and not plan.lateral:
        beyond = task.opening >= plan.end
        if beyond or state_at(task, plan, task.opening)[0] - task.line > _slack(assembly):
            yield Fault("lateral", 0, task.opening)
    if plan.end < task.earliest_exit - POSITION_TOLERANCE * task.time:
        yield Fault("earliest_exit", len(plan.stages) - 1, plan.end)


def _slack(assembly: Assembly) -> float:
    return POSITION_TOLERANCE * assembly.task.distance


def _speeds(assembly: Assembly) -> Iterator[Fault]:
    """On an open arc the speed peaks where u = 0 or at an end."""
    task = assembly.task
    worst: tuple[float, Fault | None] = (TOLERANCE * task.speed, None)
    for part in assembly.parts:
        if (stretch := part.stretch) is None:
            continue
        _, start, end, _, v, u, jerk, _, _ = stretch
        h = end - start
        for s in (h, -u / jerk) if jerk and 0 < -u / jerk < h else (h,):
            speed = v + s * (u + s * jerk / 2)
            if (excess := max(speed - task.v_max, task.v_min - speed)) > worst[0]:
                name = V_MAX if speed > task.v_max else V_MIN
                worst = excess, Fault(name, part.stage, start + s)
    if worst[1] is not None:
        yield worst[1]


def _spans(assembly: Assembly, *, on_constraint: bool) -> list[tuple[float, float]]:
    plan = assembly.plan
    return [
        (stage.start, end)
        for stage, end in zip(plan.stages, plan.ends, strict=True)
        if end > stage.start and (stage.kind == REAR) == on_constraint
    ]


def _breaks(assembly: Assembly) -> Array:
    own = [part.p.start for part in assembly.parts]
    return np.sort(np.concatenate([assembly.task.leader_grid, own]))


def _located(assembly: Assembly, name: str, peak: Peak, kinds: tuple[str, ...]) -> Fault:
    """Name the arc of the right kind, even when the peak lies on its edge."""
    plan, ends = assembly.plan, assembly.plan.ends
    i = min(
        (i for i, stage in enumerate(plan.stages) if stage.kind in kinds),
        key=lambda i: max(plan.stages[i].start - peak.time, peak.time - ends[i]),
    )
    start, end = max(peak.start, plan.stages[i].start), min(peak.end, ends[i])
    return Fault(name, i, peak.time, start, end, peak.height)


def _gap(assembly: Assembly) -> Iterator[Fault]:
    task = assembly.task
    if not task.keeps_gap or not (spans := _spans(assembly, on_constraint=False)):
        return
    reach = Curve(part.stretch.reach(task.phi) for part in assembly.parts if part.stretch)
    peak = peak_above(
        lambda t: on_cells(reach, t) - on_cells(task.limit, t),
        cells(spans, _breaks(assembly)),
        _slack(assembly),
    )
    if peak is not None:
        yield _located(assembly, REAR, peak, (OPEN, V_MIN, V_MAX))


def _rear_end_arcs(assembly: Assembly) -> Iterator[Fault]:
    """The limits hold while following, u is continuous, and the density ν = −λp' is ≥ 0."""
    if not (spans := _spans(assembly, on_constraint=True)):
        return
    task, (_, _, w, slope) = assembly.task, assembly.size
    parts = [part for part in assembly.parts if part.stretch is None]
    v = Curve([part.p.derivative() for part in parts])
    u, t = v.derivative(), cells(spans, _breaks(assembly))
    if not task.phi:
        for part, before, after in zip(parts[1:], u.pieces, u.pieces[1:], strict=False):
            time = after.start
            if before.end == time and abs(before.at(time) - after.at(time)) > TOLERANCE * w:
                yield Fault("rear_end sign", part.stage, time, time, time)
    rising = Curve([part.costate.derivative() for part in parts])
    # ν = (u' − λp)/φ, and u' inherits the rounding of the leader's junctions on the scale w/φ.
    density = max(slope, w / task.phi) / task.phi if task.phi else slope / task.time
    checks = (
        ("u_min", u, -1.0, task.u_min, task.control_size(task.u_min)),
        ("u_max", u, 1.0, task.u_max, task.control_size(task.u_max)),
        ("rear_end sign", rising, 1.0, 0.0, density),
        (V_MIN, v, -1.0, task.v_min, task.speed),
        (V_MAX, v, 1.0, task.v_max, task.speed),
    )
    for name, curve, sign, bound, size in checks:
        if math.isfinite(bound) and (peak := curve_above(curve, sign, bound, t, TOLERANCE * size)):
            fault = _located(assembly, name, peak, (REAR,))
            if curve is rising and task.phi:
                arc = assembly.plan.stages[fault.stage].start, assembly.plan.ends[fault.stage]
                fault = fault._replace(release=release(rising, fault.start, fault.end, arc))
            yield fault
