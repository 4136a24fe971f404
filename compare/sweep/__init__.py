"""A grid of cases, solved on all cores or on a cluster, into a file that a run can resume."""

from compare.sweep.results import Sweep
from compare.sweep.running import sweep

__all__ = ["Sweep", "sweep"]
