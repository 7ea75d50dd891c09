"""Activation that comes in bursts: a store keeps to a baseline, and restores its charge only by trading.

Delivery sees each scenario's whole day. Left free, a store would shift its power to suit activation that it
cannot know of yet, and so fail to deliver. Here its baseline is the same in all scenarios of a day-ahead
price. With `[continuous]` it may also buy back what was activated upwards, and sell what was activated
downwards, but only once that has happened and the market's lead has passed. The offers then leave the power
free that this takes.
"""

from __future__ import annotations

from collections.abc import Iterator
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
    least, most = -store.charge_mw, store.discharge_mw
    planned = m.variable(f"{asset.label}.baseline_mw", Stage.INTRADAY, least, most, reported=False)
    market = _restoring_market(m.problem, asset)
    lag = market.lead_periods(m.problem.calendar) + 1 if market else m.periods
    round_trip = store.charge_efficiency * store.discharge_efficiency
    for name, direction, sign in (("bought", "up", -1.0), ("sold", "down", 1.0)):
        called = sum((x.activated_mw for x in own if x.product.direction == direction), m.zero)
        arising = (-sign * round_trip**sign * called).shifted(lag).at(Stage.DELIVERY)
        so_far = np.cumsum(m.extremes(arising)[1].cells, axis=1)
        trade = m.variable(
            f"{asset.label}.{name}_to_restore_mw",
            Stage.DELIVERY,
            0.0,
            np.minimum(most - least, so_far),
            where=so_far > 0,
        )
        if market:
            owed = m.variable(
                f"{asset.label}.to_be_{name}", Stage.DELIVERY, 0.0, so_far, where=so_far > 0, reported=False
            )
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
    for side, weights, most_mw in _room_to_restore(m.problem, store, own) if market else ():
        used = sum((weight * each.held_mw for weight, each in zip(weights, own, strict=True)), m.zero)
        m.require(f"{asset.label}.room_to_restore_{side}", used <= most_mw, "activated_share")


def _room_to_restore(
    problem: Problem, store: Store, own: list[Holding[Cells]]
) -> Iterator[tuple[str, list[float], Floats]]:
    """For activation on each side: the power the other way that each MW held takes, and all that there is.

    Undoing a full activation must fit beside the reserve that is held the other way, however calm the past
    days were. What is awarded already stands, even if it leaves less room than that.
    """
    for side, other, power_mw in (("up", "down", store.charge_mw), ("down", "up", store.discharge_mw)):
        products = [each.product for each in own]
        in_bursts = [x.direction == side and x.has_bursts(problem) for x in products]
        weights = [
            max(float(is_one), x.kept_free(other)) for is_one, x in zip(in_bursts, products, strict=True)
        ]
        if any(in_bursts):
            awarded = sum(weight * x.award_mw(problem) for weight, x in zip(weights, products, strict=True))
            yield side, weights, np.maximum(power_mw, awarded)


def settle(ledger: Ledger, asset: Asset, own: list[Holding[Floats]]) -> None:
    """Check the same, and book the trades at the day-ahead price, which is what they are expected to get."""
    store, names = (
        _bound_store(ledger.problem, asset, own),
        [f"{asset.label}.{x}_to_restore_mw" for x in ("bought", "sold")],
    )
    # Release 1.0 planned no baseline, and its results must still open.
    if store is None or f"{ledger.part.label}.{names[0]}" not in ledger.decisions:
        return
    baseline = ledger.injected[asset.label] - sum(x.activated_mw for x in own)
    if market := _restoring_market(ledger.problem, asset):
        bought, sold = map(ledger.decision, names)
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
        baseline = baseline - sold + bought
        for side, weights, most_mw in _room_to_restore(ledger.problem, store, own):
            used = np.tensordot(weights, [each.held_mw for each in own], 1)
            ledger.require(f"the room to restore {asset.label} after {side}ward activation", used - most_mw)
    node = ledger.problem.tree.node[Stage.INTRADAY][ledger.scenarios]
    _, first, own_node = np.unique(node, return_index=True, return_inverse=True)
    ledger.record(f"{asset.label}.baseline_mw", baseline)
    ledger.require(f"the baseline of {asset.label}", np.abs(baseline - baseline[first[own_node]]))
