"""The Python calls behind `clear` and `settle`."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from windbid.api.loading import Overrides, PathLike
from windbid.api.state import Rows, as_table, check_auction, result_for, state_from
from windbid.arrays import Floats
from windbid.errors import Fault, InputError, MissingDataError
from windbid.models.case.loading import CaseLike, load_case
from windbid.models.case.schema import Case
from windbid.models.day.auctions import price_source, published_prices
from windbid.models.day.awards import reserve_awards
from windbid.models.day.meter_file import Meter
from windbid.models.day.transitions import cleared_by
from windbid.models.problem import Problem
from windbid.reports.folder import check_writable
from windbid.reports.notes import log_note
from windbid.reports.results.settlement import SETTLEMENT_FILES, SettlementResult
from windbid.reports.results.solve import Result
from windbid.reports.results.trades import add_to_file
from windbid.reports.tables.decisions import trades_table
from windbid.runners.simulation.metered import settle_metered
from windbid.series.reader import checked_options

log = logging.getLogger(__name__)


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
    solution = result_for(loaded, result, "result").solution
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
    check_auction(case, name)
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
