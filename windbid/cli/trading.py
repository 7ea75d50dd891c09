"""The commands after an auction: clear, dispatch and settle."""

from pathlib import Path
from typing import Annotated

import typer

import windbid
from windbid.cli.options import CaseFile, NoReport, Out, Set, overrides, say

MeterZone = Annotated[
    str | None, typer.Option(metavar="ZONE", help="Of the meter's times, if it states none.")
]
MeterDecimal = Annotated[str | None, typer.Option(metavar=".|,", help="The meter's decimal mark.")]
Impact = Annotated[
    bool,
    typer.Option("--impact", help="Move the published prices by the case's `impact`, as a backtest does."),
]


def clear(
    case: CaseFile,
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A folder that `solve` wrote.")],
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The trades file to add to.")],
    assignments: Set = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace other trades of the same auction in the file.")
    ] = False,
    impact: Impact = False,
) -> None:
    """Clear a result's bids at the published prices, and add them to a trades file."""
    from windbid.reports.formatting import text_table

    trades = windbid.clear(
        case, result, out, overrides=overrides(assignments), replace=replace, impact=impact
    )
    volume = trades["volume_mw"]
    by_market = trades.assign(sold=volume.clip(lower=0), bought=(-volume).clip(lower=0)).groupby(
        "market", sort=False
    )
    names = {"sold": "mean MW sold", "bought": "mean MW bought", "price": "mean price"}
    say(text_table(by_market[list(names)].mean().rename(columns=names).reset_index(), 2))
    say(f"The trades are in {out}")


def dispatch(
    case: CaseFile,
    trades: Annotated[Path, typer.Option(metavar="FILE", help="The day's trades so far.")],
    at: Annotated[str, typer.Option(metavar="TIME", help="Such as 11:30; local unless it has an offset.")],
    out: Out,
    assignments: Set = None,
    meter: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Each battery's NAME_mwh, or its power NAME_mw.")
    ] = None,
    gate: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The result whose contracts, commitments and reserve stand."),
    ] = None,
    bids: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The energy bids sent before.  [default: DIR/bids.csv]"),
    ] = None,
    timezone: MeterZone = None,
    decimal: MeterDecimal = None,
) -> None:
    """Say what each asset should do now, and what to trade and bid shortly before delivery."""
    result = windbid.dispatch(
        case,
        out,
        trades=trades,
        at=at,
        meter=meter,
        gate=gate,
        bids=bids,
        overrides=overrides(assignments),
        timezone=timezone,
        decimal=decimal,
    )
    say(str(result))
    say(f"Wrote {out / 'setpoints.csv'}" + (f" and {out / 'bids.csv'}" if len(result.bids) else ""))


def settle(
    case: CaseFile,
    trades: Annotated[Path, typer.Option(metavar="FILE", help="The day's trades.")],
    meter: Annotated[
        Path, typer.Option(metavar="FILE", help="net_mw, and a column for each asset with support or wear.")
    ],
    out: Out,
    assignments: Set = None,
    gate: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The result that signed any contracts.")
    ] = None,
    timezone: MeterZone = None,
    decimal: MeterDecimal = None,
    no_report: NoReport = False,
    impact: Impact = False,
) -> None:
    """Find what a day really earned, from its trades and its meter."""
    result = windbid.settle(
        case,
        out,
        trades=trades,
        meter=meter,
        overrides=overrides(assignments),
        gate=gate,
        timezone=timezone,
        decimal=decimal,
        report=not no_report,
        impact=impact,
    )
    say(str(result))
    say(f"Wrote {out / 'settlement.csv'}" + ("" if no_report else f" and {out / 'report.html'}"))


COMMANDS = (clear, dispatch, settle)
