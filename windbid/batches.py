"""The Python calls behind `sweep` and `backtest`."""

import datetime as dt
import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from windbid.cluster.grid import Vary, points_of
from windbid.cluster.points import run_points
from windbid.cluster.pool import Scheduler, open_pool
from windbid.errors import Fault, InputError, MissingDataError
from windbid.models.loading import CaseLike, load_case
from windbid.reports.backtest_result import BACKTEST_FILES, BacktestResult
from windbid.reports.sweep_common import open_checkpoint
from windbid.reports.sweep_result import SWEEP_FILES, SweepResult
from windbid.runners.solution import Method, SolveOptions
from windbid.runners.stopping import Deadline

log = logging.getLogger(__name__)

PathLike: TypeAlias = str | os.PathLike[str]

_BAD_INPUT = ("invalid", "no_data")
_MOST_FAULTS = 10
_MOST_DAYS = 20_000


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
    report: bool = True,
) -> SweepResult:
    """Solve the case at every point of a grid, or of a table with a row a point. See `SweepResult.table`.

    It runs on local `workers`, on a `scheduler` (an address or a `distributed.Client`), or on the jobs of a
    `cluster` file. With `out`, each point is stored as it ends, and calling again does only what is missing.
    Ctrl-C and SIGTERM end the run with the rest `pending`. `time_limit` (seconds) is for each point.
    """
    options = SolveOptions(method=method, gap=gap, time_limit_seconds=time_limit, solver=solver)
    varied, fixed, deadline = points_of(vary), dict(overrides or {}), Deadline()
    if both := [key for key in fixed if any(key in values for values in varied)]:
        raise InputError(*(Fault(key, "is both set and varied; leave one out") for key in both))
    checkpoint = open_checkpoint(None if out is None else Path(out), SWEEP_FILES)
    with deadline.catching_signals():
        with open_pool(workers, scheduler, cluster) as pool:
            changes = [fixed | values for values in varied]
            points = run_points(case, changes, pool, options, checkpoint=checkpoint, deadline=deadline)
        valid = [point for point in points if point.row["status"] not in _BAD_INPUT]
        if not valid:
            raise _refusal(point.row for point in points)
        first = load_case(case, valid[0].overrides)
        result = SweepResult(first, varied, points, options, deadline.elapsed_seconds)
        _finish(result, out, report)
    return result


def backtest(
    case: CaseLike,
    first_day: dt.date | str,
    last_day: dt.date | str,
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
    report: bool = True,
) -> BacktestResult:
    """Bid each day from what was known at its gate, and settle on what happened. Both days are included.

    Where it runs, storing and stopping are as for `sweep`. See `BacktestResult.strategies` and `.table`.
    """
    from windbid.cluster.days import on_day, run_days
    from windbid.runners.backtest_day import backtest_faults, backtest_warnings

    options = SolveOptions(method=method, gap=gap, time_limit_seconds=time_limit, solver=solver)
    days, deadline = _days(_day(first_day, "from"), _day(last_day, "to")), Deadline()
    try:
        loaded = on_day(case, days[0], overrides)
    except InputError:
        # A list of 24 numbers fails only on the day that the clocks change.
        loaded = on_day(case, days[:2][-1], overrides)
    if faults := list(backtest_faults(loaded)):
        raise InputError(*faults)
    checkpoint = open_checkpoint(None if out is None else Path(out), BACKTEST_FILES)
    with deadline.catching_signals():
        with open_pool(workers, scheduler, cluster) as pool:
            records = run_days(loaded, days, pool, options, checkpoint, deadline)
        if all(record["status"] in _BAD_INPUT for record in records.values()):
            invalid = [record for record in records.values() if record["status"] == "invalid"]
            raise _refusal(invalid[:1] or [records[days[0]]])
        caveats = list(dict.fromkeys(backtest_warnings(loaded)))
        result = BacktestResult(loaded, records, options, deadline.elapsed_seconds, caveats)
        _finish(result, out, report)
    return result


def _finish(result: SweepResult | BacktestResult, out: PathLike | None, report: bool) -> None:
    for note in result.warnings:
        log.warning(note)
    if out is not None:
        result.write(out, report=report)


def _refusal(rows: Iterable[Mapping[str, Any]]) -> InputError:
    """Where nothing at all could be run, the input as a whole is bad."""
    reasons = {line: row["status"] for row in rows for line in row["reason"].splitlines()}
    kind = InputError if "invalid" in reasons.values() else MissingDataError
    return kind(*(Fault("", line) for line in list(reasons)[:_MOST_FAULTS]))


def _day(value: dt.date | str, key: str) -> dt.date:
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        return value.date()
    try:
        return dt.date.fromisoformat(str(value).strip())
    except ValueError:
        raise InputError(Fault(key, f"is `{value}`, but must be a day written like 2017-06-14")) from None


def _days(first: dt.date, last: dt.date) -> list[dt.date]:
    if last < first:
        raise InputError(Fault("to", f"{last} is before the first day, {first}"))
    if (count := (last - first).days + 1) > _MOST_DAYS:
        raise InputError(Fault("to", f"{first} to {last} is {count:,} days, and the limit is {_MOST_DAYS:,}"))
    return [first + dt.timedelta(days=offset) for offset in range(count)]
