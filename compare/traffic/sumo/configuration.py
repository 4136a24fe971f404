"""Which files make up a SUMO scenario, and which span of time it covers."""

from __future__ import annotations

import math
from pathlib import Path
from typing import NamedTuple

from compare.traffic.sumo.values import seconds_in
from compare.traffic.sumo.xml_file import CONFIGURATION_SUFFIXES, elements
from ocp.errors import InputError

_SHORT = {"n": "net-file", "r": "route-files", "a": "additional-files", "b": "begin", "e": "end"}


class Configuration(NamedTuple):
    """File names, and seconds. `additional` files may define types and routes, among all else."""

    net: str
    routes: tuple[str, ...]
    additional: tuple[str, ...] = ()
    begin: float = -math.inf
    end: float = math.inf


def is_configuration(file: str) -> bool:
    return file.lower().endswith(CONFIGURATION_SUFFIXES)


def read_configuration(file: str, net: str | None) -> Configuration:
    """From a .sumocfg file, whose paths start in its own folder. `net` replaces its network."""
    roots, remedy = ("sumoConfiguration", "configuration"), "give a file that `sumo -c` takes"
    options = {
        _SHORT.get(element.tag, element.tag): element.get("value") or element.get("v", "")
        for event, element, _ in elements(file, roots, remedy)
        if event == "start"
    }

    def files(key: str) -> tuple[str, ...]:
        names = (name.strip() for name in options.get(key, "").split(","))
        return tuple(str(Path(file).parent / name) for name in names if name)

    def time(key: str, default: float) -> float:
        if not options.get(key):
            return default
        if (seconds := seconds_in(options[key])) is None:
            raise InputError(f"{file}: {key} {options[key]!r} is not a time; give seconds")
        return default if seconds < 0 else seconds  # SUMO writes -1 for no end

    if not (net := net or next(iter(files("net-file")), None)):
        raise InputError(f"{file}: it names no net-file; add one, or give --net")
    span = time("begin", -math.inf), time("end", math.inf)
    return Configuration(net, files("route-files"), files("additional-files"), *span)
