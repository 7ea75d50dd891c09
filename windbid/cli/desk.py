"""The commands for running a plant unattended: fetch, run, status and statement."""

from pathlib import Path
from typing import Annotated

import typer

import windbid
from windbid.cli.options import STOPPED_EARLY, CaseFile, Set, overrides, say
from windbid.errors import Fault, InputError, WindbidError

Load = Annotated[
    list[Path] | None,
    typer.Option("--load", metavar="FILE", help="A Python file of your own services or parts. Repeatable."),
]


def fetch(
    case: CaseFile,
    since: Annotated[
        str | None,
        typer.Option(metavar="DAY", help="Fetch from this day.  [default: where each file stands]"),
    ] = None,
    assignments: Set = None,
    load: Load = None,
) -> None:
    """Bring every [[feed]] of a case up to date."""
    from windbid.reports.formatting import text_table

    _load(load)
    table = windbid.fetch(case, since=since, overrides=overrides(assignments))
    say(text_table(table.drop(columns="reason").fillna("")))
    statuses = set(table["status"])
    if statuses != {"ok"}:
        raise typer.Exit(WindbidError.exit_status if "failed" in statuses else STOPPED_EARLY)


def _load(files: list[Path] | None) -> None:
    """Only the command line names code to run; a case file never does."""
    import runpy

    for file in files or ():
        try:
            runpy.run_path(str(file), run_name=file.stem)
        except Exception as error:
            raise InputError(Fault(f"--load {file}", f"cannot be loaded: {error!r}")) from None


COMMANDS = (fetch,)
