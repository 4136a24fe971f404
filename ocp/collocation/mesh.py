"""The mesh of one vehicle, and how it stretches when the NLP moves the exit."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ocp.curve import Array

# As a share of the trip. Shorter intervals only cost digits.
_SHORTEST = 1e-6


def size_for(count: int) -> int:
    """The next of 1, 2, … 8, 10, 12, 14, 16, 20, 24, …: few sizes, so that NLPs are reused."""
    step = 1 << max(0, count.bit_length() - 3)
    return -(-count // step) * step


def divided(nodes: Array, parts: Iterable[int]) -> list[float]:
    """The new nodes that cut each interval into so many equal parts."""
    edges = nodes.tolist()
    spans = zip(edges, edges[1:], parts, strict=False)
    return [a + (b - a) * i / n for a, b, n in spans for i in range(1, n)]


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes in seconds since entry. Node `gate`, if not 0, is where the merging zone matters.

    A fixed gate is the instant at which the zone opens: p ≤ L there. A free gate is the instant
    at which the vehicle enters a zone with its own speed limit: p = L there.

    The mesh does not move before `anchor`, so that nodes placed on junctions there stay on them.
    """

    nodes: Array
    gate: int = 0
    free_gate: bool = False
    free_exit: bool = True
    anchor: float = 0.0

    @classmethod
    def bare(cls, gate: float, end: float, free_gate: bool, free_exit: bool) -> Mesh:
        """With no nodes but the entry, the gate unless it is 0, and the exit."""
        nodes = np.array([0.0, gate, end] if gate else [0.0, end])
        return cls(nodes, len(nodes) - 2, free_gate, free_exit)

    @property
    def count(self) -> int:
        return len(self.nodes) - 1

    @cached_property
    def stretch(self) -> Array:
        """∂node/∂θ, of shape (nodes, free instants); the gate comes before the exit."""
        t, gate = self.nodes, self.nodes[self.gate]
        start = gate if self.free_gate else max(gate, self.anchor)
        after = np.maximum((t - start) / (t[-1] - start), 0.0)
        columns = [after] * self.free_exit
        if self.free_gate:
            columns.insert(0, np.clip((t - self.anchor) / (gate - self.anchor), 0.0, 1 - after))
        return np.array(columns).reshape(-1, len(t)).T

    @property
    def spans(self) -> list[float]:
        """The stretch of the trip that each free instant draws out."""
        gate, end = self.nodes[self.gate], self.nodes[-1]
        if self.free_gate:
            return [gate - self.anchor] + [end - self.anchor] * self.free_exit
        return [end - max(gate, self.anchor)] * self.free_exit

    def trust_region(self, reach: float) -> Array:
        """The lowest and the highest θ, in two rows, as a share `reach` of those stretches."""
        return np.outer([-min(reach, 0.7), reach], self.spans)

    def moved(self, theta: Array) -> Mesh:
        return replace(self, nodes=self.nodes + self.stretch @ theta) if len(theta) else self

    def with_nodes(
        self, wanted: Iterable[float], snap: float = 0.0, apart: float = _SHORTEST
    ) -> Mesh:
        """With these nodes too, unless they come closer to another than `apart` of the trip.

        One that is within `snap` of its interval from an old node replaces that node.
        """
        nodes, gate = self.nodes.tolist(), float(self.nodes[self.gate])
        kept = {0.0, gate, nodes[-1]}
        for t in wanted:
            k = bisect(nodes, t)
            if not 0 < k < len(nodes):
                continue
            near = min(nodes[k - 1], nodes[k], key=lambda node: abs(node - t))
            if near not in kept and abs(near - t) < snap * (nodes[k] - nodes[k - 1]):
                nodes[nodes.index(near)] = t
            elif abs(near - t) > apart * nodes[-1]:
                nodes.insert(k, t)
            kept.add(t)
        return replace(self, nodes=np.array(nodes), gate=nodes.index(gate))

    def without(self, spare: NDArray[np.bool_]) -> Mesh:
        """Without the inner nodes marked `spare`, though never without the gate."""
        keep = np.concatenate([[True], ~spare, [True]])
        keep[self.gate] = True
        return replace(self, nodes=self.nodes[keep], gate=int(keep[: self.gate].sum()))

    def spread(self, count: int) -> Mesh:
        """Cut into at least `count` intervals, as evenly as the present nodes allow."""
        widths, parts = np.diff(self.nodes), np.ones(self.count, dtype=int)
        for _ in range(size_for(count) - self.count):
            parts[(widths / parts).argmax()] += 1
        return self.with_nodes(divided(self.nodes, parts.tolist()))

    def padded(self, urgency: Array | None = None) -> Mesh:
        """With the most urgent intervals halved, by default the longest, up to a usual size."""
        missing = size_for(self.count) - self.count
        if not missing:
            return self
        widths = np.diff(self.nodes)
        chosen = np.argsort(widths if urgency is None else urgency * widths)[-missing:]
        return self.with_nodes((self.nodes[chosen] + widths[chosen] / 2).tolist())
