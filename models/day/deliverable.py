"""How much of what a curve clears the stores behind it could not deliver."""

from typing import NamedTuple

import numpy as np

from windbid.arrays import Floats
from windbid.models.day.simple_plant import stores_as_one
from windbid.models.day.stores import added_mwh, power_adding
from windbid.models.ledger import Decisions
from windbid.models.markets.clearing import cleared_volumes_mw
from windbid.models.markets.group import price_samples
from windbid.models.markets.trades import held_mw
from windbid.models.problem import Problem


class Undeliverable(NamedTuple):
    """Over the auction's price samples before reduction."""

    mean_mw: Floats
    """By period."""
    mean_mwh: float
    most_mwh: float
    samples: int


def undeliverable(problem: Problem, decisions: Decisions) -> Undeliverable | None:
    """What a curve sells that is not in store, or buys that has no room. None without a store or a curve.

    Farms have their expected output, other assets do all that they can, and the stores go no further than
    the trades make them.
    """
    assets, hours = problem.case.assets(), problem.calendar.period_hours
    stores = [store for asset in assets if (store := asset.storage(problem))]
    if not stores or f"{problem.market.label}.curve_mw" not in decisions:
        return None
    store, (prices, probability) = stores_as_one(stores, problem), price_samples(problem)
    least = most = problem.by_period(0.0)
    for asset in (asset for asset in assets if asset.storage(problem) is None):
        low, high = asset.power_range_mw(problem)
        if (output := asset.uncertain_injection(problem)) is not None:
            high = output.mean(problem.tree.probability)
            low = np.minimum(high, 0.0) if asset.can_stop else high
        least, most = least + low, most + high
    position = held_mw(problem) + cleared_volumes_mw(problem, decisions, prices)
    # The stores may be anywhere between these levels, depending on how much of the farms' output they took.
    emptiest = fullest = np.full(len(prices), store.initial_mwh)
    missing_mw = np.zeros(position.shape)
    for t in range(problem.calendar.periods):
        emptiest, fullest = store.retention * emptiest, store.retention * fullest
        can_give = power_adding(store, store.lowest_mwh[t] - fullest, hours).clip(max=store.discharge_mw[t])
        can_take = power_adding(store, store.highest_mwh[t] - emptiest, hours).clip(min=-store.charge_mw[t])
        must_give, may_give = position[:, t] - most[t], position[:, t] - least[t]
        missing_mw[:, t] = np.maximum(must_give - can_give, 0.0) + np.maximum(can_take - may_give, 0.0)
        emptiest, fullest = (
            (level + added_mwh(store, mw.clip(-store.charge_mw[t], store.discharge_mw[t]), hours)).clip(
                store.lowest_mwh[t], store.highest_mwh[t]
            )
            for level, mw in ((emptiest, may_give), (fullest, must_give))
        )
    by_sample = np.where(missing_mw > problem.tolerance_mw, missing_mw, 0.0)
    total_mwh = by_sample.sum(axis=1) * hours
    return Undeliverable(
        probability @ by_sample, float(probability @ total_mwh), float(total_mwh.max()), len(prices)
    )
