"""The Python calls behind `clear` and `settle`, and the state that `solve --auction` starts from."""

import datetime as dt
import logging
import re
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from windbid.api.loading import Overrides, PathLike
from windbid.arrays import Floats
from windbid.errors import Fault, InputError, MissingDataError, suggestion
from windbid.models.case.loading import CaseLike, load_case
from windbid.models.case.schema import Case
from windbid.models.day.auctions import closed_before, price_source, published_prices
from windbid.models.day.awards import reserve_awards
from windbid.models.day.meter_file import Meter
from windbid.models.day.state import DAY_AHEAD, State, Trade
from windbid.models.day.trades_file import TableLike, open_table, trades_in
from windbid.models.day.transitions import at_auction, cleared_by, with_agreements, with_trades
from windbid.models.markets.auction import Auction
from windbid.models.markets.clearing import standing
from windbid.models.problem import Problem
from windbid.reports.folder import check_writable
from windbid.reports.notes import log_note
from windbid.reports.results.settlement import SETTLEMENT_FILES, SettlementResult
from windbid.reports.results.solve import Result, load_result
from windbid.reports.results.trades import add_to_file
from windbid.reports.tables.decisions import trades_table
from windbid.runners.simulation.metered import settle_metered
from windbid.series.reader import checked_options

log = logging.getLogger(__name__)

Rows: TypeAlias = PathLike | pd.DataFrame
"""A file, or a table with its columns."""


def clear(
    case: CaseLike,
    result: Result | PathLike,
    out: PathLike | None = None,
    *,
    overrides: Overrides = None,
    replace: bool = False,
    impact: bool = False,
) -> pd.DataFrame:
    """A result's bids cleared at the prices published in the case's files; with `out`, added to that file.

    Clearing it twice adds them once. Other trades of the same auction in the file are refused, or `replace`d.
    Published prices hold your own impact already. `impact` adds it, for bids that were never sent.
    """
    loaded, notes = load_case(case, overrides), list[str]()
    solution = _result_for(loaded, result, "result").solution
    problem, decisions = solution.problem, solution.decisions
    if problem.reserve_auction:
        trades = reserve_awards(loaded, problem, decisions, notes)
    else:
        trades = cleared_by(problem, decisions, _clearing_prices(loaded, problem, notes), with_impact=impact)
    # What is left of the solver's arithmetic is no trade.
    decimals = 8 - int(np.ceil(np.log10(problem.size_mw)))
    trades = [trade._replace(volume_mw=round(trade.volume_mw, decimals) + 0.0) for trade in trades]
    if out is not None:
        added = add_to_file(Path(out), trades, problem.state.trades, loaded, replace, notes)
        if not added.trades:
            log.info("%s has these trades already", out)
        if added.backup:
            log.info("the file as it was is kept as %s", added.backup)
    for note in dict.fromkeys(notes):
        log_note(log, note)
    return trades_table(trades, loaded.delivery.calendar())


def _clearing_prices(case: Case, problem: Problem, notes: list[str]) -> Floats:
    name = problem.state.auction
    _check_auction(case, name)
    market, calendar = case.market(name), problem.calendar
    prices, source = published_prices(case, market, notes)[calendar.skipped :], price_source(case, market)
    solved_on = problem.paths(problem.market.price).table
    if source is None and isinstance(market.price, str) and len(solved_on) == 1:
        prices = solved_on[0]
    window = problem.market.window(calendar)
    if (missing := np.isnan(prices) & window).any():
        if source is None:
            advice = f"give the published prices with --set {market.label}.price=[…]"
            raise InputError(market.fault("price", f"`{market.price}` has only scenarios; {advice}"))
        message = (
            f"`{source.column or 'the column'}` has no price for {missing.sum()} of the {window.sum()} "
            f"periods that {name} trades on {calendar.day}, first for period {calendar.numbers[missing][0]}; "
            "add the published prices"
        )
        raise MissingDataError(Fault(source.label, message))
    return np.where(window, prices, 0.0)


def settle(
    case: CaseLike,
    out: PathLike | None = None,
    *,
    trades: Rows,
    meter: Rows,
    overrides: Overrides = None,
    gate: Result | PathLike | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    report: bool = True,
    impact: bool = False,
) -> SettlementResult:
    """What the day really earned, from its trades, the meter's `net_mw` and the prices in the case's files.

    `gate` is the result that signed any contracts. `timezone` and `decimal` are the meter file's.
    `impact` moves the imbalance price by `balancing.impact`, as a backtest does.
    """
    if out is not None:
        check_writable(Path(out), SETTLEMENT_FILES)
    loaded, notes = load_case(case, overrides), list[str]()
    state = state_from(loaded, trades, gate, 1, notes)
    options = checked_options(timezone=timezone, decimal=decimal)
    day = settle_metered(
        loaded,
        state,
        Meter(as_table(meter), loaded.delivery.calendar(), options, notes),
        notes,
        with_impact=impact,
    )
    result = SettlementResult(day, tuple(dict.fromkeys(notes)))
    for note in result.notes:
        log_note(log, note)
    if out is not None:
        result.write(out, report=report)
    return result


def state_at(
    case: Case,
    auction: str | None,
    trades: Rows | None,
    gate: Result | PathLike | None,
    from_time: dt.time | str | None,
    notes: list[str],
) -> State:
    """Where the day stands when that auction closes."""
    name = auction or DAY_AHEAD
    _check_auction(case, name)
    market, calendar, first_period = case.market(name), case.delivery.calendar(), 1
    if isinstance(market, Auction):
        first_period = market.first_period(calendar)
        if from_time is not None:
            first_period = calendar.first_period_from(_clock(from_time))
        if not market.window(calendar)[first_period - 1 :].any():
            raise InputError(Fault("from", f"is {from_time}, when the hours that {name} trades are over"))
    elif from_time is not None:
        raise InputError(Fault("from", "needs --auction: the day-ahead bids are for the whole day"))
    state = state_from(case, trades, gate, first_period, notes)
    made = state.trades
    traded, earlier = {trade.market for trade in made}, closed_before(case, name)
    if earlier and not made:
        notes.append(f"no --trades are given, so the bids for {name} assume that nothing is sold yet")
    for product in case.reserve_auctions():
        is_over = case.auction_names().index(product.name) < case.auction_names().index(name)
        is_rival = case.reserve_auction(name) and case.closing_of(name) == product.closing
        if is_over and not is_rival and product.awarded_mw is None and product.name not in traded:
            notes.append(
                f"{product.label} closed at {product.closes}, and no award is given, so none is held; "
                f"bid with --auction {product.name} first, and give the cleared awards as --trades"
            )
    if first_period > 1:
        notes.append(
            f"the plan starts with period {first_period}, at the case's initial levels; set them to the real "
            "ones at that time"
        )
    for later in (x.market_name for x in case.auctions()[len(earlier) :] if x.market_name in traded):
        notes.append(f"the trades already hold some of `{later}`; they stand, and these bids come on top")
    return at_auction(state, name, first_period)


def state_from(
    case: Case, trades: Rows | None, gate: Result | PathLike | None, first_period: int, notes: list[str]
) -> State:
    """The state that a trades file and an earlier result stand for."""
    state = with_trades(State(), case, () if trades is None else _trades(case, trades, notes))
    return with_agreements(state, case, _kept(case, gate, first_period))


def _check_auction(case: Case, name: str) -> None:
    for part in (
        x for x in case.parts() if name in x.capacity_markets() and name not in case.auction_names()
    ):
        advice = (
            'is offered with the day-ahead bids; a [[reserve_product]] with closes = "D-1 07:30" has its own'
        )
        raise InputError(part.fault("", f"has no auction of its own, and {advice}"))
    if name not in (names := case.auction_names()):
        raise InputError(Fault("auction", f"the case has no [[auction]] `{name}`; {suggestion(name, names)}"))


def _clock(time: dt.time | str) -> dt.time:
    if isinstance(time, dt.time):
        return time
    if not (found := re.fullmatch(r"(?:D +)?([01]?\d|2[0-3]):([0-5]\d)(?::00)?", time.strip())):
        raise InputError(
            Fault("from", f"is `{time}`, but must be a local time of the delivery day, like 11:30")
        )
    return dt.time(int(found[1]), int(found[2]))


def as_table(rows: Rows) -> TableLike:
    """A file's path, or the table itself."""
    return rows if isinstance(rows, pd.DataFrame) else Path(rows)


def _trades(case: Case, rows: Rows, notes: list[str]) -> tuple[Trade, ...]:
    return trades_in(open_table(as_table(rows), "the trades"), case, notes)


def _result_for(case: Case, result: Result | PathLike, key: str) -> Result:
    result = result if isinstance(result, Result) else load_result(result)
    theirs, ours = (each.delivery.calendar() for each in (result.solution.problem.case, case))
    if (theirs.day, theirs.periods, theirs.period_minutes) != (ours.day, ours.periods, ours.period_minutes):
        solved, asked = (
            f"{x.day or 'a day'} in {x.periods} × {x.period_minutes} minutes" for x in (theirs, ours)
        )
        raise InputError(Fault(key, f"was solved for {solved}, but the case is for {asked}"))
    return result


def _kept(case: Case, gate: Result | PathLike | None, first_period: int) -> dict[str, Floats]:
    """An earlier result's contracts, commitments and reserve, over the whole day."""
    if gate is None:
        return {}
    solution = _result_for(case, gate, "gate").solution
    problem, calendar = solution.problem, solution.problem.calendar
    if calendar.skipped >= first_period:
        advice = "give the day-ahead result"
        raise InputError(Fault("gate", f"was solved from period {calendar.skipped + 1} on; {advice}"))
    kept, labels = standing(problem, solution.decisions), tuple(f"{part.label}." for part in case.parts())
    if foreign := [name for name in kept if not name.startswith(labels)]:
        raise InputError(Fault("gate", f"decided {foreign[0]}, and the case has no such part"))
    return {
        name: np.pad(x, ((0, 0), (calendar.skipped * (x.shape[1] == calendar.periods), 0)))
        for name, x in kept.items()
    }
