"""Closed-form arcs, their junction conditions, and the two solvers built on them."""

from analytic.paper import paper_derives
from analytic.printing import formulas
from analytic.solver import solve_analytic
from analytic.stepwise import solve_stepwise

__all__ = ["formulas", "paper_derives", "solve_analytic", "solve_stepwise"]
