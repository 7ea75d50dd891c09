"""The commands for one day: check, scenarios, solve and rolling."""

from pathlib import Path
from typing import Annotated, cast

import typer

import windbid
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
    TimeLimit,
    overrides,
    say,
)


def check(case: CaseFile, assignments: Set = None) -> None:
    """List every fault in a case, or describe it."""
    say(str(windbid.check(case, overrides=overrides(assignments))))


def scenarios(case: CaseFile, out: Out, assignments: Set = None) -> None:
    """Write the generated tree as scenario files and a case."""
    from windbid.reports.formatting import text_table

    tree = windbid.scenarios(case, out, overrides=overrides(assignments))
    say(text_table(tree.reduction.astype({"samples": "Int64", "kept": "Int64"}), decimals=3))
    say("distance: the Kantorovich distance lost in reduction")
    say("relative_distance: its share of the distance lost by keeping one scenario")
    say(f"Wrote {len(tree.problem.tree):,} scenarios and {out / 'case.toml'}")


def solve(
    case: CaseFile,
    out: Out,
    assignments: Set = None,
    method: MethodName = "auto",
    ranks: Annotated[int | None, typer.Option(metavar="N", help="Launch this many MPI ranks.")] = None,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    solver: Solver = "highs",
    solver_options: SolverOptions = None,
    no_report: NoReport = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint.")] = False,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where it is kept.  [default: DIR.checkpoint.npz]")
    ] = None,
    bundle_size: Annotated[
        int | None, typer.Option(metavar="N", help="The most delivery nodes in a bundle of ph or benders.")
    ] = None,
    rho_scale: Annotated[float, typer.Option(help="Multiplies the penalty ρ that ph derives.")] = 1.0,
    ph_extensions: Annotated[
        list[str] | None,
        typer.Option(
            "--ph-extension", metavar="MODULE:CLASS", help="An mpi-sppy extension for ph; repeatable."
        ),
    ] = None,
    duals: Annotated[
        bool, typer.Option("--duals", help="Also write what more of each limit is worth.")
    ] = False,
    write_model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the whole model, as .mps or .lp.")
    ] = None,
    auction: Annotated[
        str | None, typer.Option(metavar="NAME", help="Bid for this [[auction]], not day-ahead.")
    ] = None,
    trades: Annotated[Path | None, typer.Option(metavar="FILE", help="The trades made so far.")] = None,
    gate: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep this result's contracts, commitments and reserve."),
    ] = None,
    from_time: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="TIME", help="Plan from this local time.  [default: the auction's close]"
        ),
    ] = None,
    operated_days: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Find operated_profit on N days, however long it takes; 0 leaves it out."
        ),
    ] = None,
) -> None:
    """Find the best bids for a day."""
    from windbid.cli.ranks import one_voice
    from windbid.reports.terminal import describe_result
    from windbid.runners.solution import Method

    with one_voice(needs_mpi=method in ("ph", "benders")) as comm:
        result = windbid.solve(
            case,
            out,
            overrides=overrides(assignments),
            method=cast(Method, method),
            ranks=ranks,
            gap=gap,
            time_limit=time_limit,
            solver=solver,
            solver_options=overrides(solver_options, "--solver-option"),
            report=not no_report,
            checkpoint=checkpoint,
            resume=resume,
            bundle_size=bundle_size,
            rho_scale=rho_scale,
            ph_extensions=ph_extensions or (),
            duals=duals,
            comm=comm,
            write_model=write_model,
            auction=auction,
            trades=trades,
            gate=gate,
            from_time=from_time,
            operated_days=operated_days,
        )
    say(describe_result(result))
    say(f"Wrote {out / 'bids.csv'}" + ("" if no_report else f" and {out / 'report.html'}"))
    if result.status != "optimal":
        raise typer.Exit(STOPPED_EARLY)


def rolling(
    case: CaseFile,
    out: Out,
    assignments: Set = None,
    scenario: Annotated[
        str | None,
        typer.Option(help="Take actual values from this scenario (a label or number), not from history."),
    ] = None,
    gate: Annotated[Path | None, typer.Option(metavar="DIR", help="Use this result of `solve`.")] = None,
    keep: Annotated[
        int | None,
        typer.Option(metavar="N", help="Look ahead on the N delivery scenarios nearest their mean."),
    ] = None,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    no_report: NoReport = False,
) -> None:
    """Run the day period by period against actual values."""
    from windbid.reports.terminal import describe_rolling

    result = windbid.rolling(
        case,
        out,
        overrides=overrides(assignments),
        scenario=scenario,
        gate=gate,
        keep=keep,
        gap=gap,
        time_limit=time_limit,
        report=not no_report,
    )
    say(describe_rolling(result))
    say(f"Wrote {out / 'rolling.csv'}")
    if result.gate.status != "optimal":
        raise typer.Exit(STOPPED_EARLY)


COMMANDS = (check, scenarios, solve, rolling)
