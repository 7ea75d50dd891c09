"""The commands that study a result: export, compare and reproduce."""

import datetime as dt
import sys
from pathlib import Path
from typing import Annotated, cast

import typer

import windbid
from windbid.cli.batches import ClusterFile, SchedulerAddress, TimeLimitEach, Workers
from windbid.cli.options import (
    STOPPED_EARLY,
    CaseFile,
    Gap,
    MethodName,
    NoReport,
    Out,
    Set,
    Solver,
    SolverOptions,
    overrides,
    say,
)
from windbid.errors import Fault, InputError


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result of `solve`.", show_default=False)],
    format: Annotated[
        str, typer.Option(metavar="F", help="nordpool-json, matrix-csv or matrix-xlsx.")
    ] = "nordpool-json",
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write this file only, or with - standard output only."),
    ] = None,
    area: Annotated[str | None, typer.Option(help="The exchange's code for the area, such as DK1.")] = None,
    portfolio: Annotated[str | None, typer.Option(help="Your portfolio's name at the exchange.")] = None,
    product: Annotated[
        str | None,
        typer.Option(help="The auction's name at the exchange.  [default: the area's day-ahead auction]"),
    ] = None,
    auction_file: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The exchange's description of the auction, for contracts and limits."
        ),
    ] = None,
    day: Annotated[str | None, typer.Option(help="The delivery day, for a case that has none.")] = None,
    comment: Annotated[str | None, typer.Option(help="The order's comment.")] = None,
    contract_minutes: Annotated[
        int | None, typer.Option(metavar="N", help="Repeat each period's curve over contracts this long.")
    ] = None,
    min_price: Annotated[
        float | None, typer.Option(help="The exchange's lowest price.  [default: the delivery day's]")
    ] = None,
    max_price: Annotated[
        float | None, typer.Option(help="The exchange's highest price.  [default: the delivery day's]")
    ] = None,
    price_tick: Annotated[float, typer.Option(help="The step of prices.")] = 0.01,
    volume_tick_mw: Annotated[float, typer.Option(help="The step of volumes.")] = 0.1,
    max_points: Annotated[int, typer.Option(metavar="N", help="The most points in a curve.")] = 200,
) -> None:
    """Turn a solved day into an exchange's order, in which selling is negative.

    It goes to DIR/order.json, order.csv or order.xlsx, and JSON and CSV go to standard output as well.
    An exclusive group becomes blocks, and any curve beside it a second order, DIR/order-curve.json.
    """
    from windbid.reports.folder import replacing
    from windbid.reports.formatting import printable
    from windbid.reports.orders.formats import order_files
    from windbid.reports.orders.terms import FORMATS

    try:
        delivery_day = None if day is None else dt.date.fromisoformat(day)
    except ValueError:
        raise InputError(Fault("--day", f"is `{day}`, but must be a date like 2025-06-11")) from None
    only_print = out == Path("-")
    order = windbid.export(
        folder,
        None if only_print else out,
        format=format,
        min_price=min_price,
        max_price=max_price,
        price_tick=price_tick,
        volume_tick_mw=volume_tick_mw,
        max_points=max_points,
        contract_minutes=contract_minutes,
        area=area,
        portfolio=portfolio,
        product=product,
        day=delivery_day,
        comment=comment,
        auction_file=auction_file,
    )
    files = order_files(order, out or folder / FORMATS[format])
    if only_print and len(files) > 1:
        raise InputError(Fault("--out", "is `-`, but the blocks and the curve are two orders; name a file"))
    if out is None:
        # Listed among the folder's files, so that the next solve removes an order that it outdates.
        with replacing(folder, keep_others=True) as staging:
            for path, content in files.items():
                (staging / path.name).write_bytes(content)
    prints_order = only_print or (out is None and format != "matrix-xlsx" and len(files) == 1)
    if prints_order:
        sys.stdout.buffer.writelines(files.values())
        sys.stdout.flush()
    say(printable(str(order)), error=prints_order)
    if not only_print:
        both = ", which hold the blocks and the curve: send both" if len(files) > 1 else ""
        say(f"Wrote {' and '.join(map(str, files))}{both}", error=prints_order)


def compare(
    case: CaseFile,
    out: Out,
    assignments: Set = None,
    players: Annotated[
        str,
        typer.Option(
            metavar="auto|assets|kinds", help="Who shares the profit; auto takes kinds above 8 assets."
        ),
    ] = "auto",
    no_shapley: Annotated[bool, typer.Option("--no-shapley", help="Solve only alone and together.")] = False,
    free_alone: Annotated[
        bool,
        typer.Option(
            "--free-alone", help="Free a lone battery or load from limit_share and balancing, as Jamali does."
        ),
    ] = False,
    samples: Annotated[
        int,
        typer.Option(
            metavar="N", help="Fresh days, and the most scenarios solved with foresight; 0 for neither."
        ),
    ] = 100,
    seed: Annotated[int, typer.Option(help="For drawing those.")] = 0,
    fresh: Annotated[
        Path | None, typer.Option(metavar="CASE", help="Draw the fresh days from this case's scenarios.")
    ] = None,
    method: MethodName = "auto",
    gap: Gap = None,
    time_limit: TimeLimitEach = None,
    solver: Solver = "highs",
    solver_options: SolverOptions = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Use this many worker processes.")] = None,
    scheduler: SchedulerAddress = None,
    cluster: ClusterFile = None,
    no_report: NoReport = False,
    foresight: Annotated[
        bool,
        typer.Option("--foresight", help="Let delivery see each day's weather, which gives upper bounds."),
    ] = False,
) -> None:
    """Compare assets alone with together, value information, and try the bids on fresh days."""
    from windbid.runners.solution import Method

    result = windbid.compare(
        case,
        out,
        overrides=overrides(assignments),
        players=players,
        shapley=not no_shapley,
        free_alone=free_alone,
        samples=samples,
        seed=seed,
        fresh=fresh,
        method=cast(Method, method),
        gap=gap,
        time_limit=time_limit,
        solver=solver,
        solver_options=overrides(solver_options, "--solver-option"),
        workers=workers,
        scheduler=scheduler,
        cluster=cluster,
        report=not no_report,
        foresight=foresight,
    )
    _conclude(str(result), result.status, out, no_report)


def reproduce(
    name: Annotated[str, typer.Argument(metavar="NAME", help="dr-contracts, vpp, reserve or drx.")],
    out: Out,
    case: Annotated[
        Path | None, typer.Option("--case", metavar="CASE", help="[default: the example of that name]")
    ] = None,
    assignments: Set = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="A reduced form: fewer points and scenarios.")
    ] = False,
    days: Annotated[
        int | None, typer.Option(metavar="N", help="Days in vpp's week (7) or reserve's long run (28).")
    ] = None,
    whole_tree: Annotated[
        bool, typer.Option("--whole-tree", help="Keep every scenario, in drx too.")
    ] = False,
    gap: Annotated[float | None, typer.Option(help="Relative gap to prove in each solve.")] = None,
    time_limit: TimeLimitEach = None,
    workers: Workers = None,
    scheduler: SchedulerAddress = None,
    cluster: ClusterFile = None,
    no_report: NoReport = False,
) -> None:
    """Run a paper's experiments, and set its findings beside ours."""
    result = windbid.reproduce(
        name,
        out,
        case=case,
        overrides=overrides(assignments),
        quick=quick,
        days=days,
        whole_tree=whole_tree,
        gap=gap,
        time_limit=time_limit,
        workers=workers,
        scheduler=scheduler,
        cluster=cluster,
        report=not no_report,
    )
    _conclude(str(result), result.status, out, no_report)


def _conclude(text: str, status: str, out: Path, no_report: bool) -> None:
    say(f"{text}\n\nWrote {out / ('summary.json' if no_report else 'report.html')} and the tables beside it")
    if status != "optimal":
        raise typer.Exit(STOPPED_EARLY)


COMMANDS = (export, compare, reproduce)
