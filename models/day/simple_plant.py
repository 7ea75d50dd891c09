"""Farms and at most one battery behind one connection, as arrays for a dispatch that needs no solver."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from windbid.arrays import Floats
from windbid.models.answers import Store
from windbid.models.assets.battery import Battery
from windbid.models.assets.farm import Farm, Solar, Wind
from windbid.models.day.stores import awards_mw, can_start_holding, holding, real_time_stores
from windbid.models.markets.auction import Auction
from windbid.models.markets.balancing import Balancing, NoImbalance
from windbid.models.markets.balancing_energy import BalancingEnergy
from windbid.models.markets.continuous import Continuous
from windbid.models.markets.day_ahead import DayAhead
from windbid.models.markets.intraday import Intraday
from windbid.models.markets.reserve.product import ReserveProduct
from windbid.models.markets.trades import Trades, held_mw
from windbid.models.owners import Sharing
from windbid.models.problem import Problem
from windbid.models.risk import Risk
from windbid.models.site.connection import Connection
from windbid.models.site.grid import Grid
from windbid.models.values import Paths, Value

# Exact classes, since a user's subclass may have other equations.
_KNOWN = {Wind, Solar, Battery, Grid, Connection, Trades, Balancing, NoImbalance, ReserveProduct, Risk}
_KNOWN |= {DayAhead, Auction, Intraday, Continuous, BalancingEnergy, Sharing}


def is_simple(problem: Problem) -> bool:
    """Whether a battery's level is all that links the periods, and `SimplePlant` holds every limit."""
    case, stores = problem.case, [store for _, store in real_time_stores(problem)]
    if any(type(part) not in _KNOWN for part in case.parts()) or len(case.battery) != len(stores):
        return False
    if len(stores) > 1 or any(np.isfinite([x.drawable_mwh, x.ramp_mw]).any() for x in stores):
        return False
    if case.risk.weight or (case.balancing and case.balancing.impact) or (case.grid and case.grid.peak_fee):
        return False
    return all(
        not product.activated_share and stores and product.holders(case.assets()) == case.battery
        for product, _ in awards_mw(problem)
    )


def is_lone_store(problem: Problem) -> bool:
    """Whether one battery is the whole plant, and only its power and its level limit it in any period."""
    case, stores = problem.case, [store for _, store in real_time_stores(problem)]
    if any(type(part) not in _KNOWN for part in case.parts()) or not len(case.assets()) == len(stores) == 1:
        return False
    others = [stores[0].drawable_mwh, stores[0].ramp_mw, *np.ravel(problem.connection_mw)]
    return case.balancing is not None and not np.isfinite(others).any()


@dataclass(frozen=True, eq=False)
class Conditions:
    """What each period brings, as periods × days. Those of the farms have a further axis in front."""

    available_mw: Floats
    support: Floats
    """What a MWh of each farm's output earns besides its sale."""
    position_mw: Floats
    surplus_price: Floats
    shortfall_price: Floats
    surplus_limit_mw: Floats
    shortfall_limit_mw: Floats
    export_fee: Floats
    import_fee: Floats

    def changed(self, change: Callable[[Floats], Floats]) -> Self:
        """With that change made to every array."""
        return replace(self, **{each.name: change(getattr(self, each.name)) for each in fields(self)})


class SimplePlant:
    """A plant with a day for each of its problem's scenarios.

    Where `is_simple` is false it is only a likeness: its stores count as one, and other assets are left out.
    """

    def __init__(self, problem: Problem) -> None:
        case, self.problem = problem.case, problem
        self.hours, self.farms = problem.calendar.period_hours, case.each(Farm)
        self.can_curtail = np.array([farm.curtailable for farm in self.farms], dtype=bool)
        self.has_imbalance = case.balancing is not None
        self.reserve = awards_mw(problem)
        stores = [store for asset in case.assets() if (store := asset.storage(problem)) is not None]
        self.battery_label = case.battery[0].label if case.battery else ""
        self._whole_store = stores_as_one(stores, problem)
        self.store = holding(self._whole_store, self.reserve if stores else [])
        """Less what it keeps free for reserve."""
        self.least_mw, self.most_mw = problem.connection_mw
        """Of the net injection, leaving room for the reserve to be called."""
        for product, volume in self.reserve:
            self.most_mw = self.most_mw - volume * (product.direction != "down")
            self.least_mw = self.least_mw + volume * (product.direction != "up")
        self.conditions = self._conditions()

    def _conditions(self) -> Conditions:
        problem, case = self.problem, self.problem.case
        days, shape = np.arange(len(problem.tree)), (problem.calendar.periods, len(problem.tree))

        def by_day(value: Value | Paths) -> Floats:
            return problem.paths(value).at(days).T

        prices: tuple[Value | Paths, Value | Paths] = (0.0, 0.0)
        limits: tuple[Value | Paths, Value | Paths] = (np.inf, np.inf)
        if case.balancing is not None:
            prices = case.balancing.prices(problem)
            if case.balancing.deliberate_limit_mw is not None:
                limits = case.balancing.allowed_mw(problem)
        traded = problem.state.taken.get("intraday.trade_mw", np.zeros((1, 1))).T if case.intraday else 0.0
        support = [by_day(x.support.rate(problem) if x.support else 0.0) for x in self.farms]
        return Conditions(
            np.reshape([by_day(farm.uncertain_injection(problem)) for farm in self.farms], (-1, *shape)),
            np.reshape(support, (-1, *shape)),
            held_mw(problem)[:, None] + traded + np.zeros(shape),
            by_day(prices[0]),
            by_day(prices[1]),
            by_day(limits[0]),
            by_day(limits[1]),
            by_day(case.grid.export_fee if case.grid else 0.0),
            by_day(case.grid.import_fee if case.grid else 0.0),
        )

    def can_start(self, period: int, level_mwh: float) -> bool:
        """Whether the battery can hold the reserve from this level, at the start of that period."""
        return can_start_holding(self._whole_store, self.reserve, period, level_mwh)

    def decisions(self, output_mw: Floats, power_mw: Floats, stored_mwh: Floats) -> dict[str, Floats]:
        """The model's decisions as days × periods, for the farms' outputs and the battery's net power."""
        made = {
            f"{farm.label}.output_mw": mw.T
            for farm, mw in zip(self.farms, output_mw, strict=True)
            if farm.curtailable
        }
        if label := self.battery_label:
            made[f"{label}.charge_mw"] = np.maximum(-power_mw.T, 0.0)
            made[f"{label}.discharge_mw"] = np.maximum(power_mw.T, 0.0)
            made[f"{label}.stored_mwh"] = stored_mwh.T
        sold = {product.label: volume for product, volume in self.reserve}
        for product in self.problem.case.reserve_product:
            for asset in product.holders(self.problem.case.assets()):
                held = np.zeros(power_mw.T.shape) + sold.get(product.label, 0.0)
                made[f"{product.label}.{product.held_name(asset)}"] = held
        return made


def stores_as_one(stores: list[Store], problem: Problem) -> Store:
    """Sizes add up, and the largest store lends its losses and its costs."""
    if not stores:
        nothing = np.zeros(problem.calendar.periods)
        return Store(0.0, nothing, nothing, nothing, nothing)
    sizes = ("initial_mwh", "lowest_mwh", "highest_mwh", "charge_mw", "discharge_mw", "final_mwh")
    largest = max(stores, key=lambda store: store.highest_mwh.max())
    return replace(largest, **{name: sum(getattr(store, name) for store in stores) for name in sizes})  # type: ignore[arg-type]
