"""A motion as the transcription holds it: Bernstein polynomials on a mesh, since the entry."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ocp.collocation import bernstein
from ocp.curve import Array, Curve, Piece
from ocp.problem import Problem
from ocp.trajectory import Trajectory


def instants(nodes: Array, x: Array) -> Array:
    """The times at fractions x of every interval; shape (intervals, len(x))."""
    return nodes[:-1, None] + (nodes[1:] - nodes[:-1])[:, None] * x


def interval_of(nodes: Array, t: Array) -> NDArray[np.intp]:
    """Which interval holds each instant; the outer ones extend past their ends."""
    return nodes[1:-1].searchsorted(t, "right")


def as_curve(nodes: Array, coefficients: Array) -> Curve:
    """From one row of Bernstein coefficients for each interval."""
    degree = coefficients.shape[1] - 1
    first = coefficients[:, :1]
    # Converting the differences keeps the digits that a short interval far down the road has.
    powers = (coefficients - first) @ bernstein.to_powers(degree).T
    powers /= (nodes[1:] - nodes[:-1])[:, None] ** np.arange(degree + 1)
    powers[:, :1] = first
    return Curve.polynomial(nodes, powers)


@dataclass(frozen=True, eq=False)
class Motion:
    """`chain[k]` has a row of coefficients for each interval, of the kth derivative of p."""

    nodes: Array
    chain: tuple[Array, ...]

    @classmethod
    def integrate(cls, nodes: Array, control: Array, entry: list[float]) -> Motion:
        """From the highest derivative and the values of the lower ones at the entry."""
        chain, widths = [control], (nodes[1:] - nodes[:-1])[:, None]
        for first in reversed(entry):
            gains = widths * (chain[0] @ bernstein.integration(chain[0].shape[1] - 1).T)
            ends = gains[:, -1:].cumsum(axis=0)
            chain.insert(0, gains + (ends - gains[:, -1:] + first))
        return cls(nodes, tuple(chain))

    @classmethod
    def of(cls, trajectory: Trajectory) -> Motion:
        """From a trajectory made of polynomials."""
        nodes, degree = trajectory.p.breakpoints, len(trajectory.p.pieces[0].poly) - 2
        speeds = trajectory.v(instants(nodes, bernstein.gauss(degree + 1)[0]))
        return cls.integrate(nodes, speeds @ bernstein.projection(degree).T, [0.0])

    @property
    def duration(self) -> float:
        return float(self.nodes[-1])

    @cached_property
    def widths(self) -> Array:
        return self.nodes[1:] - self.nodes[:-1]

    def derivative(self, order: int) -> Array:
        """Coefficients of p, v, v', v'', … for order 0, 1, 2, 3, …"""
        if order < len(self.chain):
            return self.chain[order]
        lower = self.derivative(order - 1)
        if lower.shape[1] == 1:
            return np.zeros_like(lower)
        slopes: Array = np.diff(lower) * ((lower.shape[1] - 1) / self.widths[:, None])
        return slopes

    def at(self, order: int, t: Array) -> Array:
        """That derivative at any instants, in their shape."""
        k, b = interval_of(self.nodes, t.ravel()), self.derivative(order)
        x = (t.ravel() - self.nodes[k]) / self.widths[k]
        values: Array = np.einsum("ij,ij->i", bernstein.basis(b.shape[1] - 1, x), b[k])
        return values.reshape(t.shape)

    def up_to(self, order: int, t: Array) -> Array:
        """p and its derivatives up to `order` at a row of instants; shape (len(t), order + 1)."""
        k, degree = interval_of(self.nodes, t), self.chain[0].shape[1] - 1
        basis = bernstein.basis(degree, (t - self.nodes[k]) / self.widths[k])
        curves = [self.derivative(n) for n in range(order + 1)]
        raised = np.array([b @ bernstein.elevation(b.shape[1] - 1, degree).T for b in curves])
        values: Array = np.einsum("ij,nij->in", basis, raised[:, k])
        return values

    def at_gauss(self, order: int, count: int) -> Array:
        """That derivative at `count` Gauss points of every interval."""
        b = self.derivative(order)
        return b @ bernstein.at_gauss(b.shape[1] - 1, count).T

    def control(self, resistance: tuple[float, float, float]) -> Array:
        """Coefficients of u = v' + r0 + r1·v + r2·v²."""
        if not any(resistance):
            return self.chain[2]
        (r0, r1, r2), v = resistance, self.chain[1]
        drag = bernstein.product(v, r1 + r2 * v) + r0
        return drag + self.chain[2] @ bernstein.elevation(v.shape[1] - 2, drag.shape[1] - 1).T

    def trajectory(self, problem: Problem) -> Trajectory:
        """p and v are integrated from v' in powers of time, which loses no digits."""
        a = as_curve(self.nodes, self.chain[2])
        v = _integral(a, self.chain[1][:, 0])
        p = _integral(v, self.chain[0][:, 0])
        u = as_curve(self.nodes, self.control(problem.resistance)) if any(problem.resistance) else a
        return Trajectory(problem.entry_time, p, v, u)


def _integral(curve: Curve, firsts: Array) -> Curve:
    return Curve(
        Piece(piece.start, piece.end, (first, *[c / k for k, c in enumerate(piece.poly, 1)]))
        for piece, first in zip(curve.pieces, firsts.tolist(), strict=True)
    )
