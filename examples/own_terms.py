"""A running cost and a path constraint of your own: python examples/own_terms.py

Each is a function of (t, p, v, u), written with arithmetic and NumPy functions, since it is called
with arrays and with symbols.
"""

import numpy as np

import signalfree as sf


def noise(t, p, v, u):
    """Speed is unwelcome beside a school, 200 m down the road."""
    return 0.002 * v**2 * np.exp(-(((p - 200) / 40) ** 2))


def power(t, p, v, u):
    """A path constraint returns its excess: here, over 4 W/kg at the wheels."""
    return u * v - 4.0


problem = sf.Problem(
    control_zone=370.0,
    merging_zone=30.0,
    time_weight=0.5,
    entry_time=0.0,
    entry_speed=8.0,
    v_max=15.0,
    running_cost=noise,
    path_constraints=(sf.PathConstraint("power", power),),
)
solution = sf.solve_collocation(problem)
print(f"{solution.status}, cost {solution.cost:.6f}")
for arc in solution.arcs:
    print(f"{arc.start:6.2f} to {arc.end:6.2f} s  {arc.kind}")
print("passes the audit:", sf.audit(problem, solution.trajectory, solution.cost).passed)
