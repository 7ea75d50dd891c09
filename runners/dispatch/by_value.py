"""Dispatch farms and one battery by the value of stored energy, with no solver."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from windbid.arrays import Floats, Mask
from windbid.models.day.simple_plant import SimplePlant
from windbid.models.day.state import State, Trade
from windbid.models.day.stores import added_mwh, power_adding
from windbid.models.problem import Problem
from windbid.runners.dispatch.dispatcher import Setpoints
from windbid.runners.dispatch.outlook import SAMPLES, Outlook
from windbid.runners.dispatch.payoff import Payoff
from windbid.runners.dispatch.persistence import Persistence
from windbid.runners.dispatch.value_function import ValueFunction, interpolated
from windbid.uncertainty.stages import Stage

_WEATHER_LEVELS = 11


class Valuation:
    """The value function of a day whose auctions have cleared. Its weather is the farms' total output."""

    def __init__(self, problem: Problem, outlook: Outlook) -> None:
        self.problem, self.outlook = problem, outlook

    def plant_on(self, days: Mapping[str, Floats]) -> SimplePlant:
        """The plant on the days that these series' rows make."""
        return SimplePlant(replace(self.problem, tree=self.outlook.tree_of_days(days)))

    @cached_property
    def _sampled(self) -> SimplePlant:
        return self.plant_on(self.outlook.samples)

    @property
    def miss_price(self) -> float:
        return self._sampled.problem.miss_price

    @cached_property
    def weather(self) -> Persistence:
        return Persistence(self._sampled.conditions.available_mw.sum(axis=0).T)

    @cached_property
    def function(self) -> ValueFunction:
        plant = self._sampled
        order = np.argsort(plant.conditions.available_mw.sum(axis=0), axis=1, kind="stable")
        order = np.tile(order, SAMPLES // order.shape[1])
        periods = np.arange(len(order))[:, None]

        def by_level(values: Floats) -> Floats:
            shape = (*values.shape[:-1], _WEATHER_LEVELS, SAMPLES // _WEATHER_LEVELS)
            means: Floats = values[..., periods, order].reshape(shape).mean(axis=-1)
            return means

        payoff = Payoff(plant, plant.conditions.changed(by_level), self.miss_price)
        earned, transitions = (
            payoff.earned(slice(None), payoff.corners_mw),
            self.weather.transitions(_WEATHER_LEVELS),
        )
        return ValueFunction(
            plant.store, plant.hours, payoff.corners_mw, earned, self.miss_price, transitions
        )


class ValuedDays:
    """Days that are run side by side. Period t reads only column t of their weather and prices."""

    def __init__(self, valuation: Valuation, days: Mapping[str, Floats]) -> None:
        self._valuation, self.plant = valuation, valuation.plant_on(days)
        self._payoff = Payoff(self.plant, self.plant.conditions, valuation.miss_price)
        self.output_mw = np.zeros(self.plant.conditions.available_mw.shape)
        self.power_mw, self.stored_mwh = np.zeros((2, *self.plant.conditions.position_mw.shape))

    def add_trades(self, trades: Sequence[Trade]) -> None:
        """Count trades that were made after the auctions."""
        for trade in trades:
            self.plant.conditions.position_mw[trade.period - self.plant.problem.state.first_period] += (
                trade.volume_mw
            )
        if trades:
            self._payoff = Payoff(self.plant, self.plant.conditions, self._valuation.miss_price)

    def values_after(self, t: int) -> Floats:
        """Days × the value function's levels, given each day's weather in period t."""
        weather = self._valuation.weather
        scores = weather.score(t, self.plant.conditions.available_mw[:, t].sum(axis=0))
        values: Floats = weather.chances(scores, _WEATHER_LEVELS) @ self._valuation.function.values[t]
        return values

    def _best(
        self, t: int, level_mwh: Floats, wanted_mw: tuple[float, float] | None = None
    ) -> tuple[Floats, Floats]:
        """Each day's best power from its level, and its worth, which is NaN if there was no choice."""
        store, hours, payoff = self.plant.store, self.plant.hours, self._payoff
        kept = store.retention * level_mwh[:, None]
        # The powers that fill and empty it, within those that the connection allows.
        least, most = (
            _within(power_adding(store, limit[t] - kept, hours), payoff.least_mw[t], payoff.most_mw[t])
            for limit in (store.highest_mwh, store.lowest_mwh)
        )
        if wanted_mw is not None:
            least, most = (_within(mw, least, most) for mw in wanted_mw)
        if not self.plant.battery_label or (wanted_mw is not None and (most <= least).all()):
            return least[:, 0], np.full(len(least), np.nan)
        levels = self._valuation.function.levels_mwh[t]
        tried = np.hstack([payoff.corners_mw[t], power_adding(store, levels - kept, hours), least, most])
        tried = _within(tried, least, most)
        later = interpolated(
            kept + added_mwh(store, tried, hours), levels, self.values_after(t), levels[-1] + 1
        )
        worth = payoff.earned(t, tried) + later
        # Of two moves that are worth the same, the smaller is made.
        best = (
            np.arange(len(tried)),
            (worth - 1e-9 * self._valuation.miss_price * np.abs(tried)).argmax(axis=1),
        )
        return tried[best], worth[best]

    def energy_value(self, t: int, level_mwh: float) -> float:
        """On the first day, what one more MWh at the start of period t is worth; the last, if it is full."""
        size = float(self.plant.store.highest_mwh.max())
        step = 1e-4 * size or 1.0
        low = min(level_mwh, size - step)
        worth = [self._best(t, np.full(self.power_mw.shape[1], level))[1][0] for level in (low, low + step)]
        return float((worth[1] - worth[0]) / step)

    def run_period(self, t: int, level_mwh: Floats, wanted_mw: tuple[float, float] | None = None) -> Mask:
        """Decide period t from each day's level at its start. Returns the days on which every limit holds."""
        store, hours, payoff = self.plant.store, self.plant.hours, self._payoff
        power, kept = self._best(t, level_mwh, wanted_mw)[0], store.retention * level_mwh
        self.power_mw[t], self.stored_mwh[t] = power, kept + added_mwh(store, power, hours)
        self.output_mw[:, t], beyond_mw = payoff.outputs_mw(t, power)
        beyond_mwh = np.maximum(
            store.lowest_mwh[t] - self.stored_mwh[t], self.stored_mwh[t] - store.highest_mwh[t]
        )
        overloaded = max(
            -store.charge_mw[t] - store.discharge_mw[t], self.plant.least_mw[t] - self.plant.most_mw[t]
        )
        holds: Mask = (
            np.maximum(np.maximum(beyond_mw, beyond_mwh), overloaded)
            <= 0.01 * self.plant.problem.tolerance_mw
        )
        return holds

    def run_from(self, first: int, level_mwh: float) -> Mask:
        """Decide all periods from that one on. Returns the days on which every limit holds."""
        level = np.full(self.power_mw.shape[1], level_mwh)
        holds = np.full(len(level), self.plant.can_start(first, level_mwh))
        for t in range(first, len(self.power_mw)):
            holds &= self.run_period(t, level)
            level = self.stored_mwh[t]
        return holds

    def decisions(self) -> dict[str, Floats]:
        """By the model's names, as days × periods."""
        return self.plant.decisions(self.output_mw, self.power_mw, self.stored_mwh)


class ByValue:
    """The `Dispatcher` of a simple plant."""

    def __init__(self, problem: Problem, outlook: Outlook, actual: Mapping[str, Floats], sees: Stage) -> None:
        """In each period it `sees` that period's actual values of the series up to this stage."""
        self._valuation, self._outlook = Valuation(problem, outlook), outlook
        seen = [name for name, stage in outlook.stage_of.items() if Stage.DELIVERY <= stage <= sees]
        self._day = ValuedDays(self._valuation, {name: actual[name][None, :] for name in seen})
        self._first, self._trade_count = problem.state.delivered_periods, len(problem.state.trades)

    def _level_mwh(self, state: State) -> float:
        plant, t = self._day.plant, state.delivered_periods
        if t and plant.battery_label:
            return float(state.dispatched[f"{plant.battery_label}.stored_mwh"][0, t - 1])
        return plant.store.initial_mwh

    def decide(self, state: State, setpoints: Setpoints) -> dict[str, Floats] | None:
        day, t, level = self._day, state.delivered_periods, self._level_mwh(state)
        if setpoints.keys() - {day.plant.battery_label} or (
            t == self._first and not day.plant.can_start(t, level)
        ):
            return None
        day.add_trades(state.trades[self._trade_count :])
        self._trade_count = len(state.trades)
        if not day.run_period(t, np.array([level]), setpoints.get(day.plant.battery_label)).all():
            return None
        return self._after(state, day, self._first)

    def _after(self, state: State, day: ValuedDays, first: int) -> dict[str, Floats]:
        made = day.decisions()
        if not first:
            return made
        return {
            name: np.hstack([state.dispatched[name][:, :first], x[:, first:]]) for name, x in made.items()
        }

    def _expected_day(self, state: State) -> ValuedDays:
        valuation = self._valuation
        if len(state.trades) > len(valuation.problem.state.trades):
            valuation = Valuation(valuation.problem.at(trades=state.trades), self._outlook)
        day = ValuedDays(valuation, self._outlook.expected(state.delivered_periods))
        if state.delivered_periods < len(day.power_mw):
            day.run_from(state.delivered_periods, self._level_mwh(state))
        return day

    def plan(self, state: State) -> dict[str, Floats]:
        return self._after(state, self._expected_day(state), state.delivered_periods)

    def energy_values(self, state: State) -> dict[str, Floats]:
        day = self._expected_day(state)
        if not (label := day.plant.battery_label):
            return {}
        levels = self._after(state, day, state.delivered_periods)[f"{label}.stored_mwh"][0]
        starts = np.append(day.plant.store.initial_mwh, levels[:-1])
        return {label: np.array([day.energy_value(t, level) for t, level in enumerate(starts)])}


def _within(values: Floats | float, least: Floats, most: Floats) -> Floats:
    """`np.clip`, without its checks, which take longer than the work on arrays this small."""
    clipped: Floats = np.minimum(np.maximum(values, least), most)
    return clipped
