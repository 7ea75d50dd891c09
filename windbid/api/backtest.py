"""The Python call behind `backtest`."""

import datetime as dt
import logging
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from windbid.api.batch import BAD_INPUT, finish, open_checkpoint, refusal, refuse_set_and_varied
from windbid.api.loading import PathLike
from windbid.api.times import as_day
from windbid.cluster.sweep_grid import Vary, points_of
from windbid.cluster.workers.pool import Scheduler, open_pool
from windbid.errors import Fault, InputError
from windbid.models.case.loading import CaseLike
from windbid.models.case.schema import Case
from windbid.reports.results.backtest import BACKTEST_FILES, BacktestResult
from windbid.reports.results.backtest_sweep import BACKTEST_SWEEP_FILES, BacktestSweepResult
from windbid.runners.policy import Policy
from windbid.runners.solution import Failure, Method, SolveOptions
from windbid.runners.stopping import Deadline

if TYPE_CHECKING:
    from windbid.runners.own_policies import PolicyLike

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
    vary: Vary | None = None,
    policies: "Iterable[PolicyLike]" = (),
) -> BacktestResult | BacktestSweepResult:
    """Bid each day from what was known at its gate, and settle on what happened. Both days are included.

    Where it runs, storing and stopping are as for `sweep`. See `BacktestResult.strategies` and `.table`.
    With `carry` each day starts where the last one ended, so a case's days run one after another.

    `policies` are your own ways of trading, which run beside the others: each a `Policy`, its class, or the
    name of its file. With `vary`, as `sweep` takes it, each point is backtested on the same days, and the
    result is a `BacktestSweepResult`.
    """
    from windbid.cluster.days import run_days
    from windbid.runners.backtest.day import backtest_warnings
    from windbid.runners.own_policies import own_policies

    options = SolveOptions(
        method=method,
        gap=gap,
        time_limit_seconds=time_limit,
        solver=solver,
        solver_options=dict(solver_options or {}),
    )
    days, deadline = _days(as_day(first_day, "from"), as_day(last_day, "to")), Deadline()
    added = own_policies([policies] if isinstance(policies, str | Path | type | Policy) else policies)
    fixed = dict(overrides or {})
    varied = [{}] if vary is None else points_of(vary)
    refuse_set_and_varied(fixed, varied)
    points = _cases(case, [fixed | values for values in varied], days, carry)
    cases = [point for point in points if isinstance(point, Case)]
    files = BACKTEST_FILES if vary is None else BACKTEST_SWEEP_FILES
    checkpoint = open_checkpoint(None if out is None else Path(out), files)
    is_one_chain = carry and vary is None
    if is_one_chain and (scheduler or cluster or (workers or 1) > 1):
        log.info("carried days depend on each other, so they run here, one after another")
    with deadline.catching_signals():
        with nullcontext() if is_one_chain else open_pool(workers, scheduler, cluster) as pool:
            by_case = run_days(cases, days, pool, options, checkpoint, deadline, carry=carry, policies=added)
        records = [record for own in by_case for record in own.values()]
        if all(record["status"] in BAD_INPUT for record in records):
            raise refusal([record for record in records if record["status"] == "invalid"][:1] or records[:1])
        seconds = deadline.elapsed_seconds
        backtests = (
            BacktestResult(
                own, done, options, seconds, list(dict.fromkeys(backtest_warnings(own, carry))), carry
            )
            for own, done in zip(cases, by_case, strict=True)
        )
        result: BacktestResult | BacktestSweepResult
        if vary is None:
            result = next(backtests)
        else:
            each = [point if isinstance(point, Failure) else next(backtests) for point in points]
            result = BacktestSweepResult(varied, each, seconds)
        finish(result, out, report)
    return result


def _cases(
    case: CaseLike, points: list[dict[str, Any]], days: list[dt.date], carry: bool
) -> list[Case | Failure]:
    """Each point's case, or why it cannot be backtested. If none can, the first point's faults are raised."""
    from windbid.cluster.days import on_day
    from windbid.runners.backtest.day import backtest_faults

    def checked(overrides: dict[str, Any]) -> Case:
        try:
            loaded = on_day(case, days[0], overrides)
        except InputError:
            # A list of 24 numbers fails only on the day that the clocks change.
            loaded = on_day(case, days[:2][-1], overrides)
        if faults := list(backtest_faults(loaded, carry)):
            raise InputError(*faults)
        return loaded

    cases: list[Case | Failure] = []
    errors = []
    for overrides in points:
        try:
            cases.append(checked(overrides))
        except InputError as error:
            cases.append(Failure.of(error))
            errors.append(error)
    if len(errors) == len(points):
        raise errors[0]
    return cases


def _days(first: dt.date, last: dt.date) -> list[dt.date]:
    if last < first:
        raise InputError(Fault("to", f"{last} is before the first day, {first}"))
    if (count := (last - first).days + 1) > _MOST_DAYS:
        raise InputError(Fault("to", f"{first} to {last} is {count:,} days, and the limit is {_MOST_DAYS:,}"))
    return [first + dt.timedelta(days=offset) for offset in range(count)]
