"""Every condition of the problem, tested on a reconstruction with its error bands."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from compare.validation.reconstruction import Reconstruction
from compare.validation.sources import UNITS, Band
from ocp.curve import Array
from ocp.problem import Problem


class Check(NamedTuple):
    """A condition's worst `excess` (negative: room to spare), at `time` on the scenario's clock.

    `allowance` is how much of it sampling and rounding could explain. The condition is `broken`
    only if the excess is beyond that and the tolerance.
    """

    constraint: str
    excess: float
    allowance: float
    unit: str
    time: float
    broken: bool

    @property
    def at_most(self) -> float:
        """The largest excess that the rows leave possible there."""
        return self.excess + self.allowance


class _Excess(NamedTuple):
    constraint: str
    unit: str
    t: Array | float
    value: Array | float
    error: Array | float


def run_checks(problem: Problem, found: Reconstruction, tolerance: float) -> list[Check]:
    """The conditions that the columns can speak to. A wrong start is not blamed on the columns."""

    def judged(excesses: Iterator[_Excess]) -> list[Check]:
        checks = (_worst(excess, problem.entry_time, tolerance) for excess in excesses)
        return [check for check in checks if check is not None]

    checks = judged(_entry(problem, found))
    if checks[0].broken:  # on a wrong clock everything else would be blamed too
        return checks[:1]
    if not any(check.broken for check in checks):
        checks += judged(_agreement(found, tolerance))
    return checks + judged(_limits(problem, found)) + judged(_exit(problem, found))


def _worst(excess: _Excess, entry_time: float, tolerance: float) -> Check | None:
    t, value, error = np.broadcast_arrays(*map(np.atleast_1d, excess[2:]))
    known = np.isfinite(error) & np.isfinite(value)
    if not known.any():
        return None
    t, value, error = t[known], value[known], error[known]
    broken = value - error > tolerance
    i = np.where(broken == broken.any(), value, -np.inf).argmax()
    name, unit, time = excess.constraint, excess.unit, entry_time + float(t[i])
    return Check(name, float(value[i]), float(error[i]), unit, time, bool(broken[i]))


def _entry(problem: Problem, found: Reconstruction) -> Iterator[_Excess]:
    samples = found.samples
    # Rows may begin a step late, as a simulation's log does.
    steps = [np.diff(series.t[:2]).sum() for series in samples.columns.values()]
    late = 1.001 * max(steps, default=0.0) if samples.start > 0 and found.witnesses else 0.0
    off = abs(samples.start)
    yield _Excess("entry_time", "s", 0.0, off if off > late else 0.0, 0.0)
    wanted = [("entry_position", "p", 0.0), ("entry_speed", "v", problem.entry_speed)]
    if problem.has_jerk:
        wanted.append(("entry_acceleration", "u", problem.entry_acceleration))
    for constraint, name, target in wanted:
        # A column that is integrated starts from the right state by construction.
        sources = [n for n in found.witnesses if list(UNITS).index(n) <= list(UNITS).index(name)]
        firsts = [[array[0] for array in found.witnesses[n].bands[name]] for n in sources]
        if (cells := samples.columns.get(name)) is not None and cells.t[0] == 0:
            firsts = [[cells.value[0], cells.error[0]]]
        if firsts:
            value, error = min(firsts, key=lambda first: first[1])
            yield _Excess(constraint, UNITS[name], 0.0, abs(value - target), error)


def _agreement(found: Reconstruction, tolerance: float) -> Iterator[_Excess]:
    """Each column against the integral of another. The tolerance on that one is integrated too."""
    for name, jump in found.samples.jumps.items():
        yield _Excess(f"continuity of {name}", UNITS[name], *jump)
    for name, source in (("p", "v"), ("v", "u"), ("p", "u")):
        if name in found.samples.columns and source in found.witnesses:
            t, value, error = found.samples.columns[name]
            band = found.witnesses[source].bands[name]
            implied, slack = (np.interp(t, found.grid, array) for array in band)
            drift = tolerance * (t * t / 2 if (name, source) == ("p", "u") else t)
            slack = np.where(t <= found.grid[-1], error + slack + drift, np.inf)
            yield _Excess(
                f"{name} against {source}", UNITS[name], t, np.abs(value - implied), slack
            )


def _limits(problem: Problem, found: Reconstruction) -> Iterator[_Excess]:
    t, bands = found.grid, found.bands
    p, v, u = bands.values()
    for name, band in (("v", v), ("u", u)):
        for side, sign in (("min", -1), ("max", 1)):
            limit = getattr(problem, f"{name}_{side}")
            yield _Excess(f"{name}_{side}", UNITS[name], t, sign * (band.value - limit), band.error)
    if (ahead := problem.rear_end_limit()) is not None:
        phi = problem.reaction_time
        error = p.error + phi * v.error if phi else p.error
        yield _Excess("rear_end", "m", t, p.value + phi * v.value - ahead(t), error)
    if (delay := problem.lateral_delay) is not None:
        value, error = p.value - problem.control_zone, np.where(t <= delay, p.error, np.inf)
        if found.witnesses and value[-1] > 0 and (gone := delay - t[-1]) > 0:
            # It has left already, and keeps its speed.
            value, error = value[-1] + gone * v.value[-1], error[-1] + gone * v.error[-1]
            yield _Excess("lateral", "m", delay, value, error)
        else:
            yield _Excess("lateral", "m", t, value, error)
    in_zone = np.where(p.value - p.error >= problem.control_zone, v.error, np.inf)
    yield _Excess("merge_speed_max", "m/s", t, v.value - problem.merge_speed_max, in_zone)
    if problem.jerk_max < np.inf:
        yield _jerk(t, u, problem.jerk_max)
    if found.witnesses:
        yield from _own_constraints(problem, found)


def _jerk(t: Array, u: Band, limit: float) -> _Excess:
    """The mean jerk over stretches of every length: somewhere within, the jerk is that large."""
    known = np.flatnonzero(np.isfinite(u.error))
    strides = 4 ** np.arange(11)
    first = np.concatenate([known[:-stride] for stride in strides])
    last = np.concatenate([known[stride:] for stride in strides])
    run = np.maximum(t[last] - t[first], 1e-6)
    jerk = np.abs(u.value[last] - u.value[first]) / run
    error = (u.error[first] + u.error[last]) / run
    # Stretches too short to tell anything would only inflate what might be hidden.
    error = np.where(
        error <= np.maximum(4 * error.min(initial=np.inf), jerk - limit), error, np.inf
    )
    return _Excess("jerk_max", "m/s³", (t[first] + t[last]) / 2, jerk - limit, error)


def _own_constraints(problem: Problem, found: Reconstruction) -> Iterator[_Excess]:
    clock, bands = problem.entry_time + found.grid, found.bands.values()
    for name, excess in problem.path_constraints:
        middle = np.asarray(excess(clock, *(band.value for band in bands)))
        corners = product(*((b.value - b.error, b.value + b.error) for b in bands))
        error = np.max([np.abs(excess(clock, *corner) - middle) for corner in corners], axis=0)
        yield _Excess(name, "", found.grid, middle, error)


def _exit(problem: Problem, found: Reconstruction) -> Iterator[_Excess]:
    end, play, samples = float(found.grid[-1]), found.play, found.samples
    p, v, u = (Band(band.value[-1:], band.error[-1:]) for band in found.bands.values())
    fixed = problem.since_entry(problem.exit_time)
    if fixed is not None:
        yield _Excess("exit_time", "s", end, abs(end - fixed), samples.blur)
    elif not found.witnesses and (samples.tick or p.value > problem.distance):
        return  # nothing says where between two rows the exit lies
    miss = 0.0 if found.crosses else np.abs(p.value - problem.distance)
    if "p" not in samples.columns and "v" in found.witnesses:
        # A solver that sums v by the trapezoid rule ends on the exit by that rule.
        miss = np.minimum(miss, abs(found.witnesses["v"].plain["p"][-1] - problem.distance))
    drift = np.abs(v.value) * samples.blur if np.isfinite(v.error) else 0.0
    yield _Excess("exit_position", "m", end, miss, p.error + drift)
    if problem.exit_speed is not None:
        error = v.error + (np.abs(u.value) * play if found.witnesses else 0.0)
        yield _Excess("exit_speed", "m/s", end, np.abs(v.value - problem.exit_speed), error)
    if (earliest := problem.since_entry(problem.earliest_exit)) is not None:
        yield _Excess("earliest_exit", "s", end, earliest - end, play)
