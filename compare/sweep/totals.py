"""What a sweep's tables show, added up a row at a time."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from compare.sweep.axes import Value
from compare.sweep.journal import Record
from compare.sweep.section import arc_sequence


@dataclass
class Totals:
    """`places`, `outcomes` and `seconds` are by vehicle and solver, `sequences` by solver and arcs.

    A place is a row's position within its case. `worst_gap` is Algorithm 1's, and `invalid` the
    reason of the first case that contradicts the scenario.
    """

    first: Record = field(default_factory=dict)
    rows: int = 0
    places: dict[tuple[str, str], int] = field(default_factory=dict)
    outcomes: defaultdict[tuple[str, str], Counter[str]] = field(
        default_factory=lambda: defaultdict(Counter)
    )
    seconds: defaultdict[tuple[str, str], float] = field(default_factory=lambda: defaultdict(float))
    sequences: Counter[tuple[str, str]] = field(default_factory=Counter)
    ranges: dict[str, tuple[Value, Value]] = field(default_factory=dict)
    worst_gap: float = 0.0
    invalid: str = ""

    def add(self, row: Record) -> None:
        self.first, self.rows = self.first or row, self.rows + 1
        key = row["vehicle"], row["solver"]
        self.places[key] = row["row"] % (row["total_rows"] // math.prod(row["grid"]))
        outcome = "invalid" if row.get("invalid") else row.get("verdict") or row["status"]
        self.outcomes[key][outcome] += 1
        self.seconds[key] += row.get("seconds") or 0.0
        if outcome == "optimal" and row.get("arcs"):
            self.sequences[row["solver"], arc_sequence(row)] += 1
        elif outcome == "suboptimal" and row["solver"] == "stepwise":
            self.worst_gap = max(self.worst_gap, row.get("gap") or 0.0)
        elif outcome == "invalid":
            self.invalid = self.invalid or row["reason"]
        for name, value in row["parameters"].items():
            low, high = self.ranges.get(name, (value, value))
            self.ranges[name] = min(low, value), max(high, value)
