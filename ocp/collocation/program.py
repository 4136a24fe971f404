"""The NLP of one vehicle on a given number of intervals, built once and reused.

    variables    [z_0, z_1, …, z_(N−1), x_N]         z_k as in `interval`; x_k is its state part
    constraints  [x_(k+1) − F(z_k) = 0, rows(z_k) ≤ 0]  for each k in turn, as FATROP needs them

The mesh, the limits and the leader are parameters. Derivatives are taken once, for one interval,
and repeated along the diagonal, so a new size costs milliseconds.
"""

from __future__ import annotations

import time
from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ocp.collocation.backends import Outcome, Solver
from ocp.collocation.interval import interval
from ocp.collocation.model import Model
from ocp.curve import Array


class Request(NamedTuple):
    """One solve. `parameters` has a row for each interval; the rest is by variable."""

    model: Model
    backend: str
    parameters: Array
    start: Array
    lower: Array
    upper: Array


@lru_cache(maxsize=256)
def _blocks(model: Model, triangular: bool) -> tuple[Any, Any, Any, Any]:
    """One interval's (cost, constraints), gradient, Jacobian and Hessian of the Lagrangian."""
    sx: Any = ca.SX
    terms = interval(model).terms
    z, q = terms.sx_in()
    end, rows, cost = terms(z, q)
    g = ca.vertcat(-end, rows)
    weight, multipliers = sx.sym("weight"), sx.sym("multipliers", g.numel())
    hessian, slope = ca.hessian(weight * cost + ca.dot(multipliers, g), z)
    second = [ca.triu(hessian)] if triangular else [ca.densify(slope), hessian]
    shared = {"cse": True}
    return (
        ca.Function("values", [z, q], [cost, g]),
        ca.Function("gradient", [z, q], [cost, ca.densify(ca.gradient(cost, z))], shared),
        ca.Function("jacobian", [z, q], [g, ca.jacobian(g, z)], shared),
        ca.Function("hessian", [z, q, weight, multipliers], second, shared),
    )


def _diagonal(blocks: Any, count: int, rows: int, columns: int) -> Any:
    """Side-by-side blocks moved onto the diagonal, then padded by empty rows and columns."""
    pattern = ca.diagcat(*[blocks[:, : blocks.size2() // count].sparsity()] * count)
    return ca.sparsity_cast(blocks, ca.diagcat(pattern, ca.Sparsity(rows, columns)))


def _next_state(model: Model, count: int, height: int) -> Any:
    """The matrix that puts x_(k+1) into the first constraints of interval k."""
    k, i = np.divmod(np.arange(count * model.states), model.states)
    entries = (k * height + i).tolist(), ((k + 1) * model.width + i).tolist()
    shape = count * height, count * model.width + model.states
    return ca.DM(ca.Sparsity.triplet(*shape, *entries), 1.0)


def by_interval(model: Model, x: Any) -> Any:
    """The variables with a column for each interval."""
    return ca.reshape(x[: -model.states], model.width, -1)


def transcribed(model: Model, x: Any, q: Any) -> tuple[Any, Any, NDArray[np.bool_]]:
    """The cost, the constraints, and which are equalities; q has a column for each interval."""
    costs, g = _blocks(model, True)[0].map(q.size2())(by_interval(model, x), q)
    height, count = g.shape
    linked = ca.vec(g) + ca.mtimes(_next_state(model, count, height), x)
    return ca.sum2(costs), linked, np.tile(np.arange(height) < model.states, count)


@lru_cache(maxsize=256)
def _solver(model: Model, backend: str, count: int) -> Solver:
    mx: Any = ca.MX
    gradient, jacobian, hessian = (f.map(count) for f in _blocks(model, backend == "ipopt")[1:])
    states, height = model.states, jacobian.size1_out(0)
    x, p = mx.sym("x", count * model.width + states), mx.sym("p", jacobian.numel_in(1))
    weight, multipliers = mx.sym("weight"), mx.sym("multipliers", count * height)
    z, q = by_interval(model, x), ca.reshape(p, -1, count)
    next_state = _next_state(model, count, height)

    def padded(slopes: Any) -> Any:
        return ca.vertcat(ca.vec(slopes), ca.DM.zeros(states))

    f, g, equality = transcribed(model, x, q)
    nlp = {"x": x, "p": p, "f": f, "g": g}
    costs, slopes = gradient(z, q)
    rows, blocks = jacobian(z, q)
    rows = ca.vec(rows) + ca.mtimes(next_state, x)
    *first, second = hessian.call([z, q, weight, ca.reshape(multipliers, height, count)])
    first = [padded(slope) + ca.mtimes(next_state.T, multipliers) for slope in first]
    cost = [ca.sum2(costs)] if backend == "ipopt" else []
    derivatives = {
        # FATROP's interface insists on this one, but takes only f and g from it.
        "nlp_grad": (
            [x, p, weight, multipliers],
            [f, g, mx(x.numel(), 1), mx(p.numel(), 1)],
        ),
        "nlp_grad_f": ([x, p], [*cost, padded(slopes)]),
        "nlp_jac_g": ([x, p], [rows, _diagonal(blocks, count, 0, states) + next_state]),
        "nlp_hess_l": (
            [x, p, weight, multipliers],
            [*first, _diagonal(second, count, states, states)],
        ),
    }
    functions = {name: ca.Function(name, *signature) for name, signature in derivatives.items()}
    return Solver(backend, nlp, equality, functions)


def run(request: Request) -> Outcome:
    """Solve in this process, building the NLP if it is new."""
    began = time.perf_counter()
    solver = _solver(request.model, request.backend, len(request.parameters))
    built = time.perf_counter() - began
    outcome = solver.solve(request.parameters.ravel(), request.start, request.lower, request.upper)
    return outcome._replace(build_seconds=built)
