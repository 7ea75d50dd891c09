"""The commands that come before a case: example and read."""

from pathlib import Path
from typing import Annotated, Any

import typer

import windbid
from windbid.cli.options import say
from windbid.errors import Fault, InputError


def example(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME",
            help="hybrid, sites, unattended, cluster, vpp, dr-contracts, reserve, drx or portfolio.",
        ),
    ],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write.")],
) -> None:
    """Write a commented, runnable case with synthetic data."""
    case = windbid.example(name, folder)
    say(f"Wrote {case}. Next:\n  windbid solve {case} --out {folder / 'result'}")


def read(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A download or a table of your own.")],
    column: Annotated[str | None, typer.Option(help="Without it: the layout found, and the columns.")] = None,
    timezone: Annotated[
        str | None, typer.Option(help="The zone of the times, if the file states none.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Keep only these rows; * is any text. Repeatable."),
    ] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar=".|,", help="The decimal mark.")] = None,
    time_column: Annotated[str | None, typer.Option(help="The column that holds the time.")] = None,
    stamped: Annotated[
        str | None, typer.Option(metavar="start|end", help="Which end of its period a time marks.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    sum_over: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Add up the turbines or units that it names.")
    ] = None,
    issued: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="When each row was issued. The newest is taken.")
    ] = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only rows issued by then, such as 2025-06-12T10:00Z.")
    ] = None,
) -> None:
    """Print a file's column as time_utc,value."""
    pairs = [text.partition("=") for text in where or ()]
    if bad := [key for key, equals, _ in pairs if not equals]:
        raise InputError(
            *(Fault(f"--where {text}", "write KEY=VALUE, such as PriceArea=DK1") for text in bad)
        )
    options: dict[str, Any] = {
        "timezone": timezone,
        "where": {key: value for key, _, value in pairs},
        "day_first": day_first,
        "decimal": decimal,
        "time_column": time_column,
        "stamped": stamped,
        "sheet": sheet,
        "sum_over": sum_over,
        "issued": issued,
    }
    if column is None and as_of is not None:
        raise InputError(Fault("--as-of", "needs --column"))
    if column is None:
        from windbid.series.reader import describe_file

        say(describe_file(file, **options))
        return
    series = windbid.read(file, column, as_of=as_of, **options)
    starts = series.index.to_numpy(dtype="datetime64[s]").astype(str).tolist()
    rows = (f"{start}Z,{value:.15g}" for start, value in zip(starts, series.tolist(), strict=True))
    say("\n".join(["time_utc,value", *rows]))


COMMANDS = (example, read)
