"""Fair, repeatable solve times: suites, timing, statistics and their report."""

from compare.bench.results import Benchmark
from compare.bench.running import DEFAULT_SOLVERS, bench
from compare.bench.suites import SUITES

__all__ = ["DEFAULT_SOLVERS", "SUITES", "Benchmark", "bench"]
