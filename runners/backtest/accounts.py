"""A strategy's day as plain data: its totals, its periods, and what `settle` would need to repeat it."""

from typing import Any

import numpy as np

from windbid.arrays import Floats
from windbid.models.audit import settle
from windbid.models.day.state import Trade, trades_of
from windbid.models.ledger import Ledger
from windbid.models.markets.clearing import awarded_trades, cleared_trades
from windbid.models.part import INJECTION, ConnectedAsset
from windbid.runners.backtest.strategies import StrategyRun


def accounts(played: StrategyRun, is_carried: bool) -> dict[str, Any]:
    problem = played.operation.problem
    case, hours = problem.case, problem.calendar.period_hours
    ledger = settle(problem, played.operation.decisions, np.array([0]))
    path = {name: values[0] for name, values in ledger.schedule.items()}
    zero = ledger.zero[0]
    price, sold = path["day_ahead.price"], path["day_ahead.sold_mw"]
    imbalance = path.get("balancing.imbalance_mw", zero)
    curtailed = np.ravel(sum((asset.curtailed_mw(ledger.of(asset)) for asset in case.assets()), ledger.zero))
    imbalance_cost = price * imbalance * hours - ledger.cash.get("balancing", ledger.zero)[0]
    restarted = [] if is_carried else case.parts()
    handover_cost = sum(part.restart_cost(ledger.of(part)) for part in restarted)
    profit = sum(ledger.cash.values(), ledger.zero)[0].copy()
    profit[-1] -= handover_cost
    totals = {
        "profit": profit.sum(),
        "expected_profit": played.gate.settlement.expected_profit,
        "day_ahead_revenue": price @ sold * hours,
        "imbalance_cost": imbalance_cost.sum(),
        "sold_mwh": sold.sum() * hours,
        "surplus_mwh": np.maximum(imbalance, 0).sum() * hours,
        "shortfall_mwh": np.maximum(-imbalance, 0).sum() * hours,
        "curtailed_mwh": curtailed.sum() * hours,
        "forfeited_mwh": sum(x.forfeited_mwh(ledger.of(x)) for x in case.assets() if not is_carried),
        "handover_cost": handover_cost,
        "gap": played.gate.gap,
    }
    periods = {
        "price": price,
        "sold_mw": sold,
        "imbalance_mw": imbalance,
        "curtailed_mw": curtailed,
        "imbalance_cost": imbalance_cost,
        "profit": profit,
    }
    for auction in case.auction:
        totals[f"{auction.label}.revenue"] = ledger.cash.get(auction.label, ledger.zero).sum()
        periods[f"{auction.label}.sold_mw"] = ledger.traded.get(auction.label, ledger.zero)[0]
    status = next((bids.status for bids in played.bids if bids.status != "optimal"), "optimal")
    trades = [trade._replace(volume_mw=round(trade.volume_mw, 9)) for trade in _trades(played, ledger)]
    # Nine decimals hide the solver's noise, such as an imbalance of 1e-14.
    return {
        "totals": {name: round(float(x), 9) + 0.0 for name, x in totals.items()} | {"status": status},
        "periods": {name: (values.round(9) + 0.0).tolist() for name, values in periods.items()},
        "trades": [list(trade) for trade in trades if trade.volume_mw],
        "meter": {name: (values.round(9) + 0.0).tolist() for name, values in _meter(ledger).items()},
    }


def _trades(played: StrategyRun, ledger: Ledger) -> list[Trade]:
    problem, gate = ledger.problem, played.gate
    trades = list(problem.state.trades)
    if not problem.gate_closed:
        trades += cleared_trades(problem, played.operation.decisions, ledger.value(problem.market.price)[0])
    if market := problem.case.intraday:
        volume = ledger.of(market)["trade_mw"][0]
        trades += trades_of(
            market.market_name, volume, ledger.value(market.price)[0] - market.impact * volume
        )
    return [*trades, *awarded_trades(gate.problem, gate.decisions)]


def _meter(ledger: Ledger) -> dict[str, Floats]:
    case, columns = ledger.problem.case, {"net_mw": ledger.plant_injection()[0]}
    for asset in case.each(ConnectedAsset):
        columns[f"{asset.label}.{INJECTION}"] = ledger.injected.get(asset.label, ledger.zero)[0]
    for part in case.parts():
        columns |= {f"{part.label}.{name}": x[0] for name, x in part.meter_columns(ledger).items()}
    return columns
