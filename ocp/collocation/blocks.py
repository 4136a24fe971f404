"""Derivatives taken once, for one interval, and repeated along the diagonal of an NLP."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.collocation.model import Model


class Blocks(NamedTuple):
    """Functions of an interval's (variables, parameters), with g = [−next state, rows].

    cost:     → cost.
    rows:     → g.
    gradient: → cost, its gradient.
    jacobian: → g, its Jacobian.
    hessian:  with the cost's weight and g's multipliers → the Lagrangian's gradient and Hessian.
    """

    cost: Any
    rows: Any
    gradient: Any
    jacobian: Any
    hessian: Any

    def repeated(self, count: int) -> Blocks:
        """The same on `count` columns at once."""
        return Blocks(*(function.map(count) for function in self))


@lru_cache(maxsize=256)
def differentiated(terms: Any) -> Blocks:
    """From a function of (variables, parameters) → next state, rows, cost."""
    sx: Any = ca.SX
    z, q = terms.sx_in()
    end, rows, cost = terms(z, q)
    g = ca.vertcat(-end, rows)
    weight, multipliers = sx.sym("weight"), sx.sym("multipliers", g.numel())
    hessian, slope = ca.hessian(weight * cost + ca.dot(multipliers, g), z)
    shared = {"cse": True}
    return Blocks(
        ca.Function("cost", [z, q], [cost]),
        ca.Function("rows", [z, q], [g]),
        ca.Function("gradient", [z, q], [cost, ca.densify(ca.gradient(cost, z))], shared),
        ca.Function("jacobian", [z, q], [g, ca.jacobian(g, z)], shared),
        ca.Function("hessian", [z, q, weight, multipliers], [ca.densify(slope), hessian], shared),
    )


def diagonal(blocks: Any, count: int, rows: int = 0, columns: int = 0) -> Any:
    """Side-by-side blocks moved onto the diagonal, then padded by empty rows and columns."""
    pattern = ca.diagcat(*[blocks[:, : blocks.size2() // count].sparsity()] * count)
    return ca.sparsity_cast(blocks, ca.diagcat(pattern, ca.Sparsity(rows, columns)))


def ones_at(shape: tuple[int, int], rows: Any, columns: Any) -> Any:
    return ca.DM(ca.Sparsity.triplet(*shape, rows.tolist(), columns.tolist()), 1.0)


def next_state(model: Model, count: int, height: int) -> Any:
    """The matrix that adds x_(k+1) to the first of interval k's `height` constraints."""
    k, i = np.divmod(np.arange(count * model.states), model.states)
    shape = count * height, count * model.width + model.states
    return ones_at(shape, k * height + i, (k + 1) * model.width + i)
