"""The departures in SUMO's route files: trips, vehicles with routes, and flows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeVar
from xml.etree.ElementTree import Element

import numpy as np

from compare.traffic.sumo.configuration import Configuration
from compare.traffic.sumo.flows import Flow
from compare.traffic.sumo.values import Values, number_in
from compare.traffic.sumo.xml_file import elements
from ocp.errors import InputError

Attributes = Mapping[str, str]
Edges = tuple[str, ...]
Option = TypeVar("Option")
Weighted = list[tuple[Option, float]]

_OFF_ROAD = ("pedestrian", "bicycle", "wheelchair", "scooter", "tram", "rail", "subway", "ship")
_ELSEWHERE = "add it, or give the .sumocfg"
_TRAVELLERS = ("person", "personFlow", "container", "containerFlow")


class Departure(NamedTuple):
    """`time` is None if an event triggers it; `edges` is None if it has yet to be routed."""

    id: str
    time: float | None
    edges: Edges | None
    attributes: Attributes
    vehicle_type: Attributes

    @property
    def vehicle_class(self) -> str:
        default = "bicycle" if self.attributes.get("type") == "DEFAULT_BIKETYPE" else "passenger"
        return self.vehicle_type.get("vClass", default)

    @property
    def is_motor_vehicle(self) -> bool:
        return not self.vehicle_class.startswith(_OFF_ROAD)

    @property
    def type_is_unknown(self) -> bool:
        """Whether it names a type that is neither one of SUMO's own nor defined in the files."""
        name = self.attributes.get("type", "DEFAULT_")
        return not (self.vehicle_type or name.startswith("DEFAULT_"))


class RouteFiles:
    """`departures` in file order. `not_read` counts other elements that would add traffic."""

    def __init__(self, configuration: Configuration, generator: np.random.Generator) -> None:
        self._generator = generator
        self._configuration = configuration
        self.departures: list[Departure] = []
        self.not_read: Counter[str] = Counter()
        self.random = False
        self._routes: dict[str, Weighted[Edges]] = {}
        self._types: dict[str, Weighted[Attributes]] = {}
        for file in configuration.additional:
            self._read_file(file, ())
        for file in configuration.routes:
            self._read_file(file, ("routes", "additional"))

    def _read_file(self, file: str, roots: tuple[str, ...]) -> None:
        self._values = Values(file, max(self._configuration.begin, 0.0))
        for event, element, depth in elements(file, roots, "give a route file"):
            if event == "end" and depth == 1:
                children = list(element) if element.tag == "interval" else [element]
                for child in children:
                    self._read(child, element.attrib if child is not element else {})

    def _read(self, element: Element, interval: Attributes) -> None:
        name = element.get("id", "")
        if element.tag in ("route", "routeDistribution"):
            self._routes[name] = self._route_options(element)
        elif element.tag in ("vType", "vTypeDistribution"):
            self._types[name] = self._type_options(element)
        elif element.tag in ("trip", "vehicle", "flow"):
            if not name:
                raise InputError(f"{self._values.file}: a {element.tag} has no id; give it one")
            self._depart(element, interval)
        elif element.tag in (*_TRAVELLERS, "include", "calibrator"):
            self.not_read[element.tag] += 1

    def _depart(self, element: Element, interval: Attributes) -> None:
        name, own = element.attrib["id"], dict(element.attrib)
        times: Iterator[tuple[str, float | None]]
        if element.tag == "flow":
            for key in interval.keys() & {"begin", "end"}:
                element.attrib.setdefault(key, interval[key])
            flow = Flow(element, self._values, self._configuration.end)
            self._values.check_count(len(self.departures) + flow.expected)
            self.random |= flow.is_random
            times = ((f"{name}.{n}", time) for n, time in enumerate(flow.times(self._generator)))
        elif element.get("depart") in ("triggered", "containerTriggered", "split", "now"):
            times = iter([(name, None)])
        else:
            times = iter([(name, self._values.time(element, "depart"))])
        routes = self._routes_of(element)
        first, last = (number_in(element.get(key)) for key in ("departEdge", "arrivalEdge"))
        driven = slice(int(first or 0), None if last is None else int(last) + 1)
        types = self._types.get(element.get("type", "DEFAULT_VEHTYPE"), [({}, 1.0)])
        for label, time in times:
            edges = self._pick(routes)[driven] if routes else None
            self.departures.append(Departure(label, time, edges, own, self._pick(types)))
        self._values.check_count(len(self.departures))

    def _pick(self, options: Weighted[Option]) -> Option:
        if len(options) == 1:
            return options[0][0]
        self.random = True
        edges = np.cumsum([weight for _, weight in options])
        return options[int(edges.searchsorted(self._generator.random() * edges[-1]))][0]

    def _routes_of(self, element: Element) -> Weighted[Edges]:
        for child in element:
            if child.tag in ("route", "routeDistribution"):
                return self._route_options(child)
        return self._named_route(element, name) if (name := element.get("route")) else []

    def _named_route(self, element: Element, name: str) -> Weighted[Edges]:
        if name not in self._routes:
            raise self._values.error(
                element, f"its route {name!r} is not defined above it; {_ELSEWHERE}"
            )
        return self._routes[name]

    def _route_options(self, element: Element) -> Weighted[Edges]:
        if element.tag == "route":
            weight = self._values.number(element, "probability", 1.0)
            if name := element.get("refId"):
                return [(edges, weight) for edges, _ in self._named_route(element, name)]
            options = [(tuple(element.get("edges", "").split()), weight)]
            self._routes.setdefault(element.get("id", ""), options)
            return options
        listed = [self._named_route(element, name) for name in element.get("routes", "").split()]
        nested = [self._route_options(child) for child in element if child.tag == "route"]
        return self._distribution(element, listed, nested)

    def _type_options(self, element: Element) -> Weighted[Attributes]:
        if element.tag == "vType":
            own: Attributes = dict(element.attrib)
            self._types[element.get("id", "")] = [
                (own, self._values.number(element, "probability", 1.0))
            ]
            return self._types[element.get("id", "")]
        listed = [self._types.get(name, [({}, 1.0)]) for name in element.get("vTypes", "").split()]
        nested = [self._type_options(child) for child in element if child.tag == "vType"]
        return self._distribution(element, listed, nested)

    def _distribution(
        self, element: Element, listed: list[Weighted[Option]], nested: list[Weighted[Option]]
    ) -> Weighted[Option]:
        options = [option for group in listed for option in group]
        if weights := element.get("probabilities", "").split():
            if len(weights) != len(options) or None in map(number_in, weights):
                raise self._values.error(element, "give one of its probabilities to each member")
            options = [(member, float(w)) for (member, _), w in zip(options, weights, strict=True)]
        options += [option for group in nested for option in group]
        if not (options := [option for option in options if option[1] > 0]):
            raise self._values.error(
                element, "it has no member with a probability above 0; add one"
            )
        return options
