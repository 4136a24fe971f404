"""`signalfree validate`: judge a solution of your own."""

from __future__ import annotations

from pathlib import Path
from textwrap import fill

import click

from compare.cli.options import figures_option, json_option, note, out_option, print_json, say


@click.command("validate")
@click.argument("scenario")
@click.argument("trajectory", metavar="TRAJECTORY.csv")
@click.option("--vehicle", metavar="ID", help="Whose solution it is.  [default: the last to cross]")
@click.option("--columns", metavar="NAMES", help="The columns of a file with no header: t,p,v,u.")
@click.option(
    "--tolerance",
    type=float,
    default=1e-4,
    show_default=True,
    help="Accepted beyond sampling and rounding: in SI units on each constraint, and relative "
    "to max(1, cost) on the cost.",
)
@out_option
@figures_option
@json_option
def command(
    scenario: str,
    trajectory: str,
    vehicle: str | None,
    columns: str | None,
    tolerance: float,
    out: Path | None,
    formats: tuple[str, ...],
    as_json: bool,
) -> None:
    """Judge a solution of your own: is it feasible, and how far is it from the optimum?

    TRAJECTORY.csv has a time column t and any of p, v and u. The verdict is optimal, suboptimal,
    violates, or undecided if the rows are too coarse. The exit status is 1 unless it is optimal.

    \b
    Example:
      signalfree validate lateral mine.csv --out verdict
      signalfree validate mine.toml matrix.txt --columns t,u --vehicle car1
    """
    from compare.validation import validate

    found = validate(scenario, trajectory, vehicle, columns=columns, tolerance=tolerance)
    if as_json:
        print_json(found.to_dict())
    else:
        for table in found.tables():
            table.print()
            say()
        say("\n".join(fill(paragraph, 100) for paragraph in found.finding()))
    if out is not None:
        note(f"Wrote {found.save(out, formats)}")
    if not found:
        raise click.exceptions.Exit(1)
