import subprocess
import sys
from importlib.metadata import version

import pytest

import signalfree as sf

# Released names stay: add to this list, never take away.
PUBLIC = """
    Answer Arc Arrivals Audit Benchmark Coordinator Curve InputError Measure Multipliers Options
    PathConstraint Problem Results Row Scenario Simulation Solution Sweep Trajectory Validation
    Vehicle audit audit_stream bench compare delay_against_demand formulas load_scenario
    paper_examples poisson_arrivals read_arrivals simulate solve solve_analytic solve_collocation
    solve_stepwise sweep validate
"""


def test_the_public_names_are_settled():
    assert sf.__all__ == PUBLIC.split()
    assert all(getattr(sf, name).__name__ == name for name in sf.__all__)
    assert set(sf.__all__) < set(dir(sf))
    assert sf.__version__ == version("signalfree")
    with pytest.raises(AttributeError, match="no attribute 'slove'"):
        _ = sf.slove


def test_a_script_that_hides_a_package_is_named(tmp_path):
    (script := tmp_path / "compare.py").write_text("import signalfree as sf; sf.compare()")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.stderr.endswith("compare.py hides signalfree's package compare; rename it\n")


def test_importing_is_free_and_the_analytic_side_needs_no_casadi():
    code = """if True:
        import sys
        sys.modules["casadi"] = None
        import signalfree as sf
        assert "numpy" not in sys.modules
        print(*(f"{row.solver}:{row.verdict}" for row in sf.compare("pinned-too-early")))
        assert "matplotlib" not in sys.modules
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout == "analytic:optimal stepwise:suboptimal\n"
    assert "pip install casadi" in done.stderr
