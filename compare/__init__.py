"""The harness: audit, bounds, benchmarks, sweeps, traffic, plots, report, command line."""
