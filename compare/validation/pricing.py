"""What a reconstructed motion costs, and how well the rows determine that."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from compare.validation.baseline import Motion
from compare.validation.samples import Samples
from compare.validation.witness import Witness
from ocp.curve import Array
from ocp.fuel import fuel_rate
from ocp.problem import Problem


class Price(NamedTuple):
    """A cost, and how far sampling and rounding may have moved it.

    `scatter` is the part that remains if the motion has its corners where the optimum has.
    """

    cost: float
    uncertainty: float
    scatter: float


def price_of(
    problem: Problem,
    samples: Samples,
    witnesses: dict[str, Witness],
    grid: Array,
    weights: Array,
    play: float,
    tolerance: float,
) -> Price | None:
    """By the column that prices it most sharply, plus any chatter that only another shows."""
    if not witnesses:
        return None
    prices = {name: _price(problem, seen, grid, weights, play) for name, seen in witnesses.items()}
    sharpest = min(prices, key=lambda name: prices[name].uncertainty)
    others = [name for name in ("v", "u") if name in witnesses and name != sharpest]
    chatter = [_chatter(name, samples, witnesses[sharpest], grid, tolerance) for name in others]
    return prices[sharpest]._replace(cost=prices[sharpest].cost + max(chatter, default=0.0))


def _chatter(name: str, samples: Samples, seen: Witness, grid: Array, tolerance: float) -> float:
    """∫ ½·δu² at least, where δu is the control that a column has beyond what `seen` allows."""
    cells = samples.columns[name]
    t, value, error = cells.rows(cells.t <= grid[-1])
    error = error + tolerance
    extra = value - np.interp(t, grid, seen.motion[name])
    allowed, steps = np.interp(t, grid, seen.bands["u"].error), np.diff(t)
    if name == "u":
        return float((np.abs(extra) - error - allowed).clip(min=0.0)[:-1] ** 2 @ steps / 2)
    slope = (np.abs(np.diff(extra)) - error[1:] - error[:-1]) / steps
    return float((slope - np.maximum(allowed[1:], allowed[:-1])).clip(min=0.0) ** 2 @ steps / 2)


def _running_cost(problem: Problem, grid: Array, motion: Motion) -> Array:
    p, v, u = motion["p"], motion["v"], motion["u"]
    rate: Array = problem.time_weight + u * u / 2
    if problem.fuel_weight:
        rate = rate + problem.fuel_weight * fuel_rate(v, u)
    if problem.jerk_weight:
        # Between each cell's two Gauss points; a jump at a corner of the grid stays out.
        rise, run = u[2::3] - u[1::3], grid[2::3] - grid[1::3]
        jerk = np.repeat(np.divide(rise, run, out=np.zeros_like(run), where=run > 1e-9), 3)
        rate = rate + problem.jerk_weight * np.append(jerk, jerk[-1]) ** 2 / 2
    if problem.running_cost is not None:
        rate = rate + np.asarray(problem.running_cost(problem.entry_time + grid, p, v, u))
    return rate


def _price(problem: Problem, seen: Witness, grid: Array, weights: Array, play: float) -> Price:
    def cost(motion: Motion) -> float:
        """Each reading exits at a slightly different time, which a free exit time charges for."""
        rate = _running_cost(problem, grid, motion)
        late = (problem.distance - motion["p"][-1]) / max(motion["v"][-1], 1e-9)
        room = play and play + seen.bands["p"].error[-1] / max(motion["v"][-1], 1.0)
        return float(weights @ rate + rate[-1] * np.clip(late, -room, room))

    likeliest = cost(seen.motion)
    scatter = 2 * max(abs(cost(rival) - likeliest) for rival in seen.rivals)
    # A reading that starts at a slightly wrong speed is spared that much control.
    head_start = abs(seen.motion["u"][0] * (seen.motion["v"][0] - problem.entry_speed))
    return Price(likeliest, scatter + head_start + 2 * abs(cost(seen.plain) - likeliest), scatter)
