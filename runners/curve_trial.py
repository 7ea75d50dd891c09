"""Try a curve against a safer offer, on prices that it was not fitted to."""

from dataclasses import replace

import numpy as np

from windbid.arrays import Floats
from windbid.errors import InfeasibleError, InputError
from windbid.models.case.true_distribution import true_distribution
from windbid.models.day.simple_plant import SimplePlant
from windbid.models.day.state import State
from windbid.models.markets.bidding import on_tick
from windbid.models.markets.clearing import cleared_volumes_mw
from windbid.models.problem import Problem
from windbid.runners.certainty import expected_values
from windbid.runners.dispatch.outlook import SAMPLES, Outlook
from windbid.runners.dispatch.payoff import Payoff
from windbid.runners.dispatch.value_function import ValueFunction
from windbid.runners.simulation.simulator import Simulator
from windbid.runners.solution import Solution, SolveOptions
from windbid.runners.solve import solve_problem
from windbid.uncertainty.factor import Factor
from windbid.uncertainty.stages import Stage
from windbid.uncertainty.tree import Tree

Days = dict[str, Floats]
"""Every series, as days × periods."""

# A plant with more than farms and stores is tried by its model, at two solves a day.
_DAYS_BY_MODEL = 24
# Samples before reduction count as fresh if the tree kept at most this share of them.
_MOST_KEPT = 0.25


def with_safer_offer(problem: Problem) -> Problem:
    """Its curve is level, apart from a step at each farm's break-even price."""
    stops = np.array([each.price for each in problem.break_evens])
    point = float(on_tick(stops[np.isfinite(stops)].max())) if np.isfinite(stops).any() else 0.0
    market = problem.market
    level = market.model_copy(update={"points": [point]})
    return replace(problem, case=problem.case.with_tables(lambda part: level if part is market else part))


def verdict(curve: Solution) -> tuple[bool, str]:
    """Whether the curve earns more than the safer offer by over a standard error, and a note that says so."""
    problem, label = curve.problem, curve.problem.market.label
    if (prices := _fresh_prices(problem)) is None:
        return (
            True,
            f"{label}: no fresh prices to try the curve on; give its factor more `samples` than `keep`",
        )
    # A level offer needs only the mean price, so for the trial it is found on a small tree.
    outlook = Outlook(problem, expected_values(problem))
    try:
        safer = solve_problem(
            with_safer_offer(replace(problem, tree=outlook.tree(0, 0))), SolveOptions("ef", gap=1e-3)
        )
    except InfeasibleError:
        return True, f"{label}: the curve may not be deliverable, and no safer offer was found"
    days = _days(problem, outlook, prices)
    is_plain = all(
        x.can_stop or x.forced_injection(problem) or x.storage(problem) for x in problem.case.assets()
    )
    ours, theirs = ((_by_value if is_plain else _by_model)(problem, bids, days) for bids in (curve, safer))
    gains = (ours - theirs)[~np.isnan(theirs)]
    if len(gains) < 2 and not np.isnan(ours).any():
        return True, f"the curve stands in {label}: the safer offer could not be met on fresh price paths"
    tried = f"on {len(ours)} fresh price paths, counting what cannot be delivered, the curve"
    if np.isnan(gains).any() or len(gains) < 2:
        found, is_kept = "could not always be met", False
    else:
        gain, error = float(gains.mean()), float(gains.std(ddof=1) / np.sqrt(len(gains)))
        found, is_kept = f"earns {gain:+,.2f} ± {error:,.2f} against one schedule for storage", gain > error
    if is_kept:
        return True, f"the curve stands in {label}: {tried} {found}"
    advice = "give `points` to bid a curve all the same"
    return False, f"a safer offer takes the curve's place in {label}: {tried} {found}; {advice}"


def _fresh_prices(problem: Problem) -> Days | None:
    """Equally likely paths of the series that the auction reveals; None if the tree holds all there are."""
    factor, skipped = problem.tree.factor_of[str(problem.market.price)], problem.calendar.skipped
    if factor.unreduced_probability is not None and not np.ptp(factor.unreduced_probability):
        is_random = problem.case.uncertainty[factor.name.removesuffix(" (published)")].is_random
        if len(factor) <= _MOST_KEPT * len(factor.unreduced_probability) or not is_random:
            return {name: paths[:SAMPLES, skipped:] for name, paths in factor.unreduced.items()}
    try:
        distribution = true_distribution(problem)
    except InputError:
        return None
    if distribution.width(Stage.INTRADAY) <= problem.tree.node_count(Stage.INTRADAY):
        return None
    [nodes] = distribution.grown((), (SAMPLES,), np.random.default_rng(0))
    return {name: paths[:, skipped:] for name, paths in nodes.series.items()}


def _days(problem: Problem, outlook: Outlook, prices: Days) -> Days:
    """Those prices, each with a sample of the weather. Other series are at their means or follow a base."""
    count, means = len(next(iter(prices.values()))), expected_values(problem)
    days = {name: np.tile(mean, (count, 1)) for name, mean in means.items()}
    days |= {name: paths[np.arange(count) * SAMPLES // count] for name, paths in outlook.samples.items()}
    for factor in problem.tree.factors:
        days |= {name: prices[name] for name in factor.series if name in prices}
        for name, base in factor.relative_to.items():
            if name not in prices and name not in outlook.samples:
                days[name] = means[name] + days[base] - means[base]
    return days


def _by_value(problem: Problem, bids: Solution, days: Days) -> Floats:
    """What each day earns when the stores, taken as one, make the best of what was cleared."""
    count, market = len(next(iter(days.values()))), problem.market
    every = Factor("days", "day_ahead", tuple(map(str, range(count))), np.full(count, 1 / count), days)
    standing = {name: x.values for name, x in bids.decisions.items() if x.stage == Stage.GATE}
    tried = replace(problem, tree=Tree([every])).at(taken=standing)
    plant, prices = SimplePlant(tried), days[str(market.price)]
    volume = cleared_volumes_mw(bids.problem, bids.decisions, prices).T
    conditions = replace(
        plant.conditions,
        position_mw=plant.conditions.position_mw + volume,
        # What is not delivered earns nothing, even where imbalance is cheaper than the auction.
        surplus_price=np.minimum(plant.conditions.surplus_price, prices.T),
        shortfall_price=np.maximum(plant.conditions.shortfall_price, prices.T),
    )
    payoff = Payoff(plant, conditions, problem.miss_price)
    earned = payoff.earned(slice(None), payoff.corners_mw)
    run = ValueFunction(plant.store, plant.hours, payoff.corners_mw, earned, problem.miss_price).at_start
    fee = tried.paths(market.fee).at(np.arange(count)).T
    traded = ((prices.T - market.impact * volume) * volume - fee * np.abs(volume)).sum(axis=0) * plant.hours
    # `SimplePlant` leaves out what reserve earns, so that counts at its expected value.
    reserves = [part.label for part in problem.case.parts() if part.capacity_markets()]
    held = sum(float(bids.settlement.expected_by_period.get(label, np.zeros(1)).sum()) for label in reserves)
    profit: Floats = traded + run + held
    return profit


def _by_model(problem: Problem, bids: Solution, days: Days) -> Floats:
    """The same by the plant's own model, for the first of the days; NaN where the bids cannot be met."""
    profits = np.full(min(_DAYS_BY_MODEL, len(next(iter(days.values())))), np.nan)
    start = State(
        **{key: getattr(problem.state, key) for key in ("first_period", "trades", "taken", "levels")}
    )
    for k in range(len(profits)):
        day = Simulator(
            {name: paths[k] for name, paths in days.items()}, knows_imbalance_price=False, state=start
        )
        day.clear(problem, bids.decisions, bids.problem)
        try:
            settlement = day.finish(at_once=True).settlement
        except InfeasibleError:
            continue
        profits[k] = settlement.expected_profit - settlement.penalty
    return profits
