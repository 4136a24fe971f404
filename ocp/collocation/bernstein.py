"""Polynomials on [0, 1] in Bernstein form, f(x) = Σ b[i]·C(n, i)·x^i·(1 − x)^(n − i).

f lies between its smallest and largest coefficient, so a bound on the coefficients holds at every
instant. The matrices here act on a column of coefficients. They are cached: do not write to them.
"""

from __future__ import annotations

from functools import cache
from math import comb

import numpy as np
from numpy.polynomial import legendre

from ocp.curve import Array


@cache
def _binomials(degree: int) -> Array:
    return np.array([comb(degree, k) for k in range(degree + 1)], dtype=float)


def basis(degree: int, x: Array) -> Array:
    """Coefficients → values at x; shape (len(x), degree + 1)."""
    i = np.arange(degree + 1)
    values: Array = _binomials(degree) * x[:, None] ** i * (1 - x[:, None]) ** (degree - i)
    return values


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre points and weights on [0, 1]."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@cache
def at_gauss(degree: int, count: int) -> Array:
    """Coefficients → values at `count` Gauss points."""
    return basis(degree, gauss(count)[0])


@cache
def at_greville(degree: int) -> Array:
    """Coefficients → values at the points i/degree, where each coefficient weighs most."""
    return basis(degree, np.linspace(0.0, 1.0, degree + 1))


@cache
def quadrature(scheme: str, count: int) -> tuple[Array, Array]:
    """A scheme's points and weights on [0, 1]. Radau's include 1."""
    if scheme == "legendre":
        return gauss(count)
    points = (np.real(legendre.legroots([0.0] * (count - 1) + [-1.0, 1.0])) + 1) / 2
    points[-1] = 1.0
    return points, np.linalg.solve(basis(count - 1, points).T, np.full(count, 1 / count))


@cache
def interpolation(scheme: str, degree: int) -> tuple[Array, Array]:
    """Both ends with a scheme's points between them, and values there → coefficients."""
    inner = quadrature(scheme, degree)[0][:-1] if scheme == "radau" else gauss(degree - 1)[0]
    points = np.concatenate([[0.0], inner, [1.0]])
    return points, np.linalg.inv(basis(degree, points)).astype(float)


@cache
def projection(degree: int) -> Array:
    """Values at degree + 1 Gauss points → coefficients."""
    return np.linalg.inv(at_gauss(degree, degree + 1)).astype(float)


@cache
def integration(degree: int) -> Array:
    """Coefficients → those of the integral from 0, one degree higher."""
    return np.tri(degree + 2, degree + 1, -1) / (degree + 1)


@cache
def elevation(degree: int, higher: int) -> Array:
    """Coefficients → those of the same polynomial written in a higher degree."""
    by_one = multiplication(degree, higher - degree).reshape(higher + 1, degree + 1, -1)
    return np.asarray(by_one.sum(axis=2))


@cache
def to_powers(degree: int) -> Array:
    """Coefficients → those of 1, x, x², …"""
    span = range(degree + 1)
    rows = [[(-1) ** (k + i) * comb(degree, k) * comb(k, i) for i in span] for k in span]
    return np.array(rows, dtype=float)


@cache
def multiplication(m: int, n: int) -> Array:
    """The Kronecker product of coefficients of degrees m and n → those of the product."""
    matrix = np.zeros((m + n + 1, m + 1, n + 1))
    for i, k in np.ndindex(m + 1, n + 1):
        matrix[i + k, i, k] = comb(m, i) * comb(n, k) / comb(m + n, i + k)
    return matrix.reshape(m + n + 1, -1)


def product(first: Array, second: Array) -> Array:
    """Multiply two arrays of coefficients, a polynomial in each row."""
    pairs = (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)
    return pairs @ multiplication(first.shape[1] - 1, second.shape[1] - 1).T
