"""Proofs that a problem has no solution: which constraint is missed, when, and by how much.

In the paper's model `prove_infeasible` decides every problem with a free exit time, and
`prove_unreachable` the others. Beyond it they reason about a vehicle at least as agile as the real
one, so a proof always holds, but an infeasible problem may go without one.
"""

from ocp.feasibility.extremes import exit_time_bounds
from ocp.feasibility.fixed_exit import prove_unreachable
from ocp.feasibility.free_exit import prove_infeasible

__all__ = ["exit_time_bounds", "prove_infeasible", "prove_unreachable"]
