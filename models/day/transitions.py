"""From one state of the day to the next. Backtests, the commands and an unattended run all take these."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from windbid.arrays import Floats
from windbid.models.audit import settle
from windbid.models.case.schema import Case
from windbid.models.day.auctions import from_period
from windbid.models.day.state import Levels, State, Step, Trade
from windbid.models.ledger import Decisions
from windbid.models.markets.clearing import awarded_trades, awards, cleared_trades, standing
from windbid.models.problem import Problem


def with_trades(state: State, case: Case, trades: Sequence[Trade]) -> State:
    """The state once these trades are made. Awards of reserve among them fix the offers that they answer."""
    made = (*state.trades, *trades)
    return replace(state, trades=made, taken={**state.taken, **awards(case, made)})


def with_agreements(state: State, case: Case, decided: Mapping[str, Floats]) -> State:
    """The state with a gate's contracts, commitments and reserve. What is settled already overrules them."""
    awarded = {
        offer
        for part in case.parts()
        if getattr(part, "awarded_mw", None) is not None
        for offer in part.capacity_markets().values()
    }
    agreed = {name: values for name, values in decided.items() if name not in awarded}
    return replace(state, taken={**agreed, **state.taken})


def at_auction(state: State, auction: str, first_period: int = 1, levels: Levels | None = None) -> State:
    """What an auction's bids start from: the trades and agreements so far, and the levels at that period."""
    return State(auction, Step.BIDDING, first_period, state.trades, state.taken, levels=levels or {})


def cleared_by(bid_on: Problem, decisions: Decisions, prices: Floats, *, with_impact: bool) -> list[Trade]:
    """The trades and awards that these bids get at the auction's prices.

    Published prices hold every bid's impact already. Only a simulation, whose bids were never sent, adds it.
    """
    trades = cleared_trades(bid_on, decisions, prices)
    if not with_impact:
        first = bid_on.state.first_period
        trades = [trade._replace(price=float(prices[trade.period - first])) for trade in trades]
    return [*trades, *awarded_trades(bid_on, decisions)]


def after_clearing(state: State, bid_on: Problem, decisions: Decisions, trades: Sequence[Trade]) -> State:
    """The state once the auction that `bid_on` was solved for has made these trades."""
    state = replace(state, auction=bid_on.state.auction, step=Step.TRADING, planned=(*state.planned, bid_on))
    agreed = {**standing(bid_on, decisions), **state.taken}
    return with_trades(replace(state, taken=agreed), bid_on.case, trades)


def levels_after(problem: Problem, decisions: Decisions, periods: int) -> Levels:
    """Where each part stands after that many periods. Later ones are only planned, so are not audited."""
    ledger = settle(problem, decisions, np.array([0]), check=False)
    levels = {part.label: part.end_state(problem, ledger.of(part), periods) for part in problem.case.parts()}
    # Rounded, so that the solver's last digits do not tell two equal levels apart.
    return {
        label: {key: round(x, 10) if isinstance(x, float) else x for key, x in keys.items()}
        for label, keys in levels.items()
        if keys
    }


def carried_to(case: Case, levels: Levels, start_of: dt.date, day: dt.date) -> Levels:
    """Carry levels from the start of the day `start_of` to that of `day`, over days that were not run."""
    carried = {label: dict(keys) for label, keys in levels.items()}
    for later in range((day - start_of).days):
        for part in (x for x in case.parts() if x.label in carried):
            carried[part.label] |= part.lapsed_state(start_of + dt.timedelta(days=later))
    return carried


def with_levels(case: Case, levels: Levels) -> Case:
    """The case as the parts read it, each with its initial keys at these levels."""
    if not levels:
        return case
    return case.with_tables(lambda x: x.model_copy(update=levels[x.label]) if x.label in levels else x)


def in_state(problem: Problem, state: State) -> Problem:
    """A whole day's problem as that state sees it: from its first period and its levels on."""
    whole = replace(
        problem, case=with_levels(problem.case, state.levels), state=replace(state, first_period=1)
    )
    return from_period(whole, state.first_period)
