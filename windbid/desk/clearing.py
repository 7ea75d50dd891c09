"""Record each market's trades: as the user supplies them, or else as the published prices imply."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from windbid.desk.book import BID, CLEAR, Entry
from windbid.desk.records import Records
from windbid.desk.schedule import Gate
from windbid.errors import InputError
from windbid.models.day.auctions import first_period_of, published_prices
from windbid.models.day.awards import published_results, results_to_replay, simulated_awards
from windbid.models.day.state import Trade, trades_of
from windbid.models.day.trades_file import known_columns, open_table, trades_in
from windbid.models.day.transitions import cleared_by
from windbid.models.keys import digest
from windbid.series.tables.options import ReadOptions
from windbid.series.times.issue_times import read_issue_times

INFERRED, SUPPLIED, SIMULATED, WITHDRAWN = "inferred", "supplied", "simulated", "withdrawn"


def record_trades(
    records: Records,
    day: dt.date,
    market: str,
    trades: Sequence[Trade],
    status: str,
    at: dt.datetime,
    inputs: str = "",
) -> None:
    """Add a version of that market's trades, unless the book has them already. Call it in a transaction."""
    rows = [list(trade) for trade in trades]
    inputs, latest = inputs or digest(rows), records.book.latest(day, CLEAR).get(market)
    if latest and (
        (latest.status, latest.digest) == (status, inputs) or (latest.status, status) == (SUPPLIED, INFERRED)
    ):
        return
    is_reserve = any(market in part.capacity_markets() for part in records.on(day).parts())
    data = {"trades": rows, "is_reserve": is_reserve}
    records.add(day, CLEAR, market, records.now if latest else at, status, inputs, data)


def by_market(trades: Sequence[Trade]) -> dict[str, list[Trade]]:
    groups = defaultdict(list)
    for trade in trades:
        groups[trade.market].append(trade)
    return groups


def clear(records: Records, gate: Gate) -> bool:
    """Infer a closed auction's trades, or do so again at revised prices. False while prices are missing."""
    book, case = records.book, records.on(gate.day)
    bid, cleared = book.latest(gate.day, BID).get(gate.auction), book.latest(gate.day, CLEAR)
    if bid is None or bid.status == "none":
        return True
    if case.reserve_auction(gate.auction):
        return _award(records, gate)
    market, calendar = case.market(gate.auction), case.delivery.calendar()
    is_traded = market.window(calendar) & (calendar.numbers >= first_period_of(case, gate.auction))
    latest = cleared.get(gate.auction)
    try:
        prices = np.where(is_traded, published_prices(case, market, []), 0.0)
    except InputError:
        prices = np.full(calendar.periods, np.nan)
    if np.isnan(prices).any():
        # Awards of reserve do not wait for the price of energy.
        if latest and latest.status == SUPPLIED:
            _record(records, gate, bid, np.nan_to_num(prices), "supplied")
        return bool(latest and latest.status != WITHDRAWN)
    inputs = digest(bid.digest, prices)
    if not (latest and latest.digest == inputs) or any(x.status == WITHDRAWN for x in cleared.values()):
        _record(records, gate, bid, prices, inputs)
    return True


def _award(records: Records, gate: Gate) -> bool:
    """The same for a reserve auction. A fallback that offered nothing is awarded nothing."""
    case, bids = records.on(gate.day), records.bids(gate.day, gate.auction)
    names = [product.name for product in bids.problem.reserve_auction] if bids else []
    cleared = records.book.latest(gate.day, CLEAR)
    try:
        products = filter(None, map(case.reserve_auction, names))
        results = [[*published_results(case, product, []).values()] for product in products]
    except InputError:
        results = [[np.array([np.nan])] * 2]
    # Where nothing was bought no price is needed. On paper, gaps count as they do in a backtest.
    lacking = [np.isnan(bought) | (np.isnan(prices) & (bought > 0)) for prices, bought in results]
    if any(each.all() if records.is_paper else each.any() for each in lacking):
        return all(name in cleared for name in names)
    awards = by_market(
        simulated_awards(bids.problem, bids.decisions, results_to_replay(case, [])) if bids else []
    )
    with records.book.transaction():
        for name in names:
            record_trades(records, gate.day, name, awards[name], INFERRED, gate.closes)
    return True


def _record(records: Records, gate: Gate, bid: Entry, prices: np.ndarray, inputs: str) -> None:
    if bids := records.bids(gate.day, gate.auction):
        own_prices = prices[bids.problem.calendar.skipped :]
        trades = cleared_by(bids.problem, bids.decisions, own_prices, with_impact=records.is_paper)
    else:
        volume = np.array(bid.data["volume_mw"])
        impact = records.on(gate.day).market(gate.auction).impact if records.is_paper else 0.0
        trades = trades_of(gate.auction, volume, prices - impact * volume)
    with records.book.transaction():
        for market, own in ({gate.auction: list[Trade]()} | by_market(trades)).items():
            record_trades(
                records,
                gate.day,
                market,
                own,
                INFERRED,
                gate.closes,
                inputs if market == gate.auction else "",
            )


def take_supplied(records: Records, path: Path) -> None:
    """Record the user's file of trades. On each of its days, it overrules the markets that it names."""
    by_day = _read(records, path) if path.exists() else {}
    book = records.book
    with book.transaction():
        for day, trades in sorted(by_day.items()):
            for market, own in by_market(trades).items():
                record_trades(records, day, market, own, SUPPLIED, records.now)
            # A day that has left the file altogether, as when it is started anew, keeps its trades.
            for market, entry in book.latest(day, CLEAR).items():
                if entry.status == SUPPLIED and market not in by_market(trades):
                    record_trades(records, day, market, [], WITHDRAWN, records.now)


def _read(records: Records, path: Path) -> dict[dt.date, tuple[Trade, ...]]:
    table, zone = open_table(path, "the trades"), records.case.delivery.timezone or "UTC"
    if not table.lines:
        return {}
    if "day" in table.columns:
        try:
            days = [dt.date.fromisoformat(cell) for cell in table.columns["day"]]
        except ValueError as error:
            raise table.fault(None, f"`day` must hold days like 2025-06-11: {error}") from None
    elif column := known_columns(table).get("time_utc"):
        starts_s = read_issue_times(table, column, zone, ReadOptions())[0]
        days = [dt.datetime.fromtimestamp(start, ZoneInfo(zone)).date() for start in starts_s.tolist()]
    else:
        raise table.fault(None, "needs a column `time_utc` or `day`, to tell which day a trade is for")
    rows = defaultdict(list)
    for row, day in enumerate(days):
        rows[day].append(row)
    first = records.day_of(records.started)
    return {
        day: trades_in(table.select(own), records.on(day), []) for day, own in rows.items() if day >= first
    }
