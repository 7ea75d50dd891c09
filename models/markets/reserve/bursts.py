"""Activation that comes in bursts: a store keeps to a baseline, and restores its charge only by trading.

Delivery sees each scenario's whole day. Left free, a store would shift its power to suit activation that it
cannot know of yet, and so fail to deliver. Here its baseline is the same in all scenarios of a day-ahead
price. With `[continuous]` it may also buy back what was activated upwards, and sell what was activated
downwards, but only once that has happened and the market's lead has passed.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from windbid.arrays import Floats
from windbid.models.answers import Cells, Store
from windbid.models.part import Asset
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Ledger
    from windbid.models.markets.continuous import Continuous
    from windbid.models.markets.reserve.holding import Holding
    from windbid.models.problem import Problem


def _bound_store(problem: Problem, asset: Asset, own: list[Holding[Cells]]) -> Store | None:
    """The asset's store, if it must keep to a baseline. After the gate, the dispatch sees to that."""
    if problem.gate_closed or not any(each.product.has_bursts(problem) for each in own):
        return None
    return asset.storage(problem)


def _restoring_market(problem: Problem, asset: Asset) -> Continuous | None:
    market = problem.case.continuous
    return market if market and market.price is not None and asset in market.traders(problem.case) else None


def formulate(m: Formulation, asset: Asset, own: list[Holding[Quantity]]) -> None:
    """Tie a store's power, less its activation, to a baseline and to the trades that restore its charge."""
    if (store := _bound_store(m.problem, asset, own)) is None:
        return
    base = m.injected[asset.label] - sum((each.activated_mw for each in own), m.zero)
    planned = m.variable(f"{asset.label}.baseline_mw", Stage.INTRADAY, -store.charge_mw, store.discharge_mw)
    if market := _restoring_market(m.problem, asset):
        lag, round_trip = (
            market.lead_periods(m.problem.calendar) + 1,
            store.charge_efficiency * store.discharge_efficiency,
        )
        for name, direction, sign, ratio in (
            ("bought", "up", -1.0, 1 / round_trip),
            ("sold", "down", 1.0, round_trip),
        ):
            called = sum((x.activated_mw for x in own if x.product.direction == direction), m.zero)
            arising = (-sign * ratio * called).shifted(lag).at(Stage.DELIVERY)
            most = np.cumsum(m.extremes(arising)[1].cells, axis=1)
            span = np.minimum(store.charge_mw + store.discharge_mw, most)
            trade = m.variable(f"{asset.label}.{name}_to_restore_mw", Stage.DELIVERY, 0.0, span)
            owed = m.variable(f"{asset.label}.to_be_{name}", Stage.DELIVERY, 0.0, most, reported=False)
            m.require(
                f"{asset.label}.restore_{direction}",
                owed == owed.shifted() + arising - trade,
                "activated_share",
            )
            m.earn(m.problem.case.day_ahead.price, trade, sign)
            m.earn(market.fee, trade, -1.0)
            m.position += sign * trade
            planned += sign * trade
    m.require(f"{asset.label}.baseline", base == planned, "activated_share")


def settle(ledger: Ledger, asset: Asset, own: list[Holding[Floats]]) -> None:
    """Check the same, and book the trades at the day-ahead price, which is what they are expected to get."""
    store, name = _bound_store(ledger.problem, asset, own), f"{asset.label}.baseline_mw"
    # Release 1.0 planned no baseline, and its results must still open.
    if store is None or f"{ledger.part.label}.{name}" not in ledger.decisions:
        return
    off_baseline = ledger.injected[asset.label] - ledger.decision(name) - sum(x.activated_mw for x in own)
    if market := _restoring_market(ledger.problem, asset):
        bought, sold = (ledger.decision(f"{asset.label}.{x}_to_restore_mw") for x in ("bought", "sold"))
        drawn = sum(np.maximum(x.activated_mw, 0.0) for x in own) / store.discharge_efficiency + ledger.zero
        added = sum(np.maximum(-x.activated_mw, 0.0) for x in own) * store.charge_efficiency + ledger.zero
        unseen = market.lead_periods(ledger.problem.calendar) + 1
        for restored, moved in (
            (bought * store.charge_efficiency, drawn),
            (sold / store.discharge_efficiency, added),
        ):
            known = np.pad(np.cumsum(moved, axis=1), ((0, 0), (unseen, 0)))[:, : moved.shape[1]]
            ledger.require(
                f"restoring {asset.label} only after activation",
                np.maximum(np.cumsum(restored, axis=1) - known, -restored),
            )
        ledger.position = ledger.position + sold - bought
        price, fee = ledger.value(ledger.problem.case.day_ahead.price), ledger.value(market.fee)
        ledger.earn(price * (sold - bought) - fee * (sold + bought), market)
        off_baseline = off_baseline - sold + bought
    ledger.require(f"the baseline of {asset.label}", np.abs(off_baseline))
