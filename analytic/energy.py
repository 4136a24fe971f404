"""The integral of u²/2 over closed-form pieces."""

from __future__ import annotations

import numpy as np

from analytic.peaks import on_cells
from ocp.curve import Curve

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(11)


def energy(u: Curve) -> float:
    """Exact where u is linear; elsewhere by Gauss's rule, on cells widening as transients fade."""
    total, starts, widths = 0.0, [], []
    for piece in u.pieces:
        start, end = piece.start, piece.end
        if not piece.decay and len(piece.poly) <= 2:
            first, last = piece.at(start), piece.at(end)
            total += (end - start) * (first * first + first * last + last * last) / 6
            continue
        width = 2 * piece.tau if piece.decay else end - start
        while start < end:
            starts.append(start)
            widths.append(min(width, end - start))
            start, width = start + width, 1.3 * width
    if not starts:
        return total
    half = np.array(widths)[:, None] / 2
    values = on_cells(u, np.array(starts)[:, None] + half * (_NODES + 1))
    return total + float((half * values * values).sum(axis=0) @ _WEIGHTS) / 2
