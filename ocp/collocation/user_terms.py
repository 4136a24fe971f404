"""A user's function f(t, p, v, u), turned into symbols."""

from __future__ import annotations

import warnings
from typing import Any

import casadi as ca
import numpy as np

from ocp.collocation.model import COASTING, REAR_END
from ocp.errors import InputError
from ocp.problem import PathConstraint, Term

_TAKEN = {"v_min", "v_max", "u_min", "u_max", "jerk_min", "jerk_max", REAR_END, COASTING}
_TAKEN |= {"unconstrained", "lateral", "touch", "exit_speed", "earliest_exit", "merge_speed_max"}
_REMEDY = "write it with arithmetic and NumPy functions such as np.exp, without `if` or `math`"


def traced(name: str, term: Term) -> str:
    """The term as a serialised CasADi function."""
    sx: Any = ca.SX
    symbols = [sx.sym(letter) for letter in "tpvu"]
    try:
        with warnings.catch_warnings():
            # CasADi 3.8 announces a change in what NumPy functions return for symbols.
            warnings.simplefilter("ignore", FutureWarning)
            function = ca.Function("term", symbols, [ca.densify(sx(term(*symbols)))])
    except Exception as error:
        cause = str(error).strip().partition("\n")[0][:120]
        raise InputError(f"{name} cannot take symbols ({cause}); {_REMEDY}") from error
    if function.numel_out(0) != 1:
        raise InputError(f"{name} returns {function.numel_out(0)} values; return one")
    # The functions of `math` turn a symbol into NaN without complaint.
    steps = range(function.n_instructions())
    constants = [k for k in steps if function.instruction_id(k) == ca.OP_CONST]
    if np.isnan([function.instruction_constant(k) for k in constants]).any():
        raise InputError(f"{name} gives NaN for symbols; {_REMEDY}")
    return str(function.serialize())


def traced_constraints(constraints: tuple[PathConstraint, ...]) -> tuple[tuple[str, str], ...]:
    """(name, serialised excess) of each. Rows and arcs go by name, so no two may share one."""
    taken = set(_TAKEN)
    for name, _ in constraints:
        if name in taken:
            raise InputError(f"path_constraints: the name {name!r} is taken; choose another")
        taken.add(name)
    return tuple((name, traced(name, excess)) for name, excess in constraints)
