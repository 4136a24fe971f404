"""Curves and trajectories are exact at any instant, on any clock."""

import math

import numpy as np
import pytest

from ocp.curve import Curve, Piece
from ocp.trajectory import Trajectory

MIXED = Curve(
    [Piece(0.0, 2.0, (1.0, 2.0)), Piece(2.0, 5.0, (3.0, 0.0, 1.0), (1.0, -2.0), 0.5, 0.7)]
)
TIMES = np.linspace(2.1, 4.9, 9)


def closed_form(t):
    x = (t - 2) / 0.7
    return 3 + (t - 2) ** 2 + np.exp(-x) * (1 - 2 * x) + 0.5 * np.exp((t - 5) / 0.7)


def test_numbers_and_arrays_give_the_closed_form():
    assert MIXED(TIMES) == pytest.approx(closed_form(TIMES), rel=1e-14)
    assert [MIXED(float(t)) for t in TIMES] == pytest.approx(closed_form(TIMES), rel=1e-14)


def test_a_jump_is_seen_from_either_side():
    assert (MIXED(2.0, left=True), MIXED(2.0)) == pytest.approx((5.0, closed_form(2.0)))
    assert MIXED(np.array([2.0]), left=True) == pytest.approx([5.0])


def test_the_derivative():
    slope = closed_form(TIMES + 1e-20j).imag / 1e-20
    assert MIXED.derivative()(TIMES) == pytest.approx(slope, rel=1e-13)


def test_cutting_and_shifting_keep_the_function():
    part = MIXED.between(2.05, 4.95)
    assert (part.start, part.end, len(part.pieces)) == (2.05, 4.95, 1)
    assert part(TIMES) == pytest.approx(closed_form(TIMES), rel=1e-13)
    assert MIXED.shifted(10.0, -1.0)(TIMES + 10) == pytest.approx(closed_form(TIMES) - 1)


def test_a_long_piece_neither_overflows_nor_loses_its_ends():
    curve = Curve([Piece(0.0, 1e6, (1.0,), (2.0, 1.0, 1.0), 3.0, 0.01)])
    assert curve(np.array([0.0, 5e5, 1e6])).tolist() == [3.0, 1.0, 4.0]
    assert curve(5e5) == 1.0


@pytest.mark.parametrize("clock", [0.0, 1.7e9])
def test_a_vehicle_keeps_its_speed_after_the_exit(clock):
    motion = Trajectory.from_acceleration(clock, 10.0, [[0, 1], [4, 1]])
    t = clock + np.array([2.0, 4.0, 6.0])
    assert motion.position(t).tolist() == [22.0, 48.0, 76.0]
    assert motion.speed(t).tolist() == [12.0, 14.0, 14.0]
    assert motion.control(t).tolist() == [1.0, 1.0, 0.0]
    assert [motion.time_at(p) - clock for p in (22.0, 76.0)] == pytest.approx([2, 6], abs=1e-6)
    assert motion.path_since(clock + 2.0)(4.0) == 76.0


def test_a_vehicle_that_waits_on_a_mark_passes_it_when_it_moves_off():
    stop = [[0, -1], [10, -1], [10, 0]]
    motion = Trajectory.from_acceleration(0.0, 10.0, [*stop, [15, 0], [15, 1], [20, 1]])
    assert motion.time_at(50.0) == pytest.approx(15.0, abs=1e-5)
    assert Trajectory.from_acceleration(0.0, 10.0, stop).time_at(60.0) == math.inf
