"""Arguments that several commands share."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

STOPPED_EARLY = 4

CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="The case file.", show_default=False)]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write.", show_default=False)]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key of the case, such as risk.weight=0.4. Repeatable."
    ),
]
MethodName = Annotated[
    str,
    typer.Option(
        "--method",
        metavar="auto|ef|ph|benders",
        help="One model, progressive hedging, Benders's method, or by size.",
    ),
]
Gap = Annotated[
    float | None, typer.Option("--gap", help="Relative gap to prove.  [default: 1e-4, or 5e-3 for ph]")
]
TimeLimit = Annotated[
    float | None,
    typer.Option("--time-limit", metavar="SECONDS", help="Stop then, with the best bids so far."),
]
Solver = Annotated[str, typer.Option("--solver", metavar="NAME", help="Any installed Pyomo solver, for ef.")]
SolverOptions = Annotated[
    list[str] | None,
    typer.Option(
        "--solver-option",
        metavar="KEY=VALUE",
        help="An option of the solver, or algorithm=simplex|interior. Repeatable.",
    ),
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Leave out report.html.")]


def overrides(assignments: list[str] | None, flag: str = "--set") -> dict[str, Any]:
    from windbid.models.case.overrides import parse_assignments

    return parse_assignments(assignments or (), flag)


def say(text: str, *, error: bool = False) -> None:
    """Print, even where the terminal's encoding lacks a letter."""
    stream = sys.stderr if error else sys.stdout
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)
