"""A sequence of arcs with its constants: a guess until the junction conditions hold.

With w = −λv, an open arc has u = w clipped to its limits, so the u_min and u_max arcs need no
place in the sequence. The lateral instant needs none either: λp = Λ + ζ before it and Λ after,
and arcs carry Λ. Two neighbours of one kind meet at a touch of the rear-end constraint.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

OPEN, V_MIN, V_MAX, REAR = "open", "v_min", "v_max", "rear_end"


class Stage(NamedTuple):
    """One arc: its state at `start`, except that a rear-end arc holds Λ at its end.

    `jumps` marks a junction at `start` between a rear-end arc and a saturated control, where the
    rear-end multiplier has a point mass and w jumps while u stays continuous.
    """

    kind: str
    start: float
    p: float
    v: float
    w: float
    slope: float
    jumps: bool = False


@dataclass(frozen=True)
class Plan:
    """Arcs from entry to `end`, and which conditions are taken as equalities.

    lateral: p = L at the lateral instant, with multiplier `zeta`.
    pinned: the exit is at its earliest allowed time.
    touches: the rear-end constraint is met at the exit by an arc that is not on it.
    floor: the exit speed is held down to this bound.
    """

    stages: Sequence[Stage]
    end: float
    lateral: bool = False
    zeta: float = 0.0
    pinned: bool = False
    touches: bool = False
    floor: float | None = None

    @property
    def ends(self) -> list[float]:
        return [*[stage.start for stage in self.stages[1:]], self.end]

    @property
    def in_contact(self) -> bool:
        """Whether the rear-end constraint is active at the exit."""
        return self.touches or self.stages[-1].kind == REAR

    @property
    def meets_leader(self) -> bool:
        """Whether the rear-end constraint is active anywhere."""
        if len(self.stages) == 1:
            return self.in_contact
        kinds = [stage.kind for stage in self.stages]
        return self.touches or REAR in kinds or any(a == b for a, b in pairwise(kinds))

    def index(self, t: float) -> int:
        """Which arc holds t."""
        return sum(stage.start <= t for stage in self.stages[1:])

    def describe(self) -> str:
        flags = (("lateral", self.lateral), ("pinned", self.pinned), ("touch", self.touches))
        held = [name for name, on in flags if on] + ["floor"] * (self.floor is not None)
        arcs = " → ".join("jump " * stage.jumps + stage.kind for stage in self.stages)
        return f"{arcs} ({', '.join(held)})" if held else arcs

    def spliced(self, first: int, last: int, stages: Sequence[Stage]) -> Plan:
        """With arcs first … last − 1 replaced."""
        new = [*self.stages[:first], *stages, *self.stages[last:]]
        for i, stage in enumerate(new):
            if stage.jumps and (not i or {new[i - 1].kind, stage.kind} != {OPEN, REAR}):
                new[i] = stage._replace(jumps=False)
        return replace(self, stages=new, touches=self.touches and new[-1].kind != REAR)
