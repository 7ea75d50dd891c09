"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import os
import sys
from typing import Annotated

import typer

from windbid.cli import batches, bidding, data, desk, sampling, studies, trading
from windbid.cli.options import say
from windbid.errors import InputError, WindbidError
from windbid.progress import show_progress
from windbid.start_up import start_quickly
from windbid.version import __version__

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for module in (data, bidding, trading, desk, batches, studies, sampling):
    for command in module.COMMANDS:
        app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"windbid {__version__}")
        raise typer.Exit


@app.callback()
def _start(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """What a wind producer or virtual power plant should bid tomorrow.

    Exit status: 0 done, 2 bad input, 3 infeasible, 4 stopped early with feasible bids written,
    1 anything else.
    """


def main() -> None:
    show_progress()
    start_quickly()
    try:
        app(prog_name="windbid")
    except WindbidError as error:
        faults = error.faults if isinstance(error, InputError) else ()
        listed = "".join(f"\n  {fault}" for fault in faults)
        say(f"error: {len(faults)} faults{listed}" if len(faults) > 1 else f"error: {error}", error=True)
        sys.exit(error.exit_status)
    except MemoryError:
        say("error: out of memory; use fewer scenarios, or --method benders on more machines", error=True)
        sys.exit(1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
