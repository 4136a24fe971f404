"""Multipliers and costates read straight from the NLP, for the answers that have no fitted dual."""

from __future__ import annotations

import numpy as np

from ocp.collocation.model import REAR_END
from ocp.collocation.motion import Motion
from ocp.collocation.task import Task
from ocp.collocation.transcription import Pass
from ocp.solution import Measure, Multipliers


def _measure(found: Pass, kind: str, unit: float) -> Measure:
    """Each active row's multiplier, as a mass where its coefficient acts most."""
    if kind not in found.rows:
        return Measure()
    rows = found.rows[kind]
    masses = rows.force[rows.active] * (found.numbers.cost / unit)
    return Measure(tuple(zip(rows.t[rows.active].tolist(), masses.tolist(), strict=True)))


def nlp_multipliers(task: Task, found: Pass) -> Multipliers:
    problem, length = task.problem, found.numbers.length
    speed = length / found.numbers.time
    on_position, on_speed = found.costates[-1].tolist()
    return Multipliers(
        _measure(found, REAR_END, length),
        _measure(found, "v_min", speed),
        _measure(found, "v_max", speed),
        found.lateral,
        found.earliest_exit,
        on_position,
        0.0 if problem.exit_speed is None else on_speed,
    )


def nlp_adjoint(found: Pass) -> Motion:
    """λv and λp as in `Dual.adjoint`: linear between the multipliers of the dynamics."""
    starts, ends = found.costates[:-1].copy(), found.costates[1:]
    starts[found.mesh.gate, 0] -= found.gate
    lines = np.stack([starts, ends], axis=2)
    return Motion(found.mesh.nodes, (lines[:, 1], lines[:, 0]))
