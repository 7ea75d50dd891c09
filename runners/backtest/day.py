"""One day of a backtest: bid from what the gate knew, run the day, and settle on what happened.

Unless levels are carried, every day starts from the case's initial state, so that none depends on another.
"""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from windbid.arrays import Floats
from windbid.errors import InfeasibleError, MissingDataError
from windbid.models.case.loading import prepare, prepare_again, series_limits
from windbid.models.case.schema import Case
from windbid.models.day.auctions import outcome_series, published_prices, without_stand_in
from windbid.models.day.awards import result_series, results_to_replay
from windbid.models.day.outcomes import published_outcomes
from windbid.models.day.state import DAY_AHEAD, Levels, State
from windbid.models.day.transitions import levels_after
from windbid.models.problem import Problem
from windbid.runners.backtest.accounts import StrategyRun, accounts
from windbid.runners.backtest.checks import backtest_faults, backtest_warnings
from windbid.runners.backtest.strategies import CurtailedForecast, PerfectForesight, PointForecast
from windbid.runners.certainty import expected_values, filled
from windbid.runners.policy import Policy
from windbid.runners.solution import SolveOptions
from windbid.runners.trading_day import TradingDay
from windbid.uncertainty.actuals import actual_values, point_forecasts

__all__ = ["backtest_faults", "backtest_warnings", "prepare_day", "run_day", "run_policy", "run_prepared_day"]

Carried = Mapping[str, Levels]
"""By strategy, the levels at midnight. Under `STRATEGY at AUCTION` stand those that were expected when that
auction of the next day closed, where they differ."""


@dataclass(frozen=True, eq=False)
class Day:
    """What every strategy of a day shares."""

    auctions: list[Problem]
    """Each auction that was held, with the scenarios that could be made at its close."""
    forecasts: Mapping[str, Mapping[str, Floats]]
    """By auction, the point forecasts."""
    actual: Mapping[str, Floats]
    options: SolveOptions
    notes: list[str] = field(default_factory=list)
    reserve_auctions: list[Problem] = field(default_factory=list)
    """One for each time at which reserve products close, named after the first of them."""

    def for_case(self, case: Case) -> "Day":
        """The same scenarios and actual values for another plant or market, such as a larger battery."""
        auctions = [prepare_again(x, case, x.notes) for x in self.auctions]
        actual = {**self.actual, **published_outcomes(case, notes := list(self.notes))}
        return replace(
            self, auctions=auctions, actual=actual, notes=notes, reserve_auctions=_reserve_auctions(case)
        )


def run_day(
    case: Case, options: SolveOptions, carried: Carried | None = None, policies: Sequence[Policy] = ()
) -> dict[str, Any]:
    """Each strategy's accounts, as plain data. A day without data is a MissingDataError.

    `carried` holds the levels that each strategy starts from, and the record's `levels` where it ends.
    """
    return run_prepared_day(prepare_day(case, options), carried, policies)


def run_prepared_day(
    day: Day, carried: Carried | None = None, policies: Sequence[Policy] = (), *, references: bool = True
) -> dict[str, Any]:
    """`run_day` for a prepared day. Without `references`, only `stochastic` and the `policies` run."""
    runs = {policy.name: run_policy(day, policy, carried) for policy in (Policy(), *policies)}
    if references:
        runs |= run_references(day, carried)
    notes = [*(x for problem in day.auctions for x in problem.notes), *day.notes]
    record = {
        "status": "settled",
        "strategies": {name: accounts(run, carried is not None) for name, run in runs.items()},
        "warnings": list(dict.fromkeys([*notes, *runs[Policy.NAME].notes()])),
    }
    if carried is not None:
        record["levels"] = {name + when: x for name, run in runs.items() for when, x in run.levels.items()}
    return record


def run_references(day: Day, carried: Carried | None) -> dict[str, StrategyRun]:
    """The two forecast references, and perfect foresight."""
    point = run_policy(day, PointForecast(), carried)
    stopping, curtailed = CurtailedForecast(day.auctions[0], day.actual), point
    if stopping.ever_stops or _starts_of(stopping, carried) != _starts_of(PointForecast(), carried):
        try:
            curtailed = run_policy(day, stopping, carried)
        except InfeasibleError:
            day.notes.append("the case's limits allow no stop, so `curtailed_forecast` is `point_forecast`")
    perfect = run_policy(
        replace(day, auctions=day.auctions[:1], reserve_auctions=[]), PerfectForesight(day.actual), carried
    )
    return {PointForecast.NAME: point, CurtailedForecast.NAME: curtailed, PerfectForesight.NAME: perfect}


def _starts_of(policy: Policy, carried: Carried | None) -> dict[str, Levels]:
    """Its own part of what is carried: the real levels under "", and the expected ones by ` at AUCTION`."""
    own = {
        key.removeprefix(policy.name): x for key, x in (carried or {}).items() if key.startswith(policy.name)
    }
    return {when: levels for when, levels in own.items() if not when or when.startswith(" at ")}


def prepare_day(case: Case, options: SolveOptions) -> Day:
    """An auction is left out if its prices, or the history to forecast them from, are missing."""
    notes: list[str] = []
    calendar, limits = case.delivery.calendar(), series_limits(case)
    later = {auction.price for auction in case.auction if isinstance(auction.price, str)}
    always = {
        item.value
        for _, item in without_stand_in(case, case.auctions()).inputs()
        if isinstance(item.value, str)
    }
    left_out = (later - always) | outcome_series(case) | result_series(case)
    actual = actual_values(case.uncertainty, calendar, case.folder, limits, notes, left_out)
    actual |= published_outcomes(case, notes) | results_to_replay(case, notes)
    auctions = [prepare(case)]
    for market in case.auctions()[1:]:
        prices = published_prices(case, market, notes)
        if np.isnan(prices[market.window(calendar)]).any():
            notes.append(f"{market.label} is skipped, since its prices are missing")
            continue
        try:
            auctions.append(prepare(case, state=State(market.market_name)))
        except MissingDataError as error:
            notes.append(f"{market.label} is skipped, for lack of data: {error}")
            continue
        if isinstance(market.price, str):
            actual[market.price] = prices
    reserve = _reserve_auctions(case)
    actual |= filled(actual, expected_values(auctions[0]))
    forecasts = {
        problem.state.auction: point_forecasts(case.uncertainty, problem.calendar, case.folder, limits)
        for problem in (*auctions, *reserve)
    }
    return Day(auctions, forecasts, actual, options, notes, reserve)


def _reserve_auctions(case: Case) -> list[Problem]:
    """Products that close together are bid from one solve, so that none sees another's award."""
    first = {x.closing: x.name for x in reversed(case.reserve_auctions()) if x.awarded_mw is None}
    return [prepare(case, state=State(name)) for name in first.values()]


def run_policy(day: Day, policy: Policy, carried: Carried | None = None) -> StrategyRun:
    """Take one policy through the day's auctions and its delivery, in the order of the clock."""
    starts, case = _starts_of(policy, carried), day.auctions[0].case
    trading = TradingDay(policy, day.actual, day.options, starts.get(""))
    expected: dict[str, Levels] = {}

    def trade(problem: Problem) -> None:
        name = problem.state.auction
        try:
            bids = trading.bid(problem, day.forecasts[name], starts.get(f" at {name}"))
        except InfeasibleError as error:
            if name == DAY_AHEAD:
                raise
            day.notes.append(f"{name} is skipped, since no bid meets the limits: {error}")
            return
        if bids is not None:
            trading.clear(problem, bids)

    def look_to_midnight(name: str, clock: dt.time) -> None:
        expected[f" at {name}"] = trading.expected_levels(clock)

    steps: list[tuple[tuple[int, dt.time], Callable[[], None]]] = [
        (case.closing_of(x.state.auction), partial(trade, x)) for x in (*day.reserve_auctions, *day.auctions)
    ]
    names = [*(x.state.auction for x in day.reserve_auctions), *(x.market_name for x in case.auctions())]
    for name in names if carried is not None else ():
        if (closing := case.closing_of(name)).days_later < 0:
            clock = closing.clock if closing.days_later == -1 else dt.time()
            steps.append(((0, clock), partial(look_to_midnight, name, clock)))
    try:
        for _, step in sorted(steps, key=lambda pair: pair[0]):
            step()
        done = trading.finish()
    except InfeasibleError as error:
        raise InfeasibleError(f"{policy.name}: {error}") from None
    real = levels_after(done.problem, done.decisions, done.problem.calendar.periods)
    return StrategyRun(trading.bids, done, {"": real} | {k: x for k, x in expected.items() if x != real})
