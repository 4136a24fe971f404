"""Kamal et al.'s fuel rate, in ml/s: cruising(v) + max(u, 0)·accelerating(v).

Braking burns the cruising rate. The two polynomials take arrays or symbols.
"""

from typing import Any

import numpy as np

from ocp.curve import Array


def cruising(v: Any) -> Any:
    return 0.1569 + v * (0.0245 + v * (-7.415e-4 + v * 5.975e-5))


def accelerating(v: Any) -> Any:
    return 0.07224 + v * (0.09681 + v * 1.075e-3)


def fuel_rate(v: Array, u: Array) -> Array:
    rate: Array = cruising(v) + np.maximum(u, 0.0) * accelerating(v)
    return rate
