"""The offer as it goes to the exchange, made safe for prices that no scenario had."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from windbid.arrays import Floats
from windbid.models.ledger import Decisions
from windbid.models.markets.bidding import PRICE_TICK, on_tick, running_mw
from windbid.models.markets.group import Group

if TYPE_CHECKING:
    from windbid.models.problem import Problem

Curve = tuple[Floats, Floats]
"""Rising prices, and the volume at each."""


def offer_curves(problem: Problem, decisions: Decisions) -> list[Curve]:
    """One curve a period. At every scenario's price it clears the solved volume."""
    market = problem.market
    scenario_prices = problem.paths(market.price).table
    group = Group.among(market.label, decisions)
    # A break-even step withdraws all that a farm has sold, so earlier trades are added here for now.
    lower, upper, besides = market.curve_range_mw(problem, group)
    lower, upper = lower + besides, upper + besides
    for part in problem.case.parts():
        lower = np.maximum(lower, part.claim_on_sale(decisions)[0])
    curves = []
    for t, prices in enumerate(market.grid(problem).by_period):
        volumes = np.maximum.accumulate(decisions[f"{market.label}.curve_mw"].values[: len(prices), t])
        decided = _in_use(prices, scenario_prices[:, t])
        curve = prices[decided], volumes[decided] + besides[t]
        curve = _with_steps(curve, problem, t, lower[t], upper[t])
        if market.points is None:
            curve = _step_below_scenarios(curve, problem, t, lower[t], group is None)
        all_prices = np.union1d(prices, curve[0])
        curves.append((all_prices, np.interp(all_prices, *curve) - besides[t]))
    return curves


def has_curve(problem: Problem, decisions: Decisions) -> bool:
    """Beside an exclusive group, a curve that trades nothing is not sent."""
    if problem.market.offer != "exclusive":
        return problem.market.offer == "curve"
    return any(np.abs(mw).max() > problem.tolerance_mw for _, mw in offer_curves(problem, decisions))


def _in_use(prices: Floats, scenario_prices: Floats) -> NDArray[np.intp]:
    """The points that some scenario's volume depends on. The solver leaves the others anywhere."""
    position = np.interp(scenario_prices, prices, np.arange(len(prices)))
    return np.union1d(np.floor(position), np.ceil(position)).astype(np.intp)


def _with_steps(curve: Curve, problem: Problem, t: int, lower: float, upper: float) -> Curve:
    """Add points so that each farm is offered from its break-even price, and not below it."""
    farms = [(each.price[t], each.capacity_mw[t], each.expected_mw[t]) for each in problem.break_evens]
    stops, capacity, expected = np.reshape(farms, (-1, 3)).T
    stops = on_tick(stops)
    levels = np.unique(stops[np.isfinite(stops)])
    # From the solved points outwards, so that each step builds on the one before.
    for price in (*levels[levels <= curve[0][0]][::-1], *levels[levels > curve[0][0]]):
        prices, volumes = curve
        below, above = volumes[prices < price], volumes[prices >= price]
        own, running = stops == price, stops <= price
        if not len(above):
            at_price, just_below = min(below[-1] + expected[own].sum(), upper), below[-1]
        elif len(below):
            at_price = above[0] if price in prices else min(above[0], below[-1] + capacity[own].sum())
            just_below = below[-1]
        else:
            # Take its share of the farms' sale out, but never turn a sale into a purchase.
            weights = expected if expected[running].any() else capacity
            share = weights[own].sum() / (weights[running].sum() or 1.0)
            at_price = above[0]
            just_below = max(at_price - share * np.clip(at_price, 0.0, capacity[running].sum()), lower)
        if at_price - just_below > 1e-6 * (capacity[own].sum() or problem.size_mw):
            curve = _with_step(curve, price, just_below, at_price)
    return curve


def _with_step(curve: Curve, price: float, just_below_mw: float, at_price_mw: float) -> Curve:
    prices, volumes = curve
    just_below = round(price - PRICE_TICK, 2)
    points = {price: at_price_mw}
    if not ((just_below < prices) & (prices < price)).any():
        points[just_below] = just_below_mw
    ordered = np.array(sorted((points | dict(zip(prices, volumes, strict=True))).items()))
    return ordered[:, 0], ordered[:, 1]


def _step_below_scenarios(curve: Curve, problem: Problem, t: int, lower: float, with_shifting: bool) -> Curve:
    """Add a point below the lowest scenario price, at which farms that would rather stop sell nothing.

    A scenario may sell below a farm's break-even price, to buy back for less. No lower price should do so.
    """
    prices, volumes = curve
    most = max(running_mw(problem, np.full(problem.calendar.periods, prices[0]), with_shifting)[t], lower)
    if volumes[0] - most <= 1e-6 * abs(volumes[0]) + 1e-9:
        return curve
    return np.insert(prices, 0, prices[0] - PRICE_TICK), np.insert(volumes, 0, most)
