"""One store in the short-term markets: its baseline for each period, and how far it can move from it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from windbid.arrays import Floats
from windbid.models.answers import Store
from windbid.models.day.state import EnergyBid
from windbid.models.day.stores import (
    added_mwh,
    awards_mw,
    connection_around,
    grid_fees,
    holding,
    power_adding,
    reachable_mwh,
    wear_per_hour,
)
from windbid.models.part import Asset
from windbid.models.problem import Problem
from windbid.runners.dispatch.value_function import ValueFunction

# Its day is certain, so a fine grid costs little.
_LEVELS = 201


class Span(NamedTuple):
    """A store's level at the start of a period that is still ahead."""

    least_mwh: float
    likely_mwh: float
    """If no bid is taken, and reserve is activated as expected."""
    most_mwh: float


class StoreTrader:
    """Periods are counted from 0 within the problem. Powers leave out what is activated of reserve."""

    def __init__(
        self, problem: Problem, asset: Asset, store: Store, sold_mw: Floats, fee: Floats | None
    ) -> None:
        """`problem` holds the cleared prices and samples of the weather. `sold_mw` is the store's part of
        the position. Without a `fee` it cannot re-trade, and must be able to deliver all of that."""
        self.asset, self.sold_mw, self._fee = asset, sold_mw, fee
        self._hours, self._first = problem.calendar.period_hours, problem.state.first_period
        # Where it shares a product with other assets, it keeps room for all of it.
        held = [(x, mw) for x, mw in awards_mw(problem) if x.holders([asset])]
        self.store = store = holding(store, held)
        self._called_mw, self._expected_mw = np.zeros((2, 2, len(sold_mw)))
        for product, volume in ((x, mw) for x, mw in held if x.activated_share):
            share, side = problem.paths(product.activated_share), int(product.direction == "down")
            is_certain = not isinstance(product.activated_share, str)
            self._called_mw[side] += volume * (share.table[0] if is_certain else 1.0)
            self._expected_mw[side] += volume * share.mean(problem.tree.probability)
        least, most = _room_at_connection(problem, asset)
        self._least_mw = np.maximum(-store.charge_mw, np.minimum(least, sold_mw))
        self._most_mw = np.maximum(np.minimum(store.discharge_mw, np.maximum(most, sold_mw)), self._least_mw)
        free = (sold_mw, sold_mw) if fee is None else (self._least_mw, self._most_mw)
        self._lowest_mwh, self._highest_mwh = reachable_mwh(store, free[0], free[1], self._hours)
        # Sold reserve comes before the final level, which then steers the trades only through its value.
        aimless = replace(store, final_mwh=0.0) if self._called_mw.any() else store
        self._lowest_for_reserve_mwh = reachable_mwh(aimless, free[0], free[1], self._hours)[0]
        self._price, self._grid_fees = (
            problem.by_period(problem.case.day_ahead.price),
            grid_fees(problem, asset),
        )
        corners = np.stack([self._least_mw, self._most_mw, sold_mw, 0 * sold_mw], axis=1)
        corners = np.sort(corners.clip(self._least_mw[:, None], self._most_mw[:, None]))
        payoffs = np.array([self._payoff(t, mw) for t, mw in enumerate(corners)])
        self._values = ValueFunction(
            store, self._hours, corners[:, None], payoffs[:, None], problem.miss_price, level_count=_LEVELS
        )

    def _cost(self, t: int, power_mw: Floats) -> Floats:
        """Of running at that power for the period."""
        fees = np.maximum(power_mw * self._grid_fees[0][t], -power_mw * self._grid_fees[1][t])
        cost: Floats = (wear_per_hour(self.store, power_mw) + fees) * self._hours
        return cost

    def _payoff(self, t: int, power_mw: Floats) -> Floats:
        traded = (power_mw - self.sold_mw[t]) * self._hours
        fee = 0.0 if self._fee is None else self._fee[t]
        paid: Floats = self._price[t] * traded - fee * np.abs(traded) - self._cost(t, power_mw)
        return paid

    def _after(self, level_mwh: float, power_mw: Floats | float) -> Floats:
        return self.store.retention * level_mwh + added_mwh(self.store, power_mw, self._hours)

    def _worth(self, t: int, level_mwh: Floats) -> Floats:
        worth: Floats = np.interp(level_mwh, self._values.levels_mwh[t], self._values.values[t, 0])
        return worth

    def energy_value(self, t: int, level_mwh: float) -> float:
        """What one more MWh is worth at that period's end, which is what its bids are priced from."""
        return self._values.slope(t, self._values.values[t, 0], level_mwh)

    def span(
        self,
        now: int,
        t: int,
        level_mwh: float,
        baseline_mw: Floats,
        bids: Sequence[EnergyBid],
        *,
        with_reserve: bool,
    ) -> Span:
        """From the level at the start of period `now` to that at the start of t, whichever bids are taken."""
        least = likely = most = level_mwh
        for k in range(now, t):
            up, down = self._offered_mw(k, bids) + with_reserve * self._called_mw[:, k]
            drift = self._expected_mw[0, k] - self._expected_mw[1, k]
            lowest, highest = self.store.lowest_mwh[k], self.store.highest_mwh[k]
            least, likely, most = (
                float(np.clip(self._after(level, baseline_mw[k] + mw), lowest, highest))
                for level, mw in ((least, up), (likely, drift), (most, -down))
            )
        return Span(least, likely, most)

    def _offered_mw(self, t: int, bids: Sequence[EnergyBid]) -> Floats:
        own = [x.volume_mw for x in bids if x.period == t + self._first and x.asset == self.asset.label]
        return np.array([sum(mw for mw in own if mw > 0), -sum(mw for mw in own if mw < 0)], dtype=float)

    def _safe_mw(self, t: int, span: Span, called_mw: Floats, lowest_mwh: Floats) -> tuple[float, float]:
        """The least and the most power that keep every later limit in reach from the whole span."""
        kept = self.store.retention
        least = power_adding(self.store, self._highest_mwh[t] - kept * span.most_mwh, self._hours)
        most = power_adding(self.store, lowest_mwh[t] - kept * span.least_mwh, self._hours)
        return float(least + called_mw[1]), float(most - called_mw[0])

    def best_baseline_mw(self, t: int, by_bids: Span, by_all: Span, spare_mwh: float) -> float:
        """The power to trade to, given the spans without and with reserve, and what `max_cycles` leaves."""
        least, most = self._least_mw[t], min(self._most_mw[t], self._most_drawing(t, spare_mwh))
        least, most = np.clip(
            self._safe_mw(t, by_bids, np.zeros(2), self._lowest_for_reserve_mwh), least, max(least, most)
        )
        least = min(least, most)
        low, high = self._safe_mw(t, by_all, self._called_mw[:, t], self._lowest_for_reserve_mwh)
        if low > high:
            # No power withstands the worst of both directions, so the busier one gets the more room.
            up, down = self._expected_mw[:, t] + 1e-12
            low = high = (down * low + up * high) / (up + down)
        least, most = np.clip([low, high], least, most)
        drift = self._expected_mw[0, t] - self._expected_mw[1, t]
        to_levels = self._values.levels_mwh[t] - self.store.retention * by_all.likely_mwh
        tried = np.append(
            [self.sold_mw[t], 0.0, least, most], power_adding(self.store, to_levels, self._hours) - drift
        )
        tried = tried.clip(least, most)
        worth = self._payoff(t, tried) + self._worth(t, self._after(by_all.likely_mwh, tried + drift))
        # Of trades that are worth the same, the smallest is made.
        is_best = worth >= worth.max() - 1e-9 * (1 + np.abs(worth).max())
        return float(tried[is_best][np.abs(tried[is_best] - self.sold_mw[t]).argmin()])

    def _most_drawing(self, t: int, spare_mwh: float) -> float:
        return float(
            max(self.sold_mw[t], 0.0) + max(spare_mwh, 0.0) * self.store.discharge_efficiency / self._hours
        )

    def room_mw(
        self, t: int, lead: int, span: Span, baseline_mw: float, spare_mwh: float
    ) -> tuple[float, float]:
        """How far it can surely move up and down from its baseline, whatever else is activated."""
        least, most = self._safe_mw(t, span, self._called_mw[:, t], self._lowest_mwh)
        most = min(most, self._most_mw[t], self._most_drawing(t, spare_mwh))
        up, down = max(most - baseline_mw, 0.0), max(baseline_mw - max(least, self._least_mw[t]), 0.0)
        # While these bids are pending, each later baseline must fit both ends of the span that they open.
        width = (self._highest_mwh - self._lowest_mwh)[t + 1 : t + 1 + lead].min(initial=np.inf)
        left_mw = (
            max(width - (span.most_mwh - span.least_mwh), 0.0) * self.store.discharge_efficiency / self._hours
        )
        share = min(1.0, left_mw / (up + down)) if up + down else 0.0
        return float(up * share), float(down * share)

    def price_of_moving(self, t: int, level_mwh: float, from_mw: float, by_mw: float) -> float:
        """Per MWh, what the move costs in stored energy and in wear; for a downward one, what it gains."""
        powers = np.array([from_mw, from_mw + by_mw])
        worth = self._worth(t, self._after(level_mwh, powers)) - self._cost(t, powers)
        return float((worth[0] - worth[1]) / (by_mw * self._hours))


def _room_at_connection(problem: Problem, asset: Asset) -> tuple[Floats, Floats]:
    """What is left for it in any sampled weather, with all reserve called and others at their limits."""
    least, most, neighbours = connection_around(problem, asset)
    for other in neighbours:
        if (output := other.uncertain_injection(problem)) is None:
            low, high = other.power_range_mw(problem)
        else:
            low, high = output.table.min(axis=0), output.table.max(axis=0)
        least, most = least - low, most - high
    for product, volume in awards_mw(problem):
        least, most = (
            least + volume * (product.direction != "up"),
            most - volume * (product.direction != "down"),
        )
    return np.minimum(least, 0.0), np.maximum(most, 0.0)
