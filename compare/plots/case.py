"""The figure of one case: u, v, p and the safety margin, with every answer overlaid."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from compare.plots import style
from ocp.curve import Array
from ocp.problem import Problem
from ocp.solution import Arc, Solution
from ocp.trajectory import Trajectory

_SAMPLES = 400
_LIMIT: dict[str, Any] = {"color": style.GREY, "linewidth": 0.8, "linestyle": (0, (5, 3))}
_ARC_COLOURS = {
    "rear_end": style.ORANGE,
    "u_max": style.SKY,
    "u_min": style.PURPLE,
    "v_max": style.GREEN,
    "v_min": style.YELLOW,
}


@style.styled
def case_figure(problem: Problem, solutions: Mapping[str, Solution], title: str = "") -> Figure:
    """Four panels over time, a line for each solver that has a trajectory.

    The shaded arcs are those of the first solution that names any, so put the best one first.
    """
    figure = style.new_figure(height=5.0, arrange=False)
    margins = {"left": 0.095, "right": 0.985, "top": 0.93, "bottom": 0.17}
    grid = figure.subplots(2, 2, gridspec_kw=margins | {"wspace": 0.25, "hspace": 0.13})
    panels: list[Axes] = list(grid.flat)
    motions = {name: s.trajectory for name, s in solutions.items() if s.trajectory is not None}
    end = max((motion.exit_time for motion in motions.values()), default=_nominal_exit(problem))
    for layer, (name, look) in enumerate(style.solver_styles(solutions).items()):
        if name not in motions:
            label = f"{look['label']}: {solutions[name].status}"
            panels[0].plot([], [], " x", color=look["color"], label=label)
            continue
        # Answers usually coincide, so each line is thinner than the one beneath it.
        width = max(1.3, 2.6 - 0.6 * layer) if len(motions) > 1 else 1.8
        on_top = 2 if look["linestyle"] == "-" else 3
        t, *series = _series(problem, motions[name])
        for panel, values in zip(panels, series, strict=True):
            panel.plot(t, values, linewidth=width, zorder=on_top, **look)
    _draw_leader(panels, problem, end)
    _draw_limits(panels, problem)
    _draw_arcs(panels, next((s.arcs for s in solutions.values() if s.arcs), ()))
    _label(figure, panels, problem, end)
    figure.suptitle(style.plain(title), y=0.98, fontsize=10, fontweight="bold")
    return figure


def _nominal_exit(problem: Problem) -> float:
    crossing = problem.entry_time + problem.distance / max(problem.entry_speed, 1.0)
    return problem.exit_time or crossing


def _series(problem: Problem, motion: Trajectory) -> tuple[Array, ...]:
    """t, u, v, p and the margin. Both sides of each breakpoint are drawn, so jumps stay sharp."""
    edges = motion.u.breakpoints
    edges = edges[:: len(edges) // (5 * _SAMPLES) + 1]
    even = np.linspace(0.0, motion.duration, _SAMPLES)
    local = np.unique(np.concatenate([even, edges, np.nextafter(edges[1:], 0.0)]))
    p, v = motion.p(local), motion.v(local)
    if (limit := problem.rear_end_limit()) is not None:
        margin = limit(local) - p - problem.reaction_time * v
    elif problem.lateral_delay is not None:
        margin = np.where(local <= problem.lateral_delay, problem.control_zone - p, np.nan)
    else:
        margin = np.full_like(local, np.nan)
    return motion.entry_time + local, motion.u(local), v, p, margin


def _draw_leader(panels: Sequence[Axes], problem: Problem, end: float) -> None:
    leader = problem.leader
    if leader is None:
        return
    t = np.linspace(problem.entry_time, end, _SAMPLES)
    for panel, values in zip(
        panels, (leader.control(t), leader.speed(t), leader.position(t)), strict=False
    ):
        panel.plot(t, values, color=style.GREY, linewidth=1.0, zorder=1.5, label="leader")
    # A leader that is long gone must not squeeze the vehicle's own path into a corner.
    panels[2].set_ylim(-0.04 * problem.distance, 1.12 * problem.distance)


def _draw_limits(panels: Sequence[Axes], problem: Problem) -> None:
    control, speed, position, margin = panels
    _mark(control, {"u_min": problem.u_min, "u_max": problem.u_max}, "m/s²", least_span=0.02)
    speeds = {"v_min": problem.v_min, "v_max": problem.v_max}
    _mark(speed, speeds | {"merge_speed_max": problem.merge_speed_max}, "m/s", least_span=0.2)
    line = problem.control_zone
    position.axhspan(line, problem.distance, color="#D5DAE0", lw=0, label="merging zone", zorder=0)
    if problem.lateral_delay is not None:
        closed = [problem.entry_time, problem.entry_time + problem.lateral_delay]
        position.plot(closed, [line, line], color=style.BLACK, lw=1.6, label="zone closed")
    if problem.leader is not None or problem.lateral_delay is not None:
        margin.axhline(0.0, **_LIMIT)
    else:
        absent = "No leader and no crossing vehicle"
        margin.text(0.5, 0.5, absent, ha="center", color=style.GREY, transform=margin.transAxes)
        margin.set_yticks([])
        margin.grid(visible=False)


def _mark(panel: Axes, limits: Mapping[str, float], unit: str, least_span: float) -> None:
    """Draw the limits near the curves; name the far ones, which would flatten them."""
    low, high = panel.dataLim.intervaly
    if not math.isfinite(high - low):
        return
    middle, span = (low + high) / 2, max(high - low, least_span)
    low, high, far = middle - span / 2, middle + span / 2, []
    for name, value in limits.items():
        if abs(value - middle) <= span:
            panel.axhline(value, **_LIMIT)
            where = panel.get_yaxis_transform()
            panel.text(0.5, value, name, transform=where, va="bottom", ha="center", fontsize=7.5)
            low, high = min(low, value), max(high, value + 0.04 * span)
        elif math.isfinite(value) and value:
            far.append(f"{name} {value:g}")
    if far:
        text = f"off scale: {', '.join(far)} {unit}"
        panel.text(1, 1.01, text, transform=panel.transAxes, ha="right", size=7, color=style.GREY)
    panel.set_ylim(low - 0.06 * span, high + 0.06 * span)


def _draw_arcs(panels: Sequence[Axes], arcs: Sequence[Arc]) -> None:
    for kind, start, end in arcs:
        if kind == "unconstrained":
            continue
        name = style.plain(kind)
        for panel in panels:
            if end > start:
                colour = _ARC_COLOURS.get(kind, style.VERMILION)
                panel.axvspan(start, end, color=colour, alpha=0.18, lw=0, label=f"{name} arc")
            else:
                dashes = ":" if kind == "lateral" else "-."
                panel.axvline(start, color=style.BLACK, lw=0.8, ls=dashes, label=f"{name} point")


def _label(figure: Figure, panels: Sequence[Axes], problem: Problem, end: float) -> None:
    lateral_only = problem.leader is None and problem.lateral_delay is not None
    margin = "lateral margin (m)" if lateral_only else "rear-end margin (m)"
    names = ("control u (m/s²)", "speed v (m/s)", "position p (m)", margin)
    room = 0.015 * (end - problem.entry_time) or 1.0
    for index, (panel, name) in enumerate(zip(panels, names, strict=True)):
        panel.set_xlim(problem.entry_time - room, end + room)
        panel.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        panel.set_ylabel(name)
        if index < 2:
            panel.tick_params(labelbottom=False)
        else:
            panel.set_xlabel("time (s)")
    entries = style.legend_entries(figure)
    columns = min(len(entries), 5 if max(map(len, entries)) <= 18 else 4)
    figure.legend(entries.values(), entries, loc="lower center", ncols=columns, borderaxespad=0.1)
