"""Piecewise functions of time, exact at any instant.

On a piece, with s = t − start and x = s/τ,

    f(t) = Σ poly[k]·s^k + exp(−x)·Σ decay[k]·x^k + growth·exp((t − end)/τ).

Polynomials cover collocation and the unconstrained arcs. The decaying term is what following a
leader adds to the states, and the growing one is what it adds to the costates. Time is local to
each piece, and each exponential is anchored where it is largest, so nothing overflows.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Coefficients = tuple[float, ...]


def horner(coefficients: Coefficients, x: float) -> float:
    """Σ coefficients[k]·x^k."""
    total = 0.0
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def _recentred(coefficients: Coefficients, x: float) -> list[float]:
    """The same polynomial in powers of (· − x)."""
    moved = list(coefficients)
    for low in range(len(moved) - 1):
        for k in range(len(moved) - 2, low - 1, -1):
            moved[k] += x * moved[k + 1]
    return moved


class Piece(NamedTuple):
    """One closed-form expression on [start, end]; `end` may be infinite."""

    start: float
    end: float
    poly: Coefficients
    decay: Coefficients = ()
    growth: float = 0.0
    tau: float = 1.0

    def at(self, t: float) -> float:
        start, end, poly, decay, growth, tau = self
        s, value = t - start, 0.0
        for coefficient in reversed(poly):
            value = value * s + coefficient
        if decay:
            fading = math.exp(-s / tau)
            if fading:
                value += fading * horner(decay, s / tau)
        if growth:
            value += growth * math.exp((t - end) / tau)
        return value

    def derivative(self) -> Piece:
        start, end, poly, decay, growth, tau = self
        slope = tuple([k * poly[k] for k in range(1, len(poly))])
        if decay:
            higher = (*decay[1:], 0.0)
            decay = tuple([((k + 1) * higher[k] - c) / tau for k, c in enumerate(decay)])
        return Piece(start, end, slope, decay, growth / tau, tau)

    def between(self, start: float, end: float) -> Piece:
        """The same function, written for [start, end]."""
        poly, decay, growth, tau = self[2:]
        if s := start - self.start:
            poly = tuple(_recentred(poly, s))
            fading = math.exp(-s / tau) if decay else 0.0
            decay = tuple([fading * c for c in _recentred(decay, s / tau)]) if fading else ()
        if growth:
            growth *= math.exp((end - self.end) / tau)
        return Piece(start, end, poly, decay, growth, tau)


def _columns(rows: list[Coefficients]) -> Array:
    """Ragged coefficients as one array of shape (degree + 1, pieces), highest power first."""
    width = max(map(len, rows))
    padded = [row + (0.0,) * (width - len(row)) for row in rows]
    return np.array(padded, dtype=float).reshape(len(rows), width).T[::-1].copy()


def _horner_by_piece(columns: Array, index: NDArray[np.intp], x: Array) -> Array:
    total = np.zeros_like(x)
    for column in columns:
        total = total * x + column[index]
    return total


class Curve:
    """Consecutive pieces, continuous from the right. The outer ones extend past their ends."""

    def __init__(self, pieces: Iterable[Piece]) -> None:
        self.pieces = tuple(pieces)
        self._starts = [piece[0] for piece in self.pieces]

    @classmethod
    def polynomial(cls, breakpoints: Array, coefficients: Array) -> Curve:
        """From n + 1 breakpoints and an (n, degree + 1) array in ascending powers of local time."""
        edges = breakpoints.tolist()
        return cls(map(Piece, edges, edges[1:], map(tuple, coefficients.tolist())))

    @property
    def start(self) -> float:
        return self.pieces[0].start

    @property
    def end(self) -> float:
        return self.pieces[-1].end

    @property
    def breakpoints(self) -> Array:
        """Every piece's start, then the end."""
        return np.array([*self._starts, self.end])

    def index(self, t: float) -> int:
        """Which piece holds t."""
        return bisect_right(self._starts, t, 1) - 1

    @overload
    def __call__(self, t: float, *, left: bool = False) -> float: ...
    @overload
    def __call__(self, t: Array, *, left: bool = False) -> Array: ...
    def __call__(self, t: float | Array, *, left: bool = False) -> float | Array:
        """The value at t; with `left`, the limit from the left."""
        if isinstance(t, int | float):
            i = self.index(t)
            return self.pieces[i - 1 if left and i and self._starts[i] == t else i].at(t)
        times = np.asarray(t, dtype=float)
        return self.on_pieces(self.indices(times, left=left), times)

    def indices(self, t: Array, *, left: bool = False) -> NDArray[np.intp]:
        """Which piece holds each instant."""
        return self._table[0][1:].searchsorted(t, "left" if left else "right")

    def on_pieces(self, index: NDArray[np.intp], t: Array) -> Array:
        """The expression of piece `index` at t; `index` broadcasts against t."""
        starts, ends, growth, tau, poly, decay = self._table
        s = t - starts[index]
        values = _horner_by_piece(poly, index, s)
        if len(decay):
            # exp(−x) is already zero at the upper cap, which keeps x^k finite.
            x = np.clip(s / tau[index], -700.0, 746.0)
            values += np.exp(-x) * _horner_by_piece(decay, index, x)
        if growth.any():
            values += growth[index] * np.exp(np.minimum((t - ends[index]) / tau[index], 700.0))
        return values

    @cached_property
    def _table(self) -> tuple[Array, Array, Array, Array, Array, Array]:
        starts, ends, growth, tau = np.array(
            [(p.start, p.end, p.growth, p.tau) for p in self.pieces], dtype=float
        ).T
        poly = _columns([piece.poly for piece in self.pieces])
        return starts, ends, growth, tau, poly, _columns([piece.decay for piece in self.pieces])

    def derivative(self) -> Curve:
        """Piece by piece: a jump between pieces leaves no trace."""
        return Curve([piece.derivative() for piece in self.pieces])

    def between(self, start: float, end: float) -> Curve:
        """The part on [start, end]."""
        first = self.index(start)
        pieces = [self.pieces[first], *(p for p in self.pieces[first + 1 :] if p.start < end)]
        pieces[0] = pieces[0].between(start, pieces[0].end)
        pieces[-1] = pieces[-1].between(pieces[-1].start, end)
        return Curve(pieces)

    def shifted(self, later: float = 0.0, higher: float = 0.0) -> Curve:
        """g(t) = f(t − later) + higher."""
        return Curve(
            Piece(a + later, b + later, (sum(poly[:1]) + higher, *poly[1:]), decay, growth, tau)
            for a, b, poly, decay, growth, tau in self.pieces
        )

    def __repr__(self) -> str:
        return f"Curve({len(self.pieces)} pieces on [{self.start:g}, {self.end:g}])"
