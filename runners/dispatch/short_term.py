"""Re-trades and bids of balancing energy, made for each period a little before it.

A store that takes part follows a baseline, which is its share of the position, and moves from it only when
it is activated. It then no longer makes up for the farms' errors. So no bid rests on imbalance, and the
baseline is chosen on the day-ahead price alone, with no regard to being activated.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from windbid.arrays import Floats
from windbid.models.day.state import EnergyBid, State, Trade
from windbid.models.day.stores import added_mwh, awards_mw, connection_around, real_time_stores
from windbid.models.markets.balancing_energy import BalancingEnergy
from windbid.models.markets.continuous import Continuous
from windbid.models.markets.short_term import ShortTermMarket
from windbid.models.markets.trades import held_mw
from windbid.models.part import Asset
from windbid.models.problem import Problem
from windbid.runners.dispatch.dispatcher import Setpoints
from windbid.runners.dispatch.outlook import Outlook
from windbid.runners.dispatch.persistence import Persistence
from windbid.runners.dispatch.store_trader import StoreTrader
from windbid.uncertainty.stages import Stage


def traded_markets(problem: Problem) -> list[ShortTermMarket]:
    """The short-term markets that have prices, and assets to trade them."""
    return [x for x in problem.case.each(ShortTermMarket) if x.outcomes() and x.traders(problem.case)]


class ShortTermTrader:
    """Periods count from 0 within the problem. All markets are decided at the longest of their leads."""

    def __init__(
        self,
        problem: Problem,
        outlook: Outlook,
        actual: Mapping[str, Floats],
        plan: Callable[[], Mapping[str, Floats]],
    ) -> None:
        """`actual` also holds the markets' outcomes by dotted key. `plan` gives the dispatch without them."""
        self._problem = problem = replace(problem, tree=outlook.tree_of_days(outlook.samples))
        self._markets, self._actual, self._first = traded_markets(problem), actual, problem.state.first_period
        self.lead = max(market.lead_periods(problem.calendar) for market in self._markets)
        self._continuous = next((x for x in self._markets if isinstance(x, Continuous)), None)
        self._energy = [market for market in self._markets if isinstance(market, BalancingEnergy)]
        self._traders = {x.label: {asset.label for asset in x.traders(problem.case)} for x in self._markets}
        self._fees = {x.label: problem.paths(x.fee).mean(problem.tree.probability) for x in self._markets}
        taking_part = set().union(*self._traders.values())
        self._sold_mw = held_mw(problem) - self._activated_mw(problem.state)
        self.stores: dict[str, StoreTrader] = {}
        for asset, store in real_time_stores(problem):
            if asset.label in taking_part:
                market = self._continuous
                fee = (
                    self._fees[market.label]
                    if market and asset.label in self._traders[market.label]
                    else None
                )
                self.stores[asset.label] = StoreTrader(
                    problem, asset, store, self._share_mw(asset, plan), fee
                )
        seen = {name: actual[name][None, :] for name in outlook.series(Stage.DELIVERY)}
        real = replace(problem, tree=outlook.tree_of_days(seen))
        self._farms = {
            asset.label: (asset, Persistence(sampled.at(np.arange(len(problem.tree)))), measured.table[0])
            for asset in problem.case.assets()
            if asset.label in taking_part
            and asset.can_stop
            and (sampled := asset.uncertain_injection(problem))
            and (measured := asset.uncertain_injection(real))
        }

    def _activated_mw(self, state: State) -> Floats:
        names, activated = {market.name for market in self._energy}, np.zeros(self._problem.calendar.periods)
        for trade in (x for x in state.trades if x.market in names and x.period >= self._first):
            activated[trade.period - self._first] += trade.volume_mw
        return activated

    def _share_mw(self, asset: Asset, plan: Callable[[], Mapping[str, Floats]]) -> Floats:
        """A store's part of the position: all of it if it is alone, and otherwise what the plan gives it."""
        problem, store = self._problem, asset.storage(self._problem)
        assert store is not None
        if len(problem.case.assets()) == 1:
            traded: Floats = problem.state.taken.get("intraday.trade_mw", np.zeros((1, 1)))[0]
            return self._sold_mw + traded
        planned = plan()
        power: Floats = (
            planned[f"{asset.label}.{store.discharge_name}"] - planned[f"{asset.label}.{store.charge_name}"]
        )[0]
        for product, _ in awards_mw(problem):
            if product.holders([asset]):
                share = problem.paths(product.activated_share).mean(problem.tree.probability)
                power = (
                    power - product.sign * share * planned[f"{product.label}.{product.held_name(asset)}"][0]
                )
        return power

    def begin(self, state: State) -> State:
        """Bind each store to its share in the periods that are too near to be traded."""
        is_near = np.arange(self._problem.calendar.periods) < state.delivered_periods + self.lead
        baselines = {}
        for label, trader in self.stores.items():
            known = state.baselines_mw.get(label, np.full(len(is_near), np.nan))
            baselines[label] = np.where(is_near & np.isnan(known), trader.sold_mw, known)
        return replace(state, baselines_mw=baselines)

    def decide(self, state: State) -> State:
        """At the start of the state's next period, trade and bid for the one that lies a lead ahead."""
        now, t = state.delivered_periods, state.delivered_periods + self.lead
        if t >= self._problem.calendar.periods:
            return state
        for label, trader in self.stores.items():
            state = self._decide_for_store(state, label, trader, now, t)
        for label in self._farms:
            state = self._bid_for_farm(state, label, now, t)
        return state

    def _decide_for_store(self, state: State, label: str, trader: StoreTrader, now: int, t: int) -> State:
        store, baseline = trader.store, state.baselines_mw[label].copy()
        level = state.dispatched[f"{label}.{store.level_name}"][0, now - 1] if now else store.initial_mwh
        pending = [bid for bid in state.energy_bids if bid.period >= now + self._first and bid.asset == label]
        by_bids, by_all = (
            trader.span(now, t, level, baseline, pending, with_reserve=x) for x in (False, True)
        )
        spare_mwh, baseline[t] = self._spare_mwh(state, trader, pending), trader.sold_mw[t]
        if (market := self._continuous) and label in self._traders[market.label]:
            volume = trader.best_baseline_mw(t, by_bids, by_all, spare_mwh) - baseline[t]
            # The order is filled only if that period was traded at all.
            price = self._outcomes(market, t)["price"]
            if abs(volume) > 0.01 * self._problem.tolerance_mw and not np.isnan(price):
                baseline[t] += volume
                state = replace(
                    state, trades=(*state.trades, Trade(t + self._first, market.market_name, volume, price))
                )
        state = replace(state, baselines_mw={**state.baselines_mw, label: baseline})
        rooms = trader.room_mw(t, self.lead, by_all, baseline[t], spare_mwh)
        for sign, room in zip((1, -1), rooms, strict=True):

            def price_of(before: float, volume: float) -> float:
                return trader.price_of_moving(t, by_all.likely_mwh, baseline[t] + before, volume)

            state = self._with_bids(state, label, t, sign, room, price_of)
        return state

    def _spare_mwh(self, state: State, trader: StoreTrader, pending: list[EnergyBid]) -> float:
        """What `max_cycles` leaves beyond all that is delivered, sold or bid."""
        store, label, now = trader.store, trader.asset.label, state.delivered_periods
        if np.isinf(store.drawable_mwh):
            return np.inf
        power = np.where(np.isnan(state.baselines_mw[label]), trader.sold_mw, state.baselines_mw[label])
        if now:
            power[:now] = state.dispatched[f"{label}.{store.discharge_name}"][0, :now]
        for bid in pending:
            power[bid.period - self._first] += max(bid.volume_mw, 0.0)
        drawn = -added_mwh(store, np.maximum(power, 0.0), self._problem.calendar.period_hours)
        return store.drawable_mwh - float(drawn.sum())

    def _bid_for_farm(self, state: State, label: str, now: int, t: int) -> State:
        """It offers to curtail what it is nearly sure to produce, as far as that is sold and fits through."""
        problem, (farm, persistence, measured) = self._problem, self._farms[label]
        _, most, neighbours = connection_around(problem, farm)
        if problem.once(
            f"{label}.may_be_curtailed", lambda: _highest_mw(problem, [farm, *neighbours]) > most
        )[t]:
            return state
        by_stores = sum(max(trader.sold_mw[t], 0.0) for trader in self.stores.values())
        by_farms = -sum(
            x.volume_mw for x in state.energy_bids if x.period == t + self._first and x.asset in self._farms
        )
        room = min(persistence.lowest(t, now - 1, measured[now - 1]), self._sold_mw[t] - by_stores - by_farms)
        price = problem.once(
            f"{label}.curtailing_price", lambda: self._energy[0].curtailing_price(problem, farm)
        )[t]
        return self._with_bids(state, label, t, -1, room, lambda *_: float(price))

    def _with_bids(
        self,
        state: State,
        label: str,
        t: int,
        sign: int,
        room_mw: float,
        price_of: Callable[[float, float], float],
    ) -> State:
        """Share an asset's room in one direction among the markets, in the order of the case."""
        period, used = t + self._first, 0.0
        for market in self._energy:
            if label not in self._traders[market.label] or not market.bids_in("up" if sign > 0 else "down"):
                continue
            left = np.inf if market.max_mw is None else market.max_mw
            left -= sum(
                max(sign * x.volume_mw, 0.0) for x in state.energy_bids if x[:2] == (period, market.name)
            )
            volume = float(market.in_steps(min(room_mw - used, left)))
            if volume > 1e3 * self._problem.tolerance_mw:
                asked = price_of(sign * used, sign * volume) + sign * (
                    market.margin + self._fees[market.label][t]
                )
                bid = EnergyBid(period, market.name, label, sign * volume, round(float(asked), 2))
                state, used = replace(state, energy_bids=(*state.energy_bids, bid)), used + volume
        return state

    def _outcomes(self, market: ShortTermMarket, t: int) -> dict[str, float]:
        """A series of a scenario file has no published values, and takes those of the day that is run."""
        nothing, values = np.full(t + 1, np.nan), {}
        for key, value in market.outcomes().items():
            published = self._actual.get(f"{market.label}.{key}", nothing)
            is_scenario = isinstance(value, str) and np.isnan(published).all()
            values[key] = float((self._actual.get(str(value), nothing) if is_scenario else published)[t])
        return values

    def activate(self, state: State) -> State:
        """The state with the trades that the system operator makes of the next period's bids."""
        t, trades = state.delivered_periods, []
        for market in self._energy:
            outcomes = self._outcomes(market, t)
            for bid in (x for x in state.energy_bids if x[:2] == (t + self._first, market.name)):
                if (price := market.clearing_price(bid, outcomes)) is not None:
                    # A farm cannot give up more than it would have produced.
                    least = -self._farms[bid.asset][2][t] if bid.asset in self._farms else -np.inf
                    trades.append(Trade(bid.period, market.name, float(max(bid.volume_mw, least)), price))
        return replace(state, trades=(*state.trades, *trades)) if trades else state

    def setpoints(self, state: State) -> Setpoints:
        """What the next period's baselines and activations bind the assets to."""
        t, moved = state.delivered_periods, self._moves_mw(state)
        bound = {}
        for label in self.stores:
            power = float(state.baselines_mw[label][t] + moved.get(label, 0.0))
            bound[label] = power, power
        for label in self._farms.keys() & moved.keys():
            bound[label] = 0.0, max(float(self._farms[label][2][t]) + moved[label], 0.0)
        return bound

    def _moves_mw(self, state: State) -> dict[str, float]:
        """The next period's activations by asset. They go to the bids in the order of their prices."""
        period, moved = state.delivered_periods + self._first, dict[str, float]()
        for market, sign in ((market.name, sign) for market in self._energy for sign in (1, -1)):
            left = sum(max(sign * x.volume_mw, 0.0) for x in state.trades if x[:2] == (period, market))
            bids = [x for x in state.energy_bids if x[:2] == (period, market) and sign * x.volume_mw > 0]
            for bid in sorted(bids, key=lambda bid: sign * bid.price) if left else ():
                volume = min(left, sign * bid.volume_mw)
                moved[bid.asset], left = moved.get(bid.asset, 0.0) + sign * volume, left - volume
            if left > self._problem.tolerance_mw and self.stores:
                # Activated without a bid that we know of.
                first = next(iter(self.stores))
                moved[first] = moved.get(first, 0.0) + sign * left
        return {label: mw for label, mw in moved.items() if mw}


def _highest_mw(problem: Problem, assets: list[Asset]) -> Floats:
    """The most that they inject together in any sample of the weather."""
    total = problem.by_period(0.0)
    for asset in assets:
        output = asset.uncertain_injection(problem)
        total = total + (asset.power_range_mw(problem)[1] if output is None else output.table.max(axis=0))
    return total
