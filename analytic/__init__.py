"""Closed-form arcs, their junction conditions, and the two solvers built on them."""
