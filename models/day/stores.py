"""A store's arithmetic for those who operate it: what a power does to its level, and what stays in reach."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from windbid.arrays import Floats
from windbid.models.answers import Store
from windbid.models.part import Asset
from windbid.models.problem import Problem

if TYPE_CHECKING:
    from windbid.models.markets.reserve.product import ReserveProduct


def real_time_stores(problem: Problem) -> Iterator[tuple[Asset, Store]]:
    """The assets that store energy and are dispatched during delivery."""
    for asset in problem.case.assets():
        if (store := asset.storage(problem)) is not None and store.is_real_time:
            yield asset, store


def added_mwh(store: Store, power_mw: Floats | float, hours: float) -> Floats:
    """What a net power (positive discharges) adds to the level."""
    return -hours * np.maximum(power_mw / store.discharge_efficiency, power_mw * store.charge_efficiency)


def power_adding(store: Store, added: Floats | float, hours: float) -> Floats:
    """The net power that adds so many MWh to the level."""
    return -np.maximum(added * store.discharge_efficiency, added / store.charge_efficiency) / hours


def wear_per_hour(store: Store, power_mw: Floats | float) -> Floats:
    """What running at a net power costs."""
    return np.maximum(power_mw * store.discharge_cost, -power_mw * store.charge_cost)


def reachable_mwh(store: Store, least_mw: Floats, most_mw: Floats, hours: float) -> tuple[Floats, Floats]:
    """The least and the most at each period's end from which powers in that range keep all later limits."""
    least, most = store.lowest_mwh.astype(float), store.highest_mwh.astype(float)
    least[-1] = max(least[-1], store.final_mwh)
    filling, draining = added_mwh(store, least_mw, hours), added_mwh(store, most_mw, hours)
    for t in range(len(least) - 1, 0, -1):
        least[t - 1] = max(least[t - 1], (least[t] - filling[t]) / store.retention)
        most[t - 1] = min(most[t - 1], (most[t] - draining[t]) / store.retention)
    return least, most


def reserve_products(problem: Problem) -> list["ReserveProduct"]:
    """Every product of the case, whether or not any of it is sold."""
    return list(problem.case.reserve_product)


def awards_mw(problem: Problem) -> list[tuple["ReserveProduct", Floats]]:
    """Each reserve product that is sold in any period, with its volume."""
    return [(x, mw) for x in problem.case.reserve_product if (mw := x.award_mw(problem)).any()]


def holding(store: Store, held: list[tuple["ReserveProduct", Floats]]) -> Store:
    """The store less the power and the energy that it keeps free for this reserve."""
    free_mw, lasting_mwh = np.zeros((2, 2, len(store.charge_mw)))
    for product, volume in held:
        for k, side in enumerate(("up", "down")):
            is_this_way = product.direction in (side, "both")
            free_mw[k] += volume * product.kept_free(side)
            lasting_mwh[k] += volume * product.endurance_hours * is_this_way
    # A period's end is the next one's start, and reserve must last from both.
    up_mwh, down_mwh = np.maximum(lasting_mwh, np.pad(lasting_mwh[:, 1:], ((0, 0), (0, 1))))
    return replace(
        store,
        discharge_mw=store.discharge_mw - free_mw[0],
        charge_mw=store.charge_mw - free_mw[1],
        lowest_mwh=store.lowest_mwh + up_mwh / store.discharge_efficiency,
        highest_mwh=store.highest_mwh - down_mwh * store.charge_efficiency,
    )


def can_start_holding(
    store: Store, held: list[tuple["ReserveProduct", Floats]], period: int, level: float
) -> bool:
    """Whether this level, at the start of that period (counted from 0), lets the reserve last."""
    before, slack = max(period - 1, 0), 1e-9 * float(store.highest_mwh.max())
    up_mwh, down_mwh = (
        sum(mw[period] * x.endurance_hours for x, mw in held if x.direction in (side, "both"))
        for side in ("up", "down")
    )
    above = max(level - store.lowest_mwh[before], 0.0) * store.discharge_efficiency
    below = max(store.highest_mwh[before] - level, 0.0) / store.charge_efficiency
    return bool(up_mwh <= above + slack and down_mwh <= below + slack)


def connection_around(problem: Problem, asset: Asset) -> tuple[Floats, Floats, list[Asset]]:
    """The least and the most that its connection lets through, and the other assets behind that."""
    site = getattr(asset, "site", None)
    return *problem.site_limits_mw(site), [x for x in problem.case.assets_at(site) if x.label != asset.label]


def grid_fees(problem: Problem, asset: Asset) -> tuple[Floats, Floats]:
    """The expected export and import fees at its connection."""
    grid = problem.case.connection_of(getattr(asset, "site", None))
    fees = (grid.export_fee, grid.import_fee) if grid else (0.0, 0.0)
    export, bought = (problem.paths(fee).mean(problem.tree.probability) for fee in fees)
    return export, bought
