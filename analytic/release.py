"""Where a vehicle leaves a rear-end arc whose density ν turns negative, and where it returns.

On an open arc much shorter than φ, the gap closes again, tangentially, if ∫ν and ∫t·ν vanish over
it. So the arc is the bridge in the convex hull of ν's second integral. Newton's method needs this
guess, because an arc of no length solves the same equations.
"""

from __future__ import annotations

import numpy as np

from ocp.curve import Curve

_OUTSIDE = np.geomspace(1e-5, 8.0, 70)
_EDGES = np.concatenate([-_OUTSIDE[::-1], np.linspace(0.0, 1.0, 41), 1 + _OUTSIDE])


def release(
    rising: Curve, start: float, end: float, arc: tuple[float, float]
) -> tuple[float, float] | None:
    """`rising` is λp' = −ν, which is positive from `start` to `end` of the arc."""
    t = start + (end - start) * _EDGES
    t = t[(arc[0] <= t) & (t <= arc[1])]
    h = np.diff(t)
    if len(h) < 2 or not h.min() > 0:
        return None
    masses = -rising(t[:-1] + h / 2) * h
    height = np.concatenate([[0.0], ((masses.cumsum() - masses / 2) * h).cumsum()])
    middle = min(max(int(t.searchsorted((start + end) / 2)), 1), len(h))
    first, last = middle - 1, middle
    for _ in range(30):
        ahead = (height[middle:] - height[first]) / (t[middle:] - t[first])
        last = middle + int(ahead.argmin())
        behind = (height[last] - height[:middle]) / (t[last] - t[:middle])
        first, previous = int(behind.argmax()), first
        if first == previous:
            break
    return (float(t[first]), float(t[last])) if first > 0 and last < len(h) else None
