"""Multipliers and costates read straight from the NLP, for the models that have no fitted dual."""

from __future__ import annotations

import numpy as np

from ocp.collocation.model import REAR_END
from ocp.collocation.motion import as_curve
from ocp.collocation.task import Task
from ocp.collocation.transcription import Pass
from ocp.solution import Costates, Measure, Multipliers


def _measure(found: Pass, kind: str, unit: float) -> Measure:
    """Each active row's multiplier, as a mass where its coefficient acts most."""
    if kind not in found.rows:
        return Measure()
    rows = found.rows[kind]
    masses = rows.force[rows.active] * (found.numbers.cost / unit)
    return Measure(tuple(zip(rows.t[rows.active].tolist(), masses.tolist(), strict=True)))


def nlp_multipliers(task: Task, found: Pass) -> Multipliers:
    problem, length = task.problem, found.numbers.length
    speed, lateral, soonest = length / found.numbers.time, found.lateral, 0.0
    if found.mesh.free_gate:
        # There the constraint is a bound on the gate's instant, and time buys distance at v.
        crossing = max(float(found.motion.chain[1][found.mesh.gate, 0]), 1e-9)
        lateral = found.time_prices[0] / crossing if task.opening else 0.0
    if found.mesh.free_exit and task.soonest:
        soonest = found.time_prices[-1]
    on_position, on_speed = found.costates[-1].tolist()
    return Multipliers(
        _measure(found, REAR_END, length),
        _measure(found, "v_min", speed),
        _measure(found, "v_max", speed),
        max(float(lateral), 0.0),
        max(float(soonest), 0.0),
        on_position,
        0.0 if problem.exit_speed is None else on_speed,
    )


def nlp_costates(found: Pass) -> Costates:
    """Linear between the multipliers of the dynamics at the nodes."""
    starts, ends = found.costates[:-1].copy(), found.costates[1:]
    starts[found.mesh.gate, 0] -= found.lateral
    lines = np.stack([starts, ends], axis=2)
    return Costates(*(as_curve(found.mesh.nodes, lines[:, k]) for k in range(2)))
