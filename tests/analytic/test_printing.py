"""The printed formulas are the solution."""

import math
import re

import pytest

from analytic import formulas, solve_analytic
from ocp.solution import Solution
from tests.references import plan

HEADING = re.compile(r"(\w+), (\S+) ≤ t ≤ (\S+) s")


@pytest.mark.parametrize("name", ["speed-and-acceleration", "lateral", "rear-end-1"])
def test_formulas_evaluate_to_the_motion_and_its_costates(name):
    problem, solution = plan(name, solve_analytic)[-1]
    motion, costates = solution.trajectory, solution.costates
    curves = {"u": motion.u, "v": motion.v, "p": motion.p}
    curves |= {"λp": costates.position, "λv": costates.speed}
    named = []
    for line in formulas(solution, digits=14).splitlines():
        if heading := HEADING.match(line):
            start, end = float(heading[2]), float(heading[3])
            named.append(heading[1])
            continue
        symbol, expression = map(str.strip, line.split("="))
        s = 0.3 * (end - start)
        value = eval(expression, {"s": s, "exp": math.exp})
        assert value == pytest.approx(curves[symbol](start + s - problem.entry_time), abs=1e-9)
    assert set(named) == {arc.kind for arc in solution.arcs if arc.end > arc.start}


def test_no_solution_prints_its_reason():
    assert formulas(Solution("failed", "gave up")) == "failed: gave up"
