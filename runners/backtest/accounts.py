"""A strategy's day as plain data: its totals, its periods, and what `settle` would need to repeat it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from windbid.arrays import Floats
from windbid.models.audit import settle
from windbid.models.day.missed import missed_in_words
from windbid.models.day.state import DAY_AHEAD, Levels, Trade, trades_of
from windbid.models.ledger import Ledger
from windbid.models.markets.balancing_energy import BalancingEnergy
from windbid.models.markets.short_term import ShortTermMarket
from windbid.models.part import INJECTION, ConnectedAsset
from windbid.runners.simulation.simulator import Operation
from windbid.runners.solution import Solution


@dataclass(frozen=True, eq=False)
class StrategyRun:
    """One policy's day."""

    bids: list[Solution]
    """For each auction that it traded in."""
    operation: Operation
    levels: Mapping[str, Levels] = field(default_factory=dict)
    """Where it ended the day, under "", and where it expected to at the next day's auctions."""

    @property
    def gate(self) -> Solution:
        """Its day-ahead bids."""
        return next(bids for bids in self.bids if bids.problem.state.auction == DAY_AHEAD)

    def notes(self) -> Iterator[str]:
        """What its bids warned of, and the limits that it missed."""
        yield from (note for bids in self.bids for note in bids.problem.notes)
        calendar = self.operation.problem.calendar
        yield from (
            missed_in_words(each, calendar, is_over=True) for each in self.operation.settlement.missed_limits
        )


def accounts(run: StrategyRun, is_carried: bool) -> dict[str, Any]:
    """Unless levels are carried, it pays for being put back where the next day assumes that it starts."""
    problem = run.operation.problem
    case, hours = problem.case, problem.calendar.period_hours
    ledger = settle(problem, run.operation.decisions, np.array([0]))
    path = {name: values[0] for name, values in ledger.schedule.items()}
    zero = ledger.zero[0]
    price, sold = path["day_ahead.price"], path["day_ahead.sold_mw"]
    imbalance = path.get("balancing.imbalance_mw", zero)
    curtailed = np.ravel(sum((asset.curtailed_mw(ledger.of(asset)) for asset in case.assets()), ledger.zero))
    imbalance_cost = price * imbalance * hours - ledger.cash.get("balancing", ledger.zero)[0]
    restarted = [] if is_carried else case.parts()
    handover_cost = sum(part.restart_cost(ledger.of(part)) for part in restarted)
    handover_cost += 0.0 if is_carried else _refill_cost(ledger, price)
    profit = sum(ledger.cash.values(), ledger.zero)[0].copy()
    profit[-1] -= handover_cost
    totals = {
        "profit": profit.sum(),
        "expected_profit": run.gate.settlement.expected_profit,
        "day_ahead_revenue": price @ sold * hours,
        "imbalance_cost": imbalance_cost.sum(),
        "sold_mwh": sold.sum() * hours,
        "surplus_mwh": np.maximum(imbalance, 0).sum() * hours,
        "shortfall_mwh": np.maximum(-imbalance, 0).sum() * hours,
        "curtailed_mwh": curtailed.sum() * hours,
        "forfeited_mwh": sum(x.forfeited_mwh(ledger.of(x)) for x in case.assets() if not is_carried),
        "handover_cost": handover_cost,
        "gap": run.gate.gap,
    }
    periods = {
        "price": price,
        "sold_mw": sold,
        "imbalance_mw": imbalance,
        "curtailed_mw": curtailed,
        "imbalance_cost": imbalance_cost,
        "profit": profit,
    }
    totals |= _activation(ledger)
    for auction in (*case.auction, *case.each(ShortTermMarket)):
        totals[f"{auction.label}.revenue"] = ledger.cash.get(auction.label, ledger.zero).sum()
        periods[f"{auction.label}.sold_mw"] = ledger.traded.get(auction.label, ledger.zero)[0]
    status = next((bids.status for bids in run.bids if bids.status != "optimal"), "optimal")
    trades = [trade._replace(volume_mw=round(trade.volume_mw, 9)) for trade in _trades(ledger)]
    # Nine decimals hide the solver's noise, such as an imbalance of 1e-14.
    return {
        "totals": {name: round(float(x), 9) + 0.0 for name, x in totals.items()} | {"status": status},
        "periods": {name: (values.round(9) + 0.0).tolist() for name, values in periods.items()},
        "trades": [list(trade) for trade in trades if trade.volume_mw],
        "meter": {name: (values.round(9) + 0.0).tolist() for name, values in _meter(ledger).items()},
    }


def _refill_cost(ledger: Ledger, price: Floats) -> float:
    """A store that missed its final level buys the rest at the day's highest price, or it would be free."""
    cost = 0.0
    for asset in ledger.problem.case.assets():
        if (store := asset.storage(ledger.problem)) and (
            short_mwh := -asset.forfeited_mwh(ledger.of(asset))
        ) > 0:
            cost += short_mwh * (max(float(price.max()), 0.0) + store.charge_cost) / store.charge_efficiency
    return cost


def _activation(ledger: Ledger) -> dict[str, float]:
    """The energy that the system operator called for, and the part of it that was not delivered."""
    case, hours = ledger.problem.case, ledger.period_hours
    called = [part for part in case.parts() if getattr(part, "activated_share", 0.0)]
    markets = {market.name for market in case.each(BalancingEnergy)}
    if not (called or markets):
        return {}
    activated = sum(abs(x.volume_mw) for x in ledger.problem.state.trades if x.market in markets) * hours
    undelivered = 0.0
    for part in called:
        share, own = ledger.value(part.activated_share), ledger.of(part)  # type: ignore[attr-defined]
        activated += float((share * own["offer_mw"]).sum()) * hours
        undelivered += float((share * own.get("unheld_mw", 0.0)).sum()) * hours
    return {"activated_mwh": activated, "undelivered_mwh": undelivered}


def _trades(ledger: Ledger) -> list[Trade]:
    problem, trades = ledger.problem, list(ledger.problem.state.trades)
    if market := problem.case.intraday:
        volume = ledger.of(market)["trade_mw"][0]
        trades += trades_of(
            market.market_name, volume, ledger.value(market.price)[0] - market.impact * volume
        )
    return trades


def _meter(ledger: Ledger) -> dict[str, Floats]:
    case, columns = ledger.problem.case, {"net_mw": ledger.plant_injection()[0]}
    for asset in case.each(ConnectedAsset):
        columns[f"{asset.label}.{INJECTION}"] = ledger.injected.get(asset.label, ledger.zero)[0]
    for part in case.parts():
        columns |= {f"{part.label}.{name}": x[0] for name, x in part.meter_columns(ledger).items()}
    return columns
