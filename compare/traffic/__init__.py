"""A whole intersection: arrivals, holds upstream, one plan after another, and their audit."""

from compare.traffic.arrivals import Arrivals
from compare.traffic.crossing import Crossing
from compare.traffic.demand_curve import DemandCurve, delay_against_demand
from compare.traffic.poisson import poisson_arrivals
from compare.traffic.reading import read_arrivals
from compare.traffic.results import Simulation
from compare.traffic.simulation import simulate
from compare.traffic.stream_audit import Conflict, StreamAudit, audit_stream

__all__ = [
    "Arrivals",
    "Conflict",
    "Crossing",
    "DemandCurve",
    "Simulation",
    "StreamAudit",
    "audit_stream",
    "delay_against_demand",
    "poisson_arrivals",
    "read_arrivals",
    "simulate",
]
