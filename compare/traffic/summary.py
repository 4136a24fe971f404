"""A stream's totals, as `simulate --json` prints them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from compare.traffic.capacity import find_overload
from compare.traffic.crossing import Crossing

if TYPE_CHECKING:
    from compare.traffic.results import Simulation

FORMAT_VERSION = 1
MEASURES = ("travel_time", "hold", "delay", "energy", "fuel", "cost")


def spread(values: Iterable[float | None]) -> dict[str, float | None]:
    """Mean, quantiles and total of the values that are known."""
    known = np.array([value for value in values if value is not None])
    names = ("mean", "median", "p90", "p99", "max", "total")
    if not len(known):
        return dict.fromkeys(names)
    figures = [known.mean(), *np.quantile(known, [0.5, 0.9, 0.99, 1.0]), known.sum()]
    return dict(zip(names, map(float, figures), strict=True))


def per_hour(times: Sequence[float]) -> float | None:
    """The rate of events between the first and the last."""
    span = max(times, default=0.0) - min(times, default=0.0)
    return 3600 * (len(times) - 1) / span if span else None


def _counts(labels: Iterable[str | None]) -> dict[str, int]:
    return dict(Counter(label for label in labels if label).most_common())


def _cross_checks(crossings: Sequence[Crossing]) -> dict[str, Any]:
    checks = [crossing.cross_check for crossing in crossings if crossing.cross_check]
    gaps = [abs(check.gap) for check in checks if check.gap is not None]
    return {
        "cross_checked": len(gaps),
        "cross_checks_unanswered": len(checks) - len(gaps),
        "disagreements": sum(check.disagrees for check in checks),
        "largest_cross_check_gap": max(gaps, default=None),
    }


def summarise(run: Simulation) -> dict[str, Any]:
    """read = skipped + planned + failed; those an interrupted run never reached are skipped."""
    crossings, records, audit = run.crossings, run.records(), run.audit
    spreads = {name: spread(record[name] for record in records) for name in (*MEASURES, "seconds")}
    derived = [r["paper_derives"] for r in records if r["paper_derives"] is not None]
    overload = find_overload(crossings)
    return {
        "format_version": FORMAT_VERSION,
        "arrivals": run.arrivals.source,
        "scenario": run.settings.name,
        "solver": run.solver,
        "complete": run.complete,
        "read": len(run.arrivals),
        "skipped": len(run.skipped),
        "planned": len(crossings),
        "held": sum(crossing.held_by is not None for crossing in crossings),
        "fallbacks": sum(crossing.row.solver != run.solver for crossing in crossings),
        "failed": len(run.failures),
        "violations": len(audit.conflicts),
        "solve_seconds": (spreads["seconds"]["total"] or 0.0)
        + sum(f.seconds for f in run.failures),
        "clipped": sum(c.entry_speed != c.arrival.entry_speed for c in crossings),
        "skipped_because": _counts(vehicle.reason for vehicle in run.skipped),
        "held_by": _counts(crossing.held_by for crossing in crossings),
        "margin": run.margin,
        "wider_margin": sum(crossing.margin > run.margin for crossing in crossings),
        "pairs_audited": audit.pairs,
        **_cross_checks(crossings),
        **{f"mean_{name}": spreads[name]["mean"] for name in MEASURES},
        "demand": per_hour([record["arrival_time"] for record in records]),
        "throughput": per_hour([record["exit_time"] for record in records]),
        "over_capacity": overload is not None,
        "overload": overload._asdict() if overload else None,
        "per_vehicle": spreads,
        "sequences": _counts(record["arcs"] for record in records),
        "share_not_in_paper": 1 - sum(derived) / len(derived) if derived else None,
        "time_origin": run.arrivals.origin,
        "notes": list(run.notes),
    }
