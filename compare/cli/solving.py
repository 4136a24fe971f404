"""What `solve` and `compare` share: their options, and printing results as they come."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from compare.cli.options import figures_option, json_option, note, out_option, print_json, say

if TYPE_CHECKING:
    from compare.results import Results

SETTINGS = ("scheme", "degree", "mesh", "refine", "tolerance")

_OPTIONS = (
    click.option("--joint", is_flag=True, help="Plan all vehicles together, by collocation."),
    click.option(
        "--search-order", is_flag=True, help="Plan jointly in every crossing order (6 vehicles)."
    ),
    click.option("--scheme", type=click.Choice(["radau", "legendre"]), help="Collocation points."),
    click.option("--degree", type=int, metavar="N", help="Collocation points in each interval."),
    click.option("--mesh", type=int, metavar="N", help="Intervals of collocation's first mesh."),
    click.option("--refine/--no-refine", default=None, help="Refine that mesh (default), or not."),
    click.option("--tolerance", type=float, help="On collocation's cost.  [default: 1e-6]"),
    click.option(
        "--time-limit", type=float, metavar="SECONDS", help="For one solve.  [default: 60]"
    ),
    click.option(
        "--samples",
        type=int,
        default=0,
        metavar="N",
        help="Put N points of t, p, v, u in each row.",
    ),
    click.option("--steps", is_flag=True, help="Print what each solver did."),
    click.option("--formulas", is_flag=True, help="Print the closed forms of each arc."),
    click.option("--residuals", is_flag=True, help="Print every answer's optimality residuals."),
    out_option,
    figures_option,
    json_option,
)


def solving_options(command: Callable[..., None]) -> Callable[..., None]:
    return reduce(lambda decorated, option: option(decorated), reversed(_OPTIONS), command)


class Display(NamedTuple):
    steps: bool
    formulas: bool
    residuals: bool
    out: Path | None
    formats: tuple[str, ...]
    as_json: bool


def split(options: Mapping[str, Any]) -> tuple[dict[str, Any], Display]:
    """The arguments of the planning, and how to show its results."""
    planning = {key: options[key] for key in ("samples", "joint", "search_order", "time_limit")}
    planning["settings"] = {key: options[key] for key in SETTINGS if options[key] is not None}
    return planning, Display(*(options[key] for key in Display._fields))


def show(parts: Iterable[Results], display: Display, planning: Mapping[str, Any]) -> Results:
    """Print each scenario once it is done, then the summaries, and save if asked."""
    from compare.display import sentences, tables
    from compare.results import Results

    done = []
    for part in parts:
        done.append(part)
        if display.as_json:
            _print_rows(part, display.formulas)
        else:
            for table in tables.by_scenario(part.rows):
                table.print()
            _explain(part, display)
            say()
    results = Results.joined(done)
    if not display.as_json:
        summaries = tables.summaries(results.rows)
        if display.residuals and "worst-residuals" in summaries:
            summaries["worst-residuals"] = results.residuals()
        for table in summaries.values():
            table.print()
            say()
        say("\n".join(textwrap.fill(text, 100) for text in (sentences.LEGEND, results.finding())))
    if display.out is not None:
        chosen = {key: value for key, value in planning.items() if value and key != "settings"}
        note(f"Wrote {results.save(display.out, display.formats, chosen | planning['settings'])}")
    return results


def _print_rows(results: Results, with_formulas: bool) -> None:
    from analytic import formulas

    for answer in results.answers:
        extra = {"formulas": formulas(answer.solution)} if with_formulas else {}
        print_json(answer.row.to_dict() | extra)


def _explain(results: Results, display: Display) -> None:
    from analytic import formulas

    for answer in results.answers:
        row, lines = answer.row, []
        if display.steps:
            lines += [f"{number}. {step}" for number, step in enumerate(row.steps, 1)]
        # Among several solvers, collocation's dozens of polynomials would bury the closed forms.
        wanted = row.solver in ("analytic", "stepwise") or len({r.solver for r in results}) == 1
        if display.formulas and wanted and answer.trajectory is not None:
            lines += formulas(answer.solution).splitlines()
        if lines:
            say("\n".join([f"\n{row.vehicle}, {row.solver}", *(f"  {line}" for line in lines)]))
