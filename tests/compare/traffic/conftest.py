import pytest

from compare.traffic.simulation import DEFAULT_SETTINGS
from ocp.scenario_file import load_scenario


@pytest.fixture
def settings():
    """The built-in settings (L 370, S 30, φ 1, δ0 5), with these tables' keys changed."""

    def changed(**tables):
        merged = {name: DEFAULT_SETTINGS.get(name, {}) | keys for name, keys in tables.items()}
        return load_scenario(DEFAULT_SETTINGS | merged, need_vehicles=False)

    return changed
