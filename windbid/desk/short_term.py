"""A real plant's re-trades and energy bids: what its dispatch decided, and what came of it."""

import datetime as dt
from dataclasses import replace
from typing import Any

import numpy as np

from windbid.desk.book import CLEAR, DISPATCH
from windbid.desk.clearing import INFERRED, WITHDRAWN, by_market, record_trades
from windbid.desk.records import Records
from windbid.errors import InputError
from windbid.models.day.live import LiveDispatch
from windbid.models.day.outcomes import published_outcomes
from windbid.models.day.state import EnergyBid, State, Trade
from windbid.models.markets.balancing_energy import BalancingEnergy
from windbid.models.markets.short_term import ShortTermMarket


def decided(live: LiveDispatch, period: int) -> dict[str, Any]:
    """What a dispatch adds to the day, as plain data for its step in the book."""
    baselines = live.state.baselines_mw
    bound = [
        [bid.asset, bid.period, float(baselines[bid.asset][bid.period - period])]
        for bid in live.new_bids
        if bid.asset in baselines
    ]
    return {"trades": list(live.new_trades), "energy_bids": list(live.new_bids), "baselines_mw": bound}


def _so_far(records: Records, day: dt.date, key: str) -> list[Any]:
    entries = sorted(records.book.latest(day, DISPATCH).values(), key=lambda entry: entry.at)
    return [row for entry in entries for row in entry.data[key]]


def inferred_trades(records: Records, day: dt.date, *, is_over: bool) -> list[Trade]:
    """Re-trades at their published prices, and the bids that the published activations took.

    While the day runs, a re-trade without a price yet has the one that it was decided on. Afterwards it
    counts as not filled.
    """
    case, trades = records.on(day), []
    if not (markets := case.each(ShortTermMarket)):
        return []
    try:
        outcomes = published_outcomes(case, [])
    except InputError:
        outcomes = {}
    unknown = np.full(case.delivery.calendar().periods, np.nan)
    for market in markets:
        own = {key: outcomes.get(f"{market.label}.{key}", unknown) for key in market.outcomes()}
        if isinstance(market, BalancingEnergy):
            for bid in (
                EnergyBid(*row) for row in _so_far(records, day, "energy_bids") if row[1] == market.name
            ):
                price = market.clearing_price(bid, {key: float(x[bid.period - 1]) for key, x in own.items()})
                trades += [] if price is None else [Trade(bid.period, bid.market, bid.volume_mw, price)]
            continue
        for trade in (Trade(*row) for row in _so_far(records, day, "trades") if row[1] == market.market_name):
            if np.isfinite(price := float(own["price"][trade.period - 1])):
                trades.append(trade._replace(price=price))
            elif not is_over:
                trades.append(trade)
    return trades


def with_short_term(records: Records, day: dt.date, state: State, period: int) -> State:
    """The state with the short-term trades that the user has not supplied, and the bids still pending."""
    case, recorded = records.on(day), records.book.latest(day, CLEAR)
    known = {market for market, entry in recorded.items() if entry.status != WITHDRAWN}
    trades = [trade for trade in inferred_trades(records, day, is_over=False) if trade.market not in known]
    pending = tuple(EnergyBid(*row) for row in _so_far(records, day, "energy_bids") if row[0] >= period)
    baselines: dict[str, np.ndarray] = {}
    # A lone asset's baseline is the position, of which the trades are the better record.
    for asset, number, power_mw in _so_far(records, day, "baselines_mw") if len(case.assets()) > 1 else ():
        if number >= period:
            baselines.setdefault(asset, np.full(case.delivery.calendar().periods, np.nan))[number - 1] = (
                power_mw
            )
    return replace(state, trades=(*state.trades, *trades), energy_bids=pending, baselines_mw=baselines)


def record_short_term(records: Records, day: dt.date) -> None:
    """For a day that is over."""
    made, recorded = by_market(inferred_trades(records, day, is_over=True)), records.book.latest(day, CLEAR)
    with records.book.transaction():
        for name in (market.market_name for market in records.on(day).each(ShortTermMarket)):
            if name in made or name in recorded:
                record_trades(records, day, name, made[name], INFERRED, records.now)
