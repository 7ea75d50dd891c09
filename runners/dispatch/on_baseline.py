"""Dispatch a lone battery that follows its traded baseline and whatever reserve is activated, with no solver.

It has nothing to choose: it holds each award as far as its power and its charge allow, and no further.
"""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from windbid.arrays import Floats, Mask
from windbid.models.day.simple_plant import is_lone_store
from windbid.models.day.state import State
from windbid.models.day.stores import (
    added_mwh,
    power_adding,
    reachable_mwh,
    real_time_stores,
    reserve_products,
)
from windbid.models.markets.trades import held_mw
from windbid.models.problem import Problem
from windbid.runners.dispatch.dispatcher import Dispatcher, Setpoints

_HALVINGS = 40


def follows_baseline(problem: Problem) -> bool:
    """Whether `OnBaseline` applies, once a short-term market binds the battery to a baseline."""
    is_activated = any(product.activated_share for product in reserve_products(problem))
    return is_activated and is_lone_store(problem)


class OnBaseline:
    """The `Dispatcher` of such a battery. Arrays by side have the upward one first, and then the downward."""

    def __init__(self, problem: Problem, actual: Mapping[str, Floats], by_model: Dispatcher) -> None:
        """Period t reads only `actual`'s activation of that period. `by_model` values the stored energy."""
        ((self._asset, self._store),) = real_time_stores(problem)
        self._problem, self._hours, self._by_model = problem, problem.calendar.period_hours, by_model
        self._products = products = reserve_products(problem)
        self._awards_mw = np.array([product.award_mw(problem) for product in products])
        means = [problem.paths(x.activated_share).mean(problem.tree.probability) for x in products]
        real = [
            actual[x.activated_share] if isinstance(x.activated_share, str) else mean
            for x, mean in zip(products, means, strict=True)
        ]
        signs = np.array([[product.sign] for product in products])
        self._expected, self._activated = signs * means, signs * real
        """Products × periods: what each MW held adds to the battery's power."""
        sides = ("up", "down")
        self._serves = np.array([[x.direction in (side, "both") for x in products] for side in sides])
        self._kept_free = np.array([[x.kept_free(side) for x in products] for side in sides])
        self._lasting_hours = self._serves * [product.endurance_hours for product in products]

    def _lacking(self, t: int, level_mwh: float, base_mw: float, held: Floats, shares: Floats) -> Floats:
        """By side, the most that is lacking of the power and the energy to hold these volumes."""
        store, before = self._store, max(t - 1, 0)
        after = store.retention * level_mwh + float(added_mwh(store, base_mw + shares @ held, self._hours))
        at_start = np.maximum(
            [level_mwh - store.lowest_mwh[before], store.highest_mwh[before] - level_mwh], 0
        )
        at_end = np.array([after - store.lowest_mwh[t], store.highest_mwh[t] - after])
        needed_mwh = self._lasting_hours @ held * [1 / store.discharge_efficiency, store.charge_efficiency]
        spare_mw = np.array([store.discharge_mw[t] - base_mw, store.charge_mw[t] + base_mw])
        # With a headroom below 1, what is activated may exceed what is kept free.
        needed_mw = np.maximum(self._kept_free @ held, np.array([1, -1]) * (shares @ held))
        lacking: Floats = np.maximum(needed_mw - spare_mw, needed_mwh - np.minimum(at_start, at_end))
        return lacking

    def _run(self, t: int, level_mwh: float, base_mw: float, shares: Floats) -> tuple[float, Floats]:
        """The battery's power, and what it holds of each product."""
        store, held, slack = self._store, self._awards_mw[:, t], 1e-3 * self._problem.tolerance_mw

        def fits(volumes: Floats, sides: slice = slice(None)) -> bool:
            return bool((self._lacking(t, level_mwh, base_mw, volumes, shares)[sides] <= slack).all())

        if fits(held):
            return base_mw + float(shares @ held), held
        for k in (0, 1):
            held = _cut_to_fit(held, self._serves[k], partial(fits, sides=slice(k, k + 1)))
        # If even the baseline is out of reach, the battery stops at its limit and the rest is imbalance.
        kept_mwh = store.retention * level_mwh
        filling = power_adding(store, max(store.highest_mwh[t] - kept_mwh, 0.0), self._hours)
        draining = power_adding(store, min(store.lowest_mwh[t] - kept_mwh, 0.0), self._hours)
        least, most = float(max(filling, -store.charge_mw[t])), float(min(draining, store.discharge_mw[t]))
        for volumes in (held, 0 * held):
            wanted_mw = base_mw + float(shares @ volumes)
            power_mw = min(max(wanted_mw, least), most)
            lacking = self._lacking(t, level_mwh, base_mw + power_mw - wanted_mw, volumes, shares)
            if (lacking <= slack).all():
                break
        return power_mw, volumes

    def _day_so_far(self, state: State) -> dict[str, Floats]:
        store, label, periods = self._store, self._asset.label, self._problem.calendar.periods
        names = [f"{label}.{name}" for name in (store.charge_name, store.discharge_name, store.level_name)]
        names += [f"{product.label}.{product.held_name(self._asset)}" for product in self._products]
        return {name: state.dispatched.get(name, np.zeros((1, periods))).copy() for name in names}

    def _level_mwh(self, day: Mapping[str, Floats], t: int) -> float:
        levels = day[f"{self._asset.label}.{self._store.level_name}"]
        return float(levels[0, t - 1]) if t else self._store.initial_mwh

    def _enter(self, day: dict[str, Floats], t: int, base_mw: float, shares: Floats) -> None:
        level = self._level_mwh(day, t)
        power, held = self._run(t, level, base_mw, shares)
        after = self._store.retention * level + float(added_mwh(self._store, power, self._hours))
        for values, value in zip(
            day.values(), (max(-power, 0.0), max(power, 0.0), after, *held.tolist()), strict=True
        ):
            values[0, t] = value

    def decide(self, state: State, setpoints: Setpoints) -> dict[str, Floats] | None:
        least, most = setpoints.get(self._asset.label, (-np.inf, np.inf))
        if least != most:
            return None
        day, t = self._day_so_far(state), state.delivered_periods
        self._enter(day, t, least, self._activated[:, t])
        return day

    def plan(self, state: State) -> dict[str, Floats]:
        """Trades that are still open are expected to undo the activation, and to reach the final level."""
        day, store = self._day_so_far(state), self._store
        sold = held_mw(self._problem.at(trades=state.trades))
        is_open = np.isnan(state.baselines_mw.get(self._asset.label, np.full(len(sold), np.nan)))
        lowest, highest = reachable_mwh(store, -store.charge_mw, store.discharge_mw, self._hours)
        for t in range(state.delivered_periods, len(sold)):
            kept, base_mw = store.retention * self._level_mwh(day, t), float(sold[t])
            if is_open[t]:
                least, most = (power_adding(store, x[t] - kept, self._hours) for x in (highest, lowest))
                base_mw = float(min(max(base_mw, float(least)), float(most)))
            self._enter(day, t, base_mw, self._expected[:, t] * ~is_open[t])
        return day

    def energy_values(self, state: State) -> dict[str, Floats]:
        return self._by_model.energy_values(state)


def _cut_to_fit(held: Floats, is_cut: Mask, fits: Callable[[Floats], bool]) -> Floats:
    """The volumes, with those that may be cut scaled down by as little as makes them fit, or else to zero."""
    low, high = held * ~is_cut, held
    if fits(high):
        return high
    for _ in range(_HALVINGS if fits(low) else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low
