"""Findings in words."""

from __future__ import annotations

import numpy as np

from compare.validation.checks import Check
from compare.validation.joining import HELD, LINEAR_CONTROL, LINEAR_SPEED
from compare.validation.pricing import Price
from compare.validation.reconstruction import Reconstruction
from ocp.problem import Problem

_JOININGS = {
    HELD: "u is read as held from each row to the next, which fits the rest far better.",
    LINEAR_CONTROL: "u is read as linear from each row to the next, which fits the rest exactly.",
    LINEAR_SPEED: "v is read as linear from each row to the next, which fits the rest exactly.",
}


def above(price: Price, optimum: float) -> str:
    extra = price.cost - optimum
    share = f" ({100 * extra / optimum:.3g}%)" if optimum > 1e-6 else ""
    return f"its cost {price.cost:.6f} is {extra:.3g}{share} above the optimum's {optimum:.6f}"


def doubt(check: Check) -> str:
    amount = f"{float(f'{check.at_most:.1g}'):g} {check.unit}".rstrip()
    return f"an excess of up to {amount} in {check.constraint}"


def breaches(broken: list[Check], problem: Problem, found: Reconstruction) -> str:
    """The first in full, since it often causes the others."""
    others = ", ".join(check.constraint for check in broken[1:])
    return _breach(broken[0], problem, found) + (f" Also broken: {others}." if others else "")


def _breach(check: Check, problem: Problem, found: Reconstruction) -> str:
    name, amount = check.constraint, f"{check.excess:.4g} {check.unit}".rstrip()
    where = f"by {amount} at t = {check.time:.3f} s"
    if name == "entry_time" and found.samples.start:
        return (
            f"The rows start at {problem.entry_time + found.samples.start:.10g} s, but the vehicle "
            f"enters at {problem.entry_time:.10g} s. Use the scenario's clock or seconds since "
            "entry, and check which vehicle is meant."
        )
    if " against " in name:
        column, source = name.split(" against ")
        return (
            f"The columns contradict each other: {column} differs from what {source} implies "
            f"{where}.{_euler_hint(found, column, source)}"
        )
    if (
        name == "entry_speed"
        and abs(check.excess - 2.6 * problem.entry_speed) < 0.01 * check.excess
    ):
        return f"It misses entry_speed {where}. If v is in km/h, say so in its heading: v (km/h)."
    verb = "misses" if name.startswith(("entry_", "exit_")) else "breaks"
    return f"It {verb} {name} {where}."


def _euler_hint(found: Reconstruction, column: str, source: str) -> str:
    columns = found.samples.columns
    (t, values, error), rate = columns[column], columns[source]
    rises = np.diff(t) * np.interp(t[:-1], rate.t, rate.value)
    allowed = 2 * error[1:] + np.diff(t) * rate.error.max() + 1e-9
    if (np.abs(np.diff(values) - rises) > allowed).any():
        return ""
    return (
        " They fit forward Euler steps, which are no motion of the model; integrate more exactly."
    )


def readings(found: Reconstruction, tolerance: float) -> list[str]:
    """Every liberty taken in reading the rows."""
    notes, samples, end = [], found.samples, float(found.grid[-1])
    if found.joining:
        notes.append(_JOININGS[found.joining])
    slack = found.play + samples.blur + tolerance
    if samples.end - end > slack:
        notes.append(f"The last {samples.end - end:.3g} s lie past the exit and are left out.")
    elif end - samples.end > slack:
        notes.append(f"The rows stop {end - samples.end:.3g} s short of the exit and are extended.")
    return notes
