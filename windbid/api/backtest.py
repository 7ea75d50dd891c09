"""The Python call behind `backtest`."""

import datetime as dt
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from windbid.api.batch import BAD_INPUT, finish, open_checkpoint, refusal
from windbid.api.loading import PathLike
from windbid.api.times import as_day
from windbid.cluster.workers.pool import Scheduler, open_pool
from windbid.errors import Fault, InputError
from windbid.models.case.loading import CaseLike
from windbid.reports.results.backtest import BACKTEST_FILES, BacktestResult
from windbid.runners.solution import Method, SolveOptions
from windbid.runners.stopping import Deadline

log = logging.getLogger(__name__)

_MOST_DAYS = 20_000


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
    solver_options: Mapping[str, Any] | None = None,
    report: bool = True,
    carry: bool = False,
) -> BacktestResult:
    """Bid each day from what was known at its gate, and settle on what happened. Both days are included.

    Where it runs, storing and stopping are as for `sweep`. See `BacktestResult.strategies` and `.table`.
    With `carry` each day starts where the last one ended, so the days run one after another in this process.
    """
    from windbid.cluster.days import on_day, run_days
    from windbid.runners.backtest.day import backtest_faults, backtest_warnings

    options = SolveOptions(
        method=method,
        gap=gap,
        time_limit_seconds=time_limit,
        solver=solver,
        solver_options=dict(solver_options or {}),
    )
    days, deadline = _days(as_day(first_day, "from"), as_day(last_day, "to")), Deadline()
    try:
        loaded = on_day(case, days[0], overrides)
    except InputError:
        # A list of 24 numbers fails only on the day that the clocks change.
        loaded = on_day(case, days[:2][-1], overrides)
    if faults := list(backtest_faults(loaded, carry)):
        raise InputError(*faults)
    checkpoint = open_checkpoint(None if out is None else Path(out), BACKTEST_FILES)
    with deadline.catching_signals():
        if carry:
            if scheduler or cluster or (workers or 1) > 1:
                log.info("carried days depend on each other, so they run here, one after another")
            [records] = run_days([loaded], days, None, options, checkpoint, deadline, carry=True)
        else:
            with open_pool(workers, scheduler, cluster) as pool:
                [records] = run_days([loaded], days, pool, options, checkpoint, deadline)
        if all(record["status"] in BAD_INPUT for record in records.values()):
            invalid = [record for record in records.values() if record["status"] == "invalid"]
            raise refusal(invalid[:1] or [records[days[0]]])
        caveats = list(dict.fromkeys(backtest_warnings(loaded, carry)))
        result = BacktestResult(loaded, records, options, deadline.elapsed_seconds, caveats, carry)
        finish(result, out, report)
    return result


def _days(first: dt.date, last: dt.date) -> list[dt.date]:
    if last < first:
        raise InputError(Fault("to", f"{last} is before the first day, {first}"))
    if (count := (last - first).days + 1) > _MOST_DAYS:
        raise InputError(Fault("to", f"{first} to {last} is {count:,} days, and the limit is {_MOST_DAYS:,}"))
    return [first + dt.timedelta(days=offset) for offset in range(count)]
