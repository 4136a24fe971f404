"""The rear-end limit ℓ as NLP parameters: on each interval a polynomial that stays below it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ocp.collocation import bernstein
from ocp.collocation.mesh import Mesh
from ocp.collocation.model import Model
from ocp.collocation.motion import instants
from ocp.curve import Array, Curve

_PROBES = 16


class Leader:
    """ℓ on seconds since the follower's entry."""

    def __init__(self, limit: Curve) -> None:
        self.limit = limit

    @cached_property
    def speed(self) -> Curve:
        return self.limit.derivative()

    @cached_property
    def acceleration(self) -> Curve:
        return self.speed.derivative()

    @cached_property
    def kinks(self) -> tuple[Array, Array]:
        """The size of the jump in ℓ'' and in ℓ''' at each inner breakpoint."""
        t = self.limit.breakpoints[1:-1]
        curves = self.acceleration, self.acceleration.derivative()
        second, third = (abs(curve(t) - curve(t, left=True)) for curve in curves)
        return second, third

    def expansion(self, model: Model, mesh: Mesh) -> Array:
        """Coefficients of ℓ on the moving mesh, to second order in θ: a row for each interval.

        ℓ is interpolated at the scheme's points. Where the interpolant rises above ℓ between
        them, its inner coefficients are lowered until it does not.
        """
        degree = model.position_degree
        x, to_coefficients = bernstein.interpolation(model.scheme, degree)
        t = instants(mesh.nodes, np.concatenate([x, bernstein.gauss(_PROBES)[0]]))
        values = self.limit(t)
        coefficients = values[:, : len(x)] @ to_coefficients.T
        probes = bernstein.at_gauss(degree, _PROBES)
        excess = (coefficients @ probes.T - values[:, len(x) :]) / probes[:, 1:-1].sum(axis=1)
        coefficients[:, 1:-1] -= 1.1 * np.maximum(excess.max(axis=1, keepdims=True), 0.0)
        if not model.free_times:
            return coefficients

        # An interval that ends on one of the leader's breakpoints must see its own side of it.
        inside = instants(mesh.nodes, np.clip(x, 1e-9, 1 - 1e-9))
        rates = {1: self.speed(inside), 2: self.acceleration(inside)}
        shifts = [instants(column, x) for column in mesh.stretch.T]
        terms = [coefficients]
        for monomial in model.monomials[1:]:
            term = rates[len(monomial)] / monomial.count(monomial[0])
            for i in monomial:
                term = term * shifts[i]
            terms.append(term @ to_coefficients.T)
        return np.hstack(terms)
