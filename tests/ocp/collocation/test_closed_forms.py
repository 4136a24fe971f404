from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.ocp.collocation.cases import ROAD, exact, solved
from tests.references import kinds


@pytest.mark.parametrize("scheme", ["radau", "legendre"])
def test_state_control_and_costates_at_a_fixed_time(scheme):
    end, t = 33.0, np.linspace(0, 33, 67)
    jerk = 3 * (10 * end - 400) / end**3
    solution = solved(replace(ROAD, exit_time=end), scheme=scheme, mesh=3)
    motion, u = solution.trajectory, jerk * (t - end)
    assert_allclose(motion.u(t), u, atol=1e-8)
    assert_allclose(motion.v(t), 10 + jerk * t * (t / 2 - end), atol=1e-8)
    assert_allclose(motion.p(t), 10 * t + jerk * t * t * (t / 6 - end / 2), atol=1e-7)
    assert_allclose(solution.costates.position(t), jerk, atol=1e-9)
    assert_allclose(solution.costates.speed(t), -u, atol=1e-8)


def test_a_free_exit_makes_the_hamiltonian_vanish():
    solution, t = solved(ROAD), np.linspace(0, 32, 33)
    motion, (on_p, on_v) = solution.trajectory, solution.costates
    assert motion.exit_time == pytest.approx(32.026977, abs=1e-6)
    u = motion.u(t)
    assert_allclose(0.1 + u * u / 2 + on_p(t) * motion.v(t) + on_v(t) * u, 0, atol=1e-7)


def test_the_costate_drops_by_the_lateral_multiplier():
    problem, best = exact("lateral")
    solution, instant = solved(problem), problem.lateral_delay
    drop = solution.costates.position(instant - 1e-3) - solution.costates.position(instant + 1e-3)
    assert drop == pytest.approx(solution.multipliers.lateral, rel=1e-6)
    assert drop == pytest.approx(best.multipliers.lateral, rel=1e-4)
    assert solution.trajectory.exit_time == pytest.approx(34.40056, abs=1e-5)
    assert kinds(solution) == ["unconstrained", "lateral", "unconstrained"]


@pytest.mark.parametrize(
    ("name", "kind", "start", "end"),
    [
        ("speed-and-acceleration", "u_max", 0.0, 4.0),
        ("speed-and-acceleration", "v_max", 31.0, 32.348148),
        ("rear-end-1", "rear_end", 15.1577, 39.980),
        ("rear-end-2", "rear_end", 14.6867, None),
        ("rear-end-with-exit", "rear_end", 6.830, 13.883),
    ],
)
def test_junction_times(name, kind, start, end):
    [arc] = [arc for arc in solved(exact(name)[0]).arcs if arc.kind == kind]
    assert arc.start == pytest.approx(start, abs=0.05)
    assert end is None or arc.end == pytest.approx(end, abs=0.05)


@pytest.mark.parametrize(
    "name", ["speed-and-acceleration", "rear-end-1", "rear-end-with-exit", "long-cruise"]
)
def test_control_and_costates_do_not_ring_on_constrained_arcs(name):
    problem, best = exact(name)
    solution = solved(problem)
    t = np.linspace(0, min(best.trajectory.duration, solution.trajectory.duration), 4001)
    u, true = solution.trajectory.u(t), best.trajectory.u(t)
    size = np.abs(true).max()
    # The worst is a step where a node misses the junction. Ringing would add to the variation.
    assert_allclose(u, true, atol=0.02 * size)
    assert np.abs(np.diff(u)).sum() < np.abs(np.diff(true)).sum() + 0.04 * size
    assert_allclose(solution.costates.speed(t), best.costates.speed(t), atol=0.01 * size)


def test_a_late_clock_changes_nothing():
    problem = exact("speed-and-acceleration")[0]
    late = solved(replace(problem, entry_time=1.7e9))
    assert late.cost == pytest.approx(solved(problem).cost, rel=1e-9)
    assert late.arcs[0].start == 1.7e9
