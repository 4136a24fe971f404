"""Loading a scenario."""

from __future__ import annotations

import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ocp.errors import InputError
from ocp.examples import example_files
from ocp.scenario import Scenario
from ocp.text_file import read_text

ScenarioLike = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def load_scenario(source: ScenarioLike, need_vehicles: bool = True) -> Scenario:
    """A checked scenario from a TOML or JSON file, a shipped example's name, or a mapping."""
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        data, label = dict(source), "scenario"
    else:
        path, label = Path(source), str(source)
        if not path.is_file():
            path = example_files().get(label, path)
        text = read_text(path)
        data = {"name": path.stem} | (json.loads if path.suffix == ".json" else tomllib.loads)(text)
    try:
        return Scenario.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{label}: {first['loc']}: {first['msg']}") from None
