"""One mesh interval in symbols: its dynamics, its cost and its constraints.

The variables of an interval are [p, v, (a), θ…, c…, (b…), (s)]:

    p, v, a   the state at its start; a = v' is a state only under a jerk cost or limit
    θ         shifts of the free instants, constant along the mesh
    c         Bernstein coefficients of a, or of a' if a is a state
    b         with fuel, those of the braking b ≥ max(−u, 0), so that max(u, 0) = u + b exactly
    s         in an elastic model, how far its constraints give way

The dynamics are a chain of integrators, so the collocation equations are linear and are solved
here: p and v are exact integrals, and u = a + r0 + r1·v + r2·v² meets the resistance at every
instant. The cost is the scheme's quadrature. Each path constraint is a polynomial, or is
interpolated at the scheme's points, and its Bernstein coefficients are the rows, all ≤ 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp import fuel
from ocp.collocation import bernstein
from ocp.collocation.model import COASTING, REAR_END, SHRINK, Model, Numbers
from ocp.curve import Array


def _times(matrix: Array, column: Any) -> Any:
    return ca.mtimes(ca.sparsify(ca.DM(matrix)), column)


@dataclass(frozen=True)
class _Polynomial:
    """A column of symbolic Bernstein coefficients, with the arithmetic that the rows need."""

    b: Any

    @property
    def degree(self) -> int:
        return int(self.b.numel()) - 1

    def raised(self, degree: int) -> Any:
        return _times(bernstein.elevation(self.degree, degree), self.b)

    def __add__(self, other: _Polynomial) -> _Polynomial:
        degree = max(self.degree, other.degree)
        return _Polynomial(self.raised(degree) + other.raised(degree))

    def __mul__(self, other: _Polynomial) -> _Polynomial:
        matrix = bernstein.multiplication(self.degree, other.degree)
        return _Polynomial(_times(matrix, ca.kron(self.b, other.b)))

    def integral(self, first: Any, duration: Any) -> _Polynomial:
        step, sums = duration / (self.degree + 1), [first]
        for coefficient in ca.vertsplit(self.b):
            sums.append(sums[-1] + step * coefficient)
        return _Polynomial(ca.vertcat(*sums))

    def at(self, x: Array) -> Any:
        return _times(bernstein.basis(self.degree, x), self.b)


class _Motion(NamedTuple):
    t: _Polynomial
    p: _Polynomial
    v: _Polynomial
    u: _Polynomial
    jerk: _Polynomial

    def term(self, serialised: str, x: Array) -> Any:
        """A user's function at the points x."""
        function = ca.Function.deserialize(serialised)
        return function(*(curve.at(x).T for curve in self[:4])).T


class Interval(NamedTuple):
    """Functions of (variables, parameters), and what each row stands for.

    terms:    → the next state, the rows, the cost.
    position: → the Bernstein coefficients of p and of v, in SI units.
    rows:     the slice of the rows that each constraint takes.
    points:   where in [0, 1] each row acts most.
    """

    terms: Any
    position: Any
    rows: dict[str, slice]
    points: Array


def _running_cost(model: Model, given: Any, motion: _Motion, braking: _Polynomial) -> Any:
    x, weights = bernstein.quadrature(model.scheme, model.degree + model.jerk)
    u = motion.u.at(x)
    rate = given.time_weight + u * u / 2
    if model.jerk:
        rate += given.jerk_weight / 2 * motion.jerk.at(x) ** 2
    if model.fuel:
        v = motion.v.at(x)
        rate += given.fuel_weight * (fuel.cruising(v) + (u + braking.at(x)) * fuel.accelerating(v))
    if model.running_cost:
        rate += motion.term(model.running_cost, x)
    return ca.dot(ca.DM(weights), rate)


def _excesses(
    model: Model, given: Any, motion: _Motion, limit: Any
) -> dict[str, tuple[Any, Any, bool]]:
    """For each constraint: the coefficients of its excess, their unit, and whether the first of
    them repeats the last of the interval before."""
    _, p, v, u, jerk = motion
    speed = given.length / given.time
    push = speed / given.time
    reach = p + _Polynomial(given.reaction_time * v.b)
    known = {
        "v_min": (given.v_min - v.b, speed, True),
        "v_max": (v.b - given.v_max, speed, True),
        "u_min": (given.u_min - u.b, push, model.jerk),
        "u_max": (u.b - given.u_max, push, model.jerk),
        "jerk_min": (-given.jerk_max - jerk.b, push / given.time, False),
        "jerk_max": (jerk.b - given.jerk_max, push / given.time, False),
        REAR_END: (reach.b - limit, given.length, True),
    }
    excesses = {kind: known[kind] for kind in model.limits if kind not in model.bounds}
    x, to_coefficients = bernstein.interpolation(model.scheme, p.degree)
    for name, serialised in model.own:
        excesses[name] = (_times(to_coefficients, motion.term(serialised, x)), 1.0, False)
    return excesses


@lru_cache(maxsize=256)
def interval(model: Model) -> Interval:
    """The parameters are `Numbers`, then ∂start/∂θ and ∂duration/∂θ, then, behind a leader, the
    coefficients of its limit ℓ for each of the model's monomials in θ."""
    sx: Any = ca.SX
    size, monomials = model.position_degree + 1, model.monomials
    z, numbers = sx.sym("z", model.width), sx.sym("numbers", len(Numbers._fields))
    slopes = sx.sym("slopes", model.free_times, 2)
    leader = sx.sym("leader", size, len(monomials) * (REAR_END in model.limits))
    given: Any = Numbers(*ca.vertsplit(numbers))

    units = [given.length / given.time**k for k in range(model.order + 1)]
    theta = z[model.order : model.states, 0] * given.time
    start = given.start + ca.dot(slopes[:, 0], theta)
    duration = given.duration + ca.dot(slopes[:, 1], theta)
    chain = [_Polynomial(z[model.states : model.states + model.degree] * units[-1])]
    for k in reversed(range(model.order)):
        chain.insert(0, chain[0].integral(z[k] * units[k], duration))
    p, v, u, jerk = *chain[:3], chain[-1]
    if model.resistance:
        jerk = jerk + u * _Polynomial(given.r1 + 2 * given.r2 * v.b)
        u = u + _Polynomial(given.r0) + v * _Polynomial(given.r1 + given.r2 * v.b)
    motion = _Motion(_Polynomial(ca.vertcat(start, start + duration)), p, v, u, jerk)

    limit = sum(leader[:, k] * prod(theta[i] for i in monomials[k]) for k in range(leader.size2()))
    excesses = _excesses(model, given, motion, limit)
    give = given.give * z[-1] if model.elastic else 0
    scaled = {kind: (b / unit - give, repeat) for kind, (b, unit, repeat) in excesses.items()}
    braking = _Polynomial(z[model.states + model.degree : model.width - model.elastic] * units[2])
    if model.fuel:
        scaled[COASTING] = (-(u + braking).b / units[2], False)
    rows, slices = [sx(0, 1)], {}
    points: list[float] = []
    for kind, (b, repeat) in scaled.items():
        rows.append(b[int(repeat) :])
        slices[kind] = slice(len(points), len(points) + b.numel() - repeat)
        points += np.linspace(0, 1, b.numel())[int(repeat) :].tolist()

    if model.free_gate:
        # The gate could pass the exit, and a negative duration would earn any cost.
        rows.append(SHRINK - duration / given.duration)

    cost = duration * _running_cost(model, given, motion, braking) / given.cost
    ends = [chain[k].b[-1] / units[k] for k in range(model.order)]
    inputs = [z, ca.vertcat(numbers, ca.vec(slopes), ca.vec(leader))]
    outputs = [
        ca.vertcat(*ends, z[model.order : model.states, 0]),
        ca.vertcat(*rows),
        cost + z[-1] if model.elastic else cost,
    ]
    return Interval(
        ca.Function("terms", inputs, outputs, {"cse": True}),
        ca.Function("position", [z, inputs[1][: numbers.numel() + slopes.numel()]], [p.b, v.b]),
        slices,
        np.array(points),
    )
