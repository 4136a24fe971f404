"""The sequences of arcs that Zhang and Cassandras derive."""

from __future__ import annotations

from collections.abc import Iterable

from ocp.solution import Arc

_DERIVED = {
    ("unconstrained",),
    ("unconstrained", "rear_end"),
    ("unconstrained", "rear_end", "unconstrained"),
    ("unconstrained", "lateral", "unconstrained"),
    ("u_max", "unconstrained", "v_max"),
    ("u_max",),
    ("u_max", "v_max"),
    ("v_max",),
    ("u_min",),
    ("u_min", "v_min"),
    ("v_min",),
}


def paper_derives(arcs: Iterable[Arc]) -> bool:
    """Whether the paper gives the equations of this sequence.

    A touch at the exit is its terminal condition behind a leader, so it may end any of them.
    """
    kinds = tuple(arc.kind for arc in arcs)
    return (kinds[:-1] if kinds[-1:] == ("touch",) else kinds) in _DERIVED
