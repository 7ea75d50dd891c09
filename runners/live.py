"""What a real plant should do now: one period of the same dispatch that a backtest runs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from windbid.arrays import Floats
from windbid.models.audit import settle
from windbid.models.case.loading import prepare
from windbid.models.case.schema import Case
from windbid.models.day.live import LiveDispatch
from windbid.models.day.meter_file import Meter
from windbid.models.day.readings import measured_so_far, metered_levels
from windbid.models.day.state import State, Step
from windbid.models.day.transitions import in_state, levels_after
from windbid.models.markets.auction import Auction
from windbid.models.problem import Problem
from windbid.runners.certainty import expected_values
from windbid.runners.dispatch.dispatcher import Setpoints
from windbid.runners.dispatch.outlook import Outlook
from windbid.runners.dispatch.short_term import traded_markets
from windbid.runners.policy import Moment, Policy, setpoints_of
from windbid.runners.simulation.simulator import Simulator
from windbid.series.times.calendar import DayTime
from windbid.uncertainty.factor import Factor

_NOW = "the dispatch"


def dispatch_now(
    case: Case,
    state: State,
    now: DayTime,
    period: int,
    meter: Meter | None,
    notes: list[str],
    *,
    policy: Policy | None = None,
    factors: Sequence[Factor] | None = None,
) -> LiveDispatch:
    """The setpoints from that `period` on, which holds the local time `now`, and the trades and bids to send.

    The `state` has the day's trades, its agreements, any pending bids, and the levels at midnight if they
    are not the case's. The `meter` has the periods that are over. A `policy` may give setpoints,
    and `factors` stand in for the scenarios that the case would make.
    """
    whole = _problem_at(case, state, now, factors)
    levels = metered_levels(in_state(whole, replace(whole.state, levels=state.levels)), meter, notes)
    for asset in case.assets() if period > 1 else ():
        if asset.label not in levels and (store := asset.storage(whole)):
            level = state.levels.get(asset.label, {}).get(store.level_key, store.initial_mwh)
            notes.append(f"{asset.label} has no meter readings, so it is taken to store {level:g} MWh now")
    measured = measured_so_far(whole, period - 1, meter, notes)
    so_far = _expected_after(whole, measured)
    expected = {name: path[period - 1 :] for name, path in so_far.items()}
    problem = in_state(whole, replace(whole.state, first_period=period, levels={**state.levels, **levels}))
    # A re-trade is taken as filled at the price that it was decided on, and nothing as activated yet.
    for market in traded_markets(problem):
        for key in market.outcomes():
            spot = problem.paths(case.day_ahead.price).mean(problem.tree.probability)
            expected[f"{market.label}.{key}"] = spot if key == "price" else np.full(len(spot), np.nan)
    start = replace(
        problem.state,
        step=Step.TRADING,
        planned=(problem,),
        energy_bids=state.energy_bids,
        baselines_mw={label: mw[period - 1 :] for label, mw in state.baselines_mw.items()},
    )

    def steering(problem: Problem, state: State, seen: Mapping[str, Floats]) -> Setpoints:
        return setpoints_of(policy or Policy(), Moment(problem, state, {x: so_far[x][:period] for x in seen}))

    day = Simulator(expected, knows_imbalance_price=False, state=start, steering=steering)
    day.expect(problem)
    day.run_period()
    real, plan = day.as_decisions(day.plan())
    values = day.dispatcher().energy_values(day.state)
    ledger = settle(real, plan, np.array([0]), check=False)
    for label, trader in day.trader.stores.items() if day.trader else ():
        stored = ledger.schedule[f"{label}.{trader.store.level_name}"][0]
        values[label] = np.array([trader.energy_value(t, level) for t, level in enumerate(stored)])
    at_midnight = levels_after(real, plan, real.calendar.periods)
    notes.extend(problem.notes)
    return LiveDispatch(ledger, values, day.state, len(state.trades), len(state.energy_bids), at_midnight)


def _problem_at(case: Case, state: State, now: DayTime, factors: Sequence[Factor] | None) -> Problem:
    """The whole day on what is published by now, as an auction that closes now would see it."""
    closes = f"D{now.days_later or ''} {now.clock:%H:%M}"
    # It stands first, so that an auction that closes at the same time counts as unpublished.
    auctions = [Auction(name=_NOW, closes=closes, price=0.0, limit_mw=0.0), *case.auction]
    if case.delivery.day is None:
        auctions = [auctions[0].model_copy(update={"closes": "D 23:59"}), *case.auction]
    case = case.model_copy(update={"auction": auctions, "intraday": None})
    nothing = np.zeros((1, case.delivery.calendar().periods))
    unsold = {
        offer: nothing
        for part in case.parts()
        if getattr(part, "awarded_mw", None) is None
        for offer in part.capacity_markets().values()
    }
    problem = prepare(case, factors, state=State(_NOW, trades=state.trades, taken={**unsold, **state.taken}))
    return replace(problem, notes=tuple(note for note in problem.notes if _NOW not in note))


def _expected_after(problem: Problem, measured: dict[str, Floats]) -> dict[str, Floats]:
    """Every series' mean. That of a measured one is conditioned on its last value."""
    expected = expected_values(problem)
    for name, values in measured.items():
        if known := int(np.flatnonzero(~np.isnan(values)).max(initial=-1)) + 1:
            actual = expected | {name: np.where(np.isnan(values), expected[name], values)}
            expected[name] = Outlook(problem, actual).expected(known)[name][0]
    return expected
