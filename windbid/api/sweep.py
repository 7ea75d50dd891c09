"""The Python call behind `sweep`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from windbid.api.batch import BAD_INPUT, finish, open_checkpoint, refusal, refuse_set_and_varied
from windbid.api.loading import PathLike
from windbid.cluster.points import run_points
from windbid.cluster.sweep_grid import Vary, points_of
from windbid.cluster.workers.pool import Scheduler, open_pool
from windbid.models.case.loading import CaseLike, load_case
from windbid.reports.results.sweep import SWEEP_FILES, SweepResult
from windbid.runners.solution import Method, SolveOptions
from windbid.runners.stopping import Deadline


def sweep(
    case: CaseLike,
    vary: Vary,
    out: PathLike | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    cluster: PathLike | None = None,
    method: Method = "auto",
    gap: float | None = None,
    time_limit: float | None = None,
    solver: str = "highs",
    solver_options: Mapping[str, Any] | None = None,
    report: bool = True,
) -> SweepResult:
    """Solve the case at every point of a grid, or of a table with a row a point. See `SweepResult.table`.

    It runs on local `workers`, on a `scheduler` (an address or a `distributed.Client`), or on the jobs of a
    `cluster` file. With `out`, each point is stored as it ends, and calling again does only what is missing.
    Ctrl-C and SIGTERM end the run with the rest `pending`. `time_limit` (seconds) is for each point.
    """
    options = SolveOptions(
        method=method,
        gap=gap,
        time_limit_seconds=time_limit,
        solver=solver,
        solver_options=dict(solver_options or {}),
    )
    varied, fixed, deadline = points_of(vary), dict(overrides or {}), Deadline()
    refuse_set_and_varied(fixed, varied)
    checkpoint = open_checkpoint(None if out is None else Path(out), SWEEP_FILES)
    with deadline.catching_signals():
        with open_pool(workers, scheduler, cluster) as pool:
            changes = [fixed | values for values in varied]
            points = run_points(
                case, changes, pool, options, as_solve_does=True, checkpoint=checkpoint, deadline=deadline
            )
        valid = [point for point in points if point.row["status"] not in BAD_INPUT]
        if not valid:
            raise refusal(point.row for point in points)
        first = load_case(case, valid[0].overrides)
        result = SweepResult(first, varied, points, options, deadline.elapsed_seconds)
        finish(result, out, report)
    return result
