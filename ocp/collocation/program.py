"""The NLP of one vehicle on a given number of intervals, built once and reused.

    variables    [z_0, z_1, …, z_(N−1), x_N]         z_k as in `interval`; x_k is its state part
    constraints  [x_(k+1) − F(z_k) = 0, rows(z_k) ≤ 0]  for each k in turn, as FATROP needs them

The mesh, the limits and the leader are parameters. A new size costs milliseconds.
"""

from __future__ import annotations

import time
from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.collocation.backends import Outcome, Solver
from ocp.collocation.blocks import diagonal, differentiated, next_state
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
def _solver(model: Model, backend: str, count: int) -> Solver:
    mx: Any = ca.MX
    blocks = differentiated(interval(model).terms).repeated(count)
    states, height = model.states, blocks.rows.size1_out(0)
    x, p = mx.sym("x", count * model.width + states), mx.sym("p", blocks.rows.numel_in(1))
    weight, multipliers = mx.sym("weight"), mx.sym("multipliers", count * height)
    given = ca.reshape(x[:-states], -1, count), ca.reshape(p, -1, count)
    links = next_state(model, count, height)

    def padded(slopes: Any) -> Any:
        return ca.vertcat(ca.vec(slopes), ca.DM.zeros(states))

    f, g = ca.sum2(blocks.cost(*given)), ca.vec(blocks.rows(*given)) + ca.mtimes(links, x)
    costs, slopes = blocks.gradient(*given)
    rows, jacobian = blocks.jacobian(*given)
    jacobian = [ca.vec(rows) + ca.mtimes(links, x), diagonal(jacobian, count, 0, states) + links]
    slope, hessian = blocks.hessian(*given, weight, ca.reshape(multipliers, height, count))
    hessian, dual = diagonal(hessian, count, states, states), [x, p, weight, multipliers]
    derivatives = {"nlp_jac_g": ([x, p], jacobian)}
    if backend == "ipopt":
        derivatives["nlp_grad_f"] = [x, p], [ca.sum2(costs), padded(slopes)]
        derivatives["nlp_hess_l"] = dual, [ca.triu(hessian)]
    else:
        derivatives["nlp_grad_f"] = [x, p], [padded(slopes)]
        derivatives["nlp_hess_l"] = dual, [padded(slope) + ca.mtimes(links.T, multipliers), hessian]
        # FATROP's interface insists on this one, but takes only f and g from it.
        derivatives["nlp_grad"] = dual, [f, g, mx(x.numel(), 1), mx(p.numel(), 1)]
    equality = np.tile(np.arange(height) < states, count)
    nlp = {"x": x, "p": p, "f": f, "g": g}
    return Solver(backend, nlp, equality, derivatives, model.start)


def run(request: Request) -> Outcome:
    """Solve in this process, building the NLP if it is new."""
    began = time.perf_counter()
    solver = _solver(request.model, request.backend, len(request.parameters))
    built = time.perf_counter() - began
    outcome = solver.solve(request.parameters.ravel(), request.start, request.lower, request.upper)
    return outcome._replace(build_seconds=built)
