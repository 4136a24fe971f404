"""The `signalfree` command. Each subcommand is `command` in the module of its name."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import click

from ocp.errors import InputError

# Listed here so that `--help` imports no subcommand.
COMMANDS = {
    "compare": "Run every solver on the same problems, judged and timed.",
    "solve": "Plan a scenario's vehicles with one solver.",
    "validate": "Judge a solution of your own.",
    "bench": "Measure solve times over a suite.",
    "sweep": "Solve a grid of cases on all cores.",
    "simulate": "Plan a whole stream of traffic.",
    "init": "Write a commented starter scenario.",
}
BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 2, 130, 141


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"compare.cli.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(
    cls=_LazyGroup,
    invoke_without_command=True,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="signalfree", message="signalfree %(version)s")
@click.pass_context
def group(context: click.Context) -> None:
    """Optimal crossing of a signal-free intersection, solved two ways and audited.

    \b
    Example:
      signalfree compare --out results    # the paper's examples, with a report
      signalfree init mine.toml           # a scenario of your own
      signalfree compare mine.toml
    """
    if context.invoked_subcommand is None:
        click.echo(context.get_help())


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command line in this process and return its exit status."""
    log, handler = logging.getLogger("signalfree"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    log.addHandler(handler)
    try:
        words = list(sys.argv[1:] if arguments is None else arguments)
        with group.make_context("signalfree", words) as context:
            group.invoke(context)
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except SystemExit as stop:
        return int(stop.code or 0)
    except click.ClickException as error:
        return _complain(error.format_message(), error.exit_code)
    except InputError as error:
        return _complain(str(error), BAD_INPUT)
    except (KeyboardInterrupt, click.Abort):
        click.echo("interrupted", err=True)
        return INTERRUPTED
    finally:
        log.removeHandler(handler)
    return 0


def _complain(message: str, status: int) -> int:
    click.echo(f"error: {' '.join(message.splitlines())}", err=True)
    return status


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """The console script."""
    # The matrices are small: threads only add noise to timings and fight a sweep's workers.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    sys.exit(run(arguments))
