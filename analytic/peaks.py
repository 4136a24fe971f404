"""Where a smooth function of curves rises above a tolerance, found by refining cells."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ocp.curve import Array, Curve

_POINTS = np.linspace(0.0, 1.0, 7)
_NEAR_END = 0.125 * 0.25 ** np.arange(8.0, 0.0, -1.0)
# Constraints are met tangentially at an arc's ends, so the cells shrink towards them.
_EDGES = np.concatenate([[0.0], _NEAR_END, np.arange(1, 8) / 8, 1 - _NEAR_END[::-1], [1.0]])


class Peak(NamedTuple):
    """The highest value found, its instant, and the span around it that is above zero."""

    height: float
    time: float
    start: float
    end: float


def cells(spans: Iterable[tuple[float, float]], breaks: Array) -> Array:
    """Cover the spans with cells that no break crosses. Shape (cells, 7): each one's instants."""
    rows = []
    for start, end in spans:
        first, last = breaks.searchsorted((start, end))
        edges = np.concatenate([start + (end - start) * _EDGES, breaks[first:last]])
        edges.sort()
        rows.append(edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * _POINTS)
    return rows[0] if len(rows) == 1 else np.concatenate(rows)


def on_cells(curve: Curve, t: Array) -> Array:
    """A curve's values, with each cell's ends taken from inside."""
    return curve.on_pieces(curve.indices(t[:, 3:4]), t)


def peak_above(function: Callable[[Array], Array], t: Array, tolerance: float) -> Peak | None:
    """None if the function stays below `tolerance` on these cells, between the instants too.

    Between two instants it can exceed them by an eighth of its second difference. A cell is
    divided while twice that could carry it over.
    """
    for _ in range(7):
        y = function(t)
        top = int(y.argmax())
        if not y.flat[top] <= tolerance:
            return _peak(t.ravel(), y.ravel(), top)
        bend = (2 * y[:, 1:-1] - y[:, 2:] - y[:, :-2]).max(axis=1)
        doubtful = t[y.max(axis=1) + bend / 4 > tolerance]
        if not len(doubtful):
            break
        starts = doubtful[:, :-1].reshape(-1, 1)
        t = starts + (doubtful[:, 1:].reshape(-1, 1) - starts) * _POINTS
    return None


def curve_above(curve: Curve, sign: float, bound: float, t: Array, tolerance: float) -> Peak | None:
    """Where sign·(curve − bound) exceeds `tolerance`."""
    return peak_above(lambda t: sign * (on_cells(curve, t) - bound), t, tolerance)


def _peak(t: Array, y: Array, top: int) -> Peak:
    below = np.flatnonzero(y <= 1e-6 * y[top])
    k = int(below.searchsorted(top))
    start, end = t[below[k - 1]] if k else t[0], t[below[k]] if k < len(below) else t[-1]
    return Peak(float(y[top]), float(t[top]), float(start), float(end))
