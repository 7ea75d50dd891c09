"""What an auction makes of the bids, and what stands after it."""

from collections.abc import Sequence
from itertools import compress
from typing import TypeAlias

import numpy as np

from windbid.arrays import Floats
from windbid.models.case.schema import Case
from windbid.models.day.state import Trade, trades_of
from windbid.models.ledger import Decisions
from windbid.models.markets.curves import offer_curves
from windbid.models.markets.group import Group
from windbid.models.markets.reserve.product import ReserveProduct
from windbid.models.markets.steps import Steps
from windbid.models.problem import Problem
from windbid.uncertainty.stages import Stage

Offered: TypeAlias = ReserveProduct
"""What `Problem.reserve_auction` lists: a product that is offered in priced steps."""


def cleared_mw(problem: Problem, decisions: Decisions, prices: Floats) -> Floats:
    """What the exchange accepts at these prices. A curve is linear between points, and level beyond them."""
    sold: Floats = cleared_volumes_mw(problem, decisions, np.asarray(prices)[None, :])[0]
    return sold


def cleared_volumes_mw(problem: Problem, decisions: Decisions, prices: Floats) -> Floats:
    """What the exchange accepts at each row of prices, as rows × periods."""
    label = problem.market.label
    if f"{label}.curve_mw" not in decisions:
        return np.tile(decisions[f"{label}.sold_mw"].values[0], (len(prices), 1))
    curves, group = offer_curves(problem, decisions), Group.among(label, decisions)
    volume = np.stack([np.interp(x, *curve) for x, curve in zip(prices.T, curves, strict=True)], axis=1)
    return volume if group is None else volume + group.accepted_mw(prices, problem.calendar.period_hours)


def cleared_trades(problem: Problem, decisions: Decisions, prices: Floats) -> list[Trade]:
    """Each at the price that it settles at, which includes its own impact."""
    market, volume = problem.market, cleared_mw(problem, decisions, prices)
    trades = trades_of(
        market.market_name, volume, prices - market.impact * volume, problem.state.first_period
    )
    return list(compress(trades, market.window(problem.calendar)))


def capacity_bids(problem: Problem, decisions: Decisions) -> dict[str, Floats]:
    """Each offer of reserve that goes with the energy bids, by period, unless an earlier gate made it."""
    if problem.reserve_auction:
        return {}
    return {
        name: mw
        for part in problem.case.parts()
        for name, mw in part.capacity_bids_mw(decisions).items()
        if part.capacity_markets().get(name) not in problem.state.taken
    }


def awarded_trades(problem: Problem, decisions: Decisions) -> list[Trade]:
    """Reserve is offered at any price. Its price is left open, for the published one to fill."""
    offers, first = capacity_bids(problem, decisions).items(), problem.state.first_period
    return [trade for name, mw in offers for trade in trades_of(name, mw, np.full(len(mw), np.nan), first)]


def offered_steps(problem: Problem, decisions: Decisions) -> Steps | None:
    """The priced steps, if these are bids in a reserve product's own auction."""
    return next((Steps.among(product.label, decisions) for product in problem.reserve_auction), None)


def awarded_steps(
    problem: Problem, decisions: Decisions, product: Offered, prices: Floats, bought_mw: Floats
) -> list[Trade]:
    """The awards at the product's published prices, one for every period, of which some may be zero.

    A block gets the steps that its mean price reaches, up to what the operator bought in all of its periods.
    """
    steps, block = Steps.among(product.label, decisions), product.blocks(problem.calendar)
    assert steps is not None
    starts = np.flatnonzero(np.diff(block, prepend=-1))
    bought = np.minimum.reduceat(bought_mw, starts)[block]
    # Where nothing was bought, no price need exist.
    prices = np.where(bought > 0, prices, np.nan_to_num(prices))
    accepted = steps.accepted_mw((np.add.reduceat(prices, starts) / np.bincount(block))[block])
    awarded = np.where(
        accepted <= bought, accepted, product.whole_mw(np.minimum(bought, accepted), problem.tolerance_mw)
    )
    return trades_of(product.name, awarded.round(12), prices)


def awards(case: Case, trades: Sequence[Trade]) -> dict[str, Floats]:
    """The reserve offers that these trades fix, as decisions taken."""
    offer_of = {name: offer for part in case.parts() for name, offer in part.capacity_markets().items()}
    taken: dict[str, Floats] = {}
    for period, market, volume_mw, _ in (trade for trade in trades if trade.market in offer_of):
        offer = taken.setdefault(offer_of[market], np.zeros((1, case.delivery.calendar().periods)))
        offer[0, period - 1] += volume_mw
    return taken


def standing(problem: Problem, decisions: Decisions) -> dict[str, Floats]:
    """The gate's decisions that outlast its auction: contracts, commitments and reserve."""
    if problem.reserve_auction:
        # All but its steps is only a plan, and the awards are trades.
        return {}
    bids = tuple(f"{part.label}." for part in (problem.market, *problem.case.reserve_auctions()))
    return {
        name: each.values
        for name, each in decisions.items()
        if each.stage == Stage.GATE and not name.startswith(bids)
    }
