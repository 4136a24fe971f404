import math
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad

from ocp.curve import Curve, Piece
from ocp.extrema import Cells, highest


def random_curve(rng):
    edges = np.cumsum([0, *rng.uniform(0.1, 20, 4)]).tolist()
    return Curve(
        Piece(
            start,
            end,
            tuple(rng.normal(size=6) / (end - start) ** np.arange(6)),
            tuple(rng.normal(size=8) / [math.factorial(k) for k in range(8)]),
            rng.normal(),
            rng.choice([0.05, 1.0, 30.0]),
        )
        for start, end in pairwise(edges)
    )


@pytest.mark.parametrize("seed", range(8))
def test_maximum_and_integral_of_curves_with_exponentials(seed):
    curve = random_curve(np.random.default_rng(seed))
    value, time = highest([(1.0, curve)], 0.0, curve.end)
    assert value >= curve(np.linspace(0, curve.end, 200_001)).max() - 1e-12
    assert value == pytest.approx(max(curve(time - 1e-13), curve(time + 1e-13)), abs=1e-10)
    cells = Cells.covering([curve], 0.0, curve.end)
    square = quad(lambda t: curve(t) ** 2, 0, curve.end, points=cells.edges, limit=500)[0]
    assert cells.integral(cells.of(curve) ** 2) == pytest.approx(square, rel=1e-11)


def test_a_narrow_peak_is_found():
    curve = Curve([Piece(0.0, 1000.0, (0.0,), (0.0, 1.0), tau=1e-4)])
    assert highest([(1.0, curve)], 0.0, 1000.0) == pytest.approx((1 / math.e, 1e-4))


def test_both_sides_of_a_jump_count():
    curve = Curve([Piece(0.0, 1.0, (0.0, 2.0)), Piece(1.0, 2.0, (-3.0, 1.0))])
    assert highest([(1.0, curve)], 0.0, 2.0) == pytest.approx((2.0, 1.0))
    assert highest([(-1.0, curve)], 0.0, 2.0) == pytest.approx((3.0, 1.0))


@pytest.mark.parametrize("order", [7, 21, 65, 129])
def test_a_plateau_of_rounding_noise_takes_little_memory(order):
    cells = Cells(np.linspace(0.0, 60.0, 200), order)
    values = -7.0 + 1e-13 * np.random.default_rng(0).normal(size=cells.t.shape)
    tracemalloc.start()
    try:
        assert cells.highest(values).value == pytest.approx(-7.0, abs=1e-11)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_zeros_and_running_integrals():
    cells = Cells(np.array([0.0, 2.0, 4.5, 7.0]), 25)
    wave = np.cos(cells.t)
    assert cells.zeros(wave) == pytest.approx([math.pi / 2, 3 * math.pi / 2], abs=1e-12)
    assert cells.running(wave) == pytest.approx(np.sin(cells.t), abs=1e-13)
    assert cells.remaining(wave) == pytest.approx(math.sin(7) - np.sin(cells.t), abs=1e-13)


def test_a_value_that_is_not_a_number_is_the_highest():
    cells = Cells(np.array([0.0, 1.0, 2.0]), 7)
    assert cells.highest(np.where(cells.t > 1.5, np.nan, 0.0)) == (math.inf, 1.0)
