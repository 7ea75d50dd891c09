"""The commands that run on Dask: sweep and backtest."""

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
    overrides,
    say,
)
from windbid.errors import InfeasibleError, WindbidError

Workers = Annotated[
    int | None, typer.Option("--workers", metavar="N", help="Local worker processes.  [default: one a core]")
]
SchedulerAddress = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Use this running Dask scheduler.")
]
ClusterFile = Annotated[
    Path | None,
    typer.Option(
        "--cluster", metavar="FILE", help="Submit Slurm or PBS jobs; see `windbid example cluster DIR`."
    ),
]
TimeLimitEach = Annotated[
    float | None,
    typer.Option("--time-limit", metavar="SECONDS", help="Stop each solve then, with its best bids."),
]

_EXIT_STATUS = {
    "interrupted": STOPPED_EARLY,
    "stopped_early": STOPPED_EARLY,
    "infeasible": InfeasibleError.exit_status,
    "failed": WindbidError.exit_status,
}


def sweep(
    case: CaseFile,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=V1,V2,…",
            help="Values of a key, or a range FIRST:LAST:STEP. Repeat it for a grid.",
            show_default=False,
        ),
    ],
    out: Out,
    assignments: Set = None,
    workers: Workers = None,
    scheduler: SchedulerAddress = None,
    cluster: ClusterFile = None,
    method: MethodName = "auto",
    gap: Gap = None,
    time_limit: TimeLimitEach = None,
    solver: Solver = "highs",
    solver_options: SolverOptions = None,
    no_report: NoReport = False,
) -> None:
    """Solve a case over a grid of values. Run it again to resume."""
    from windbid.cluster.sweep_grid import parse_vary
    from windbid.runners.solution import Method

    result = windbid.sweep(
        case,
        parse_vary(vary),
        out,
        overrides=overrides(assignments),
        workers=workers,
        scheduler=scheduler,
        cluster=cluster,
        method=cast(Method, method),
        gap=gap,
        time_limit=time_limit,
        solver=solver,
        solver_options=overrides(solver_options, "--solver-option"),
        report=not no_report,
    )
    _conclude(str(result), result.status, out / "sweep.csv", no_report)


def backtest(
    case: CaseFile,
    first_day: Annotated[str, typer.Option("--from", metavar="DAY", help="The first day, like 2017-03-01.")],
    last_day: Annotated[str, typer.Option("--to", metavar="DAY", help="The last day, which is included.")],
    out: Out,
    assignments: Set = None,
    workers: Workers = None,
    scheduler: SchedulerAddress = None,
    cluster: ClusterFile = None,
    method: MethodName = "auto",
    gap: Gap = None,
    time_limit: TimeLimitEach = None,
    solver: Solver = "highs",
    solver_options: SolverOptions = None,
    no_report: NoReport = False,
    carry: Annotated[bool, typer.Option("--carry", help="Start each day where the last one ended.")] = False,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=V1,V2,…", help="Backtest each of these values, as sweep takes them. Repeatable."
        ),
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE.py[:CLASS]", help="Run a policy of your own beside the others. Repeatable."
        ),
    ] = None,
) -> None:
    """Bid past days from what was known then, and settle on what happened."""
    from windbid.cluster.sweep_grid import parse_vary
    from windbid.runners.solution import Method

    result = windbid.backtest(
        case,
        first_day,
        last_day,
        out,
        overrides=overrides(assignments),
        workers=workers,
        scheduler=scheduler,
        cluster=cluster,
        method=cast(Method, method),
        gap=gap,
        time_limit=time_limit,
        solver=solver,
        solver_options=overrides(solver_options, "--solver-option"),
        report=not no_report,
        carry=carry,
        policies=policy or (),
        vary=parse_vary(vary) if vary else None,
    )
    _conclude(str(result), result.status, out / ("sweep.csv" if vary else "backtest.csv"), no_report)


def _conclude(text: str, status: str, table: Path, no_report: bool) -> None:
    say(f"{text}\n")
    say(f"Wrote {table}" + ("" if no_report else f" and {table.with_name('report.html')}"))
    if status in ("interrupted", "failed"):
        say("Run the same command again to do what is missing.")
    raise typer.Exit(_EXIT_STATUS.get(status, 0))


COMMANDS = (sweep, backtest)
