"""Where the day stands, from the trades and the earlier results that a call is given."""

import datetime as dt
import re
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from windbid.api.loading import PathLike
from windbid.arrays import Floats
from windbid.errors import Fault, InputError, suggestion
from windbid.models.case.schema import Case
from windbid.models.day.auctions import closed_before
from windbid.models.day.state import DAY_AHEAD, State, Trade
from windbid.models.day.trades_file import TableLike, open_table, trades_in
from windbid.models.day.transitions import at_auction, with_agreements, with_trades
from windbid.models.markets.auction import Auction
from windbid.models.markets.clearing import standing
from windbid.reports.results.solve import Result, load_result

Rows: TypeAlias = PathLike | pd.DataFrame
"""A file, or a table with its columns."""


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
    check_auction(case, name)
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


def check_auction(case: Case, name: str) -> None:
    """Refuse a name that is none of the case's auctions."""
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


def result_for(case: Case, result: Result | PathLike, key: str) -> Result:
    """The result, if it was solved for the case's day and periods. `key` is the argument to blame."""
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
    solution = result_for(case, gate, "gate").solution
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
