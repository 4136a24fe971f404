"""Summaries of solve times in which a failure is never an advantage."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ocp.curve import Array

SHIFT = 1e-4
"""Seconds. About the fastest solve, so that it damps timer noise and flattens nothing else."""


def shifted_geometric_mean(seconds: Array, time_limit: float) -> float:
    """exp(mean(log(t + shift))) − shift, where a failure (infinite t) is charged the limit."""
    return float(np.exp(np.log(np.minimum(seconds, time_limit) + SHIFT).mean()) - SHIFT)


def performance_ratios(seconds: Mapping[str, Array]) -> dict[str, Array]:
    """Dolan and Moré's ratios: each time over the best on that problem, infinite for a failure.

    A problem that nobody solved stays in, as a failure of all.
    """
    best = np.min(list(seconds.values()), axis=0)
    return {name: times / np.where(np.isfinite(best), best, 1.0) for name, times in seconds.items()}
