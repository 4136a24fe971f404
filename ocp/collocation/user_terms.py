"""A user's function f(t, p, v, u), turned into symbols once and checked against its numbers."""

from __future__ import annotations

import warnings
from typing import Any

import casadi as ca
import numpy as np

from ocp.errors import InputError
from ocp.problem import Term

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
