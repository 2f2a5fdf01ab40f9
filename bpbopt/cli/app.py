"""The Typer application."""

from typing import Annotated

import typer

from bpbopt.cli import console
from bpbopt.cli.ablate_command import ablate
from bpbopt.cli.best_command import best
from bpbopt.cli.help import Command, Group
from bpbopt.cli.init_command import init
from bpbopt.cli.report_command import report
from bpbopt.cli.run_commands import check, resume, run
from bpbopt.cli.speedup_command import speedup
from bpbopt.cli.suggest_command import suggest
from bpbopt.cli.sweep_command import sweep
from bpbopt.cli.watch_command import watch
from bpbopt.version import __version__

app = typer.Typer(
    cls=Group,
    rich_markup_mode=None,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (init, check, run, resume, best, ablate, watch, report, suggest, sweep, speedup):
    app.command(cls=Command)(command)


def _show_version(asked: bool) -> None:
    if asked:
        console.say(f"bpbopt {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find the best setting of integers, choices, orderings and rates for a black-box objective.

    Example: bpbopt init --example compress && bpbopt run
    """
