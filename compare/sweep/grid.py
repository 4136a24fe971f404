"""A scenario with some keys varied: every combination is a case, numbered with the last key
changing fastest."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice, product
from typing import Any

from compare.sweep.axes import MAX_CASES, Span, Value, read_values
from ocp.errors import InputError
from ocp.scenario import Scenario
from ocp.scenario_file import load_scenario
from ocp.scenario_messages import nearest
from ocp.scenario_rules import contradictions

Place = tuple[str | int, ...]
Parameters = dict[str, Value]

_PROBES = 2000


class Template:
    """A scenario and where each varied key sits in it."""

    def __init__(self, scenario: Scenario, keys: Iterable[str]) -> None:
        self.data = scenario.model_dump(mode="json")
        known = dict(_places(self.data))
        self.places = {key: known.get(key) or _refuse(key, known) for key in keys}

    def filled(self, parameters: Parameters) -> dict[str, Any]:
        data = self.data
        for key, value in parameters.items():
            data = _with(data, self.places[key], value)
        return data

    def scenario(self, parameters: Parameters) -> Scenario:
        """Raises `InputError` where the values contradict the rest of the scenario."""
        return load_scenario(self.filled(parameters))


def _places(data: dict[str, Any]) -> Iterator[tuple[str, Place]]:
    """Every key that can vary. Items of a list count from 0, as r0, r1 and r2 do."""

    def below(name: str, place: Place, node: object) -> Iterator[tuple[str, Place]]:
        if isinstance(node, dict | list):
            for part, child in node.items() if isinstance(node, dict) else enumerate(node):
                if part != "id" and (part != "acceleration" or child):
                    yield from below(f"{name}.{part}", (*place, part), child)
        else:
            yield name, place

    for table, content in data.items():
        if isinstance(content, dict):
            yield from below(table, (table,), content)
    for number, vehicle in enumerate(data["vehicles"]):
        yield from below(f"vehicles.{vehicle['id']}", ("vehicles", number), vehicle)


def _refuse(key: str, known: Mapping[str, Place]) -> Place:
    parts = [name for name in known if name.startswith(f"{key}.")]
    endings = [name for name in known if name.endswith("." + key.rpartition(".")[2])]
    if parts:
        remedy = f"name one of its parts, such as {parts[0]}"
    elif close := nearest(key, endings) or next(iter(endings), None) or nearest(key, known):
        remedy = f"did you mean {close}?"
    else:
        remedy = "write it like objective.time_weight or vehicles.ID.entry_speed"
    raise InputError(f"{key}: not a key that can vary in this scenario; {remedy}")


def _with(node: Any, place: Place, value: Value) -> Any:
    """A copy with one value changed, sharing all the rest."""
    if not place:
        return value
    changed = node.copy()
    changed[place[0]] = _with(node[place[0]], place[1:], value)
    return changed


class Grid:
    """Refuses a value that its key can never take, and a grid with no valid case."""

    def __init__(self, scenario: Scenario, vary: Mapping[str, str | Iterable[object]]) -> None:
        if not isinstance(vary, Mapping) or not vary:
            raise InputError("vary: name a key and its values, as in objective.time_weight=0:1:11")
        self.template = Template(scenario, vary)
        self.axes = {key: read_values(key, values) for key, values in vary.items()}
        self.shape = [len(values) for values in self.axes.values()]
        self.size = math.prod(self.shape)
        if self.size > MAX_CASES:
            raise InputError(f"vary: {self.size} cases exceed the limit of {MAX_CASES}; use fewer")
        for key, values in self.axes.items():
            for value in _deciding(key, values):
                self._check_alone({key: value})
        if next(self.probes(), None) is None:
            self.template.scenario(self.parameters(0))

    def parameters(self, case: int) -> Parameters:
        """The value of each key in a case."""
        steps = position(case, self.shape)
        return {key: values[i] for (key, values), i in zip(self.axes.items(), steps, strict=True)}

    def probes(self) -> Iterator[Scenario]:
        """The valid ones among the corners, then among cases spread over the grid."""
        ends = [dict.fromkeys((values[0], values[-1])) for values in self.axes.values()]
        corners = (dict(zip(self.axes, corner, strict=True)) for corner in product(*ends))
        spread = map(self.parameters, range(0, self.size, 1 + self.size // _PROBES))
        for parameters in chain(islice(corners, _PROBES), spread):
            scenario = Scenario.model_validate(self.template.filled(parameters))
            if next(contradictions(scenario), None) is None:
                yield scenario

    def _check_alone(self, parameters: Parameters) -> None:
        try:
            Scenario.model_validate(self.template.filled(parameters))
        except ValueError:
            self.template.scenario(parameters)  # for its wording of the fault


def _deciding(key: str, values: Sequence[Value]) -> Sequence[Value]:
    """Values that, if a key can take them, show that it can take all."""
    if key.endswith((".lane", ".approach")):
        return values
    if isinstance(values, Span):
        return values[0], values[-1]
    words = [value for value in values if isinstance(value, str)]
    return words or (min(values), max(values))


def position(case: int, shape: Sequence[int]) -> list[int]:
    """A case's step along each key."""
    steps = []
    for size in reversed(shape):
        case, step = divmod(case, size)
        steps.append(step)
    return steps[::-1]
