"""Reference answers, computed for this project on 3200 intervals and cross-checked.

`uncertainty` is the change in cost, relative to max(1, cost), when that mesh is halved.
"""

import json
from functools import cache
from pathlib import Path

from ocp.coordinator import Coordinator
from ocp.scenario import Scenario

FOLDER = Path(__file__).parent / "reference"


@cache
def records(*sets):
    """Records by scenario name, from `paper`, `hard`, `random` or `beyond`."""
    lines = [line for name in sets for line in (FOLDER / f"{name}.jsonl").read_text().splitlines()]
    return {record["scenario"]["name"]: record for record in map(json.loads, lines)}


def scenario(name):
    return Scenario.model_validate(records("paper", "hard", "random", "beyond")[name]["scenario"])


def plan(case, solver):
    """(problem, solution) of each planned vehicle of a scenario, or of the reference so named."""
    coordinator = Coordinator(scenario(case) if isinstance(case, str) else case)
    plans = []
    for vehicle, problem in coordinator.problems():
        solution = solver(problem)
        if solution.status == "solved":
            coordinator.admit(vehicle, solution.trajectory)
        plans.append((problem, solution))
    return plans


def kinds(solution):
    return [arc.kind for arc in solution.arcs]
