"""The commands for running a plant unattended: fetch, run, status and statement."""

from pathlib import Path
from typing import Annotated

import typer

import windbid
from windbid.cli.options import STOPPED_EARLY, CaseFile, NoReport, Out, Set, overrides, say
from windbid.errors import Fault, InputError, WindbidError

NEEDS_ATTENTION = 4

BookFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The --book of run.", show_default=False)]
Now = Annotated[
    str | None,
    typer.Option(
        metavar="TIME", help="Stands in for the clock, like 2025-06-10T11:45. Local without an offset."
    ),
]
NoPage = Annotated[bool, typer.Option("--no-report", help="Leave out status.html.")]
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


def run(
    case: CaseFile,
    book: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder of the book and the orders.", show_default=False)
    ],
    now: Now = None,
    paper: Annotated[
        bool, typer.Option("--paper", help="Simulate the plant on the history's measurements.")
    ] = False,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="With --paper, replay every step from this time on.")
    ] = None,
    assignments: Set = None,
    load: Load = None,
    policy: Annotated[
        str | None, typer.Option(metavar="FILE.py[:CLASS]", help="Trade by a policy of your own.")
    ] = None,
) -> None:
    """Do whatever is due now, and end: fetch, bid, record trades, dispatch, settle."""
    _load(load)
    changes = overrides(assignments) if assignments else None
    say(str(windbid.run(case, book, now=now, paper=paper, since=since, overrides=changes, policy=policy)))


def status(book: BookFolder, now: Now = None, no_report: NoPage = False) -> None:
    """Show where a book stands. The exit status is 4 if anything needs attention."""
    result = windbid.status(book, now=now, report=not no_report)
    say(str(result) + ("" if no_report else f"\n\nWrote {book / 'status.html'}"))
    raise typer.Exit(NEEDS_ATTENTION if result.needs_attention else 0)


def statement(
    book: BookFolder,
    first_day: Annotated[str, typer.Option("--from", metavar="DAY", help="The first day, like 2025-06-01.")],
    last_day: Annotated[str, typer.Option("--to", metavar="DAY", help="The last day, which is included.")],
    out: Out,
    no_report: NoReport = False,
) -> None:
    """What a book's days earned, by day, by source and by owner."""
    say(f"{windbid.statement(book, first_day, last_day, out, report=not no_report)}\n")
    say(f"Wrote {out / 'statement.csv'}" + ("" if no_report else f" and {out / 'report.html'}"))


def _load(files: list[Path] | None) -> None:
    """Only the command line names code to run; a case file never does."""
    import runpy

    for file in files or ():
        try:
            runpy.run_path(str(file), run_name=file.stem)
        except Exception as error:
            raise InputError(Fault(f"--load {file}", f"cannot be loaded: {error!r}")) from None


COMMANDS = (fetch, run, status, statement)
