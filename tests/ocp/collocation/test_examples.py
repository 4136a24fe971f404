import runpy
from pathlib import Path

import pytest

import signalfree as sf

FOLDER = Path(__file__).parents[3] / "examples"
# The arc that each example's comment promises.
SHOWN = {
    "comfort": "jerk_max",
    "everything": "coasting",
    "fuel": "coasting",
    "joint": "lateral",
    "resistance": "lateral",
    "slow-crossing": "merge_speed_max",
    "truck": "u_max",
}


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.toml")), ids=lambda path: path.stem)
def test_scenario(path):
    rows = sf.solve(path, "collocation")
    assert path.read_text(encoding="utf-8").startswith("# ")
    assert all(row.status == "solved" and row.violation <= 1e-6 for row in rows)
    assert SHOWN[path.stem] in {arc.kind for row in rows for arc in row.arcs}


def test_the_truck_goes_last_when_the_order_is_free():
    assert sf.solve(FOLDER / "joint.toml", search_order=True)[-1].vehicle == "truck"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.py")), ids=lambda path: path.stem)
def test_script(path, capsys):
    runpy.run_path(str(path))
    assert "passes the audit: True" in capsys.readouterr().out
