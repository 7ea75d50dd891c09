"""Estimate what a solution's bids earn period by period, on fresh days or on the case's own scenarios."""

import numpy as np

from windbid.arrays import Floats
from windbid.errors import InfeasibleError, InputError
from windbid.models.case.true_distribution import true_distribution
from windbid.models.day.simple_plant import is_simple
from windbid.models.formulation.links import links_periods
from windbid.models.markets.clearing import cleared_volumes_mw
from windbid.models.problem import Problem
from windbid.runners.operated import Operated
from windbid.runners.simulation.many_days import Days, cleared_day, operated_profits, scenario_days
from windbid.runners.solution import Solution
from windbid.runners.valuation.estimates import sample_mean
from windbid.uncertainty.distribution import Distribution, Sample
from windbid.uncertainty.stages import Stage

DAYS = 200
# Time is foreseen and not measured, so that a case has the figure on every machine or on none.
_QUICK_SECONDS = 0.7
_FEWEST_PRICES, _MOST_PRICES = 10, 100
_MOST_SCENARIOS = 20_000
_CONTROL_DAYS = 2000


class _Effort:
    """Rough seconds on one core: for each path of the auction's prices, and for each day under it."""

    def __init__(self, solution: Solution) -> None:
        problem = solution.problem
        first = {name: paths[0] for name, paths in scenario_days(problem, np.array([0])).items()}
        day = cleared_day(problem, solution.decisions, first)
        delivery, periods = day.at_delivery(), problem.calendar.periods
        self.is_linked = bool(day.outlook.series(Stage.DELIVERY)) and links_periods(delivery)
        one_solve = 0.01 + 1e-4 * periods * len(problem.case.assets())
        has_intraday = any(each.stage == Stage.INTRADAY for each in solution.decisions.values())
        self.a_price = 0.006 + has_intraday * 5 * one_solve
        if is_simple(delivery):
            self.a_price, self.a_day = self.a_price + 5e-4 * periods, 4e-6 * periods
        else:
            self.a_day = self.a_price + one_solve * (0.4 * periods if self.is_linked else 1.0)

    def seconds(self, prices: int, days: int) -> float:
        return prices * self.a_price + days * self.a_day


def operated_profit(solution: Solution, days: int | None = None) -> Operated | None:
    """Over so many `days`. Without them it takes under a second, and is None where that is too little."""
    problem = solution.problem
    if problem.market.market_name != problem.state.auction or (
        days is None and len(problem.tree) > _MOST_SCENARIOS
    ):
        return None
    try:
        effort = _Effort(solution)
    except InfeasibleError:
        return None
    budget = _QUICK_SECONDS if days is None else np.inf
    if any(factor.generated for factor in problem.tree.factors):
        has_prices = problem.tree.node_count(Stage.INTRADAY) > 1 or any(
            factor.generated and factor.stage == Stage.INTRADAY for factor in problem.tree.factors
        )
        count = days or DAYS
        prices = min(count, _MOST_PRICES if days is None else count) if has_prices else 1
        while prices > _FEWEST_PRICES and effort.seconds(prices, count) > budget:
            prices -= 1
        if effort.seconds(prices, count) > budget:
            return None
        try:
            return _on_fresh_days(solution, true_distribution(problem), prices, count // prices)
        except InputError:
            pass  # Some cases have no distribution to draw from, and their own scenarios stand in.
    if not effort.is_linked:
        return Operated(solution.settlement.expected_profit, 0.0, len(problem.tree), is_fresh=False)
    nodes = [problem.tree.node_count(stage) for stage in (Stage.INTRADAY, Stage.DELIVERY)]
    if effort.seconds(*nodes) > budget:
        return None
    return on_own_scenarios(solution, days or nodes[1])[0]


def on_own_scenarios(solution: Solution, most_days: int) -> tuple[Operated, Floats | None]:
    """The estimate and, if every scenario could be run, each one's profit.

    A large tree is sampled. Each sampled scenario is then paired with the model's own profit in it.
    """
    problem, model = solution.problem, solution.settlement
    tree, effort = problem.tree, _Effort(solution)
    if not effort.is_linked:
        return Operated(model.expected_profit, 0.0, len(tree), is_fresh=False), model.profit
    is_whole = tree.node_count(Stage.DELIVERY) <= most_days or effort.a_day * len(tree) < 2
    rows = np.arange(len(tree))
    if not is_whole:
        rows = np.random.default_rng(0).choice(rows, most_days, p=tree.probability)
    profits = operated_profits(problem, solution.decisions, scenario_days(problem, rows), len(rows))
    is_met = ~np.isnan(profits)
    lost, unmet = (model.profit[rows] - profits)[is_met], int((~is_met).sum())
    if is_whole and is_met.any():
        mean = float(np.average(profits[is_met], weights=tree.probability[is_met]))
        return Operated(mean, 0.0, len(rows), False, unmet), None if unmet else profits
    loss = sample_mean(lost)
    return Operated(model.expected_profit - loss.value, loss.high - loss.value, len(rows), False, unmet), None


def _on_fresh_days(solution: Solution, distribution: Distribution, prices: int, each: int) -> Operated:
    """Days under one path of prices share its value function, and count as one in the interval.

    The profit is estimated as the day's plain revenue, whose mean comes from many more days, plus the rest.
    That leaves out most of the noise that prices and weather bring.
    """
    problem, rng = solution.problem, np.random.default_rng(0)
    top = distribution.grown((), (prices,), rng)
    sample = distribution.grown(top, (each, 1), rng)
    days, weights = _days_of(sample, problem)
    profits = operated_profits(problem, solution.decisions, days, len(weights))
    is_met = ~np.isnan(profits)
    control, control_mean, control_error = np.zeros(len(weights)), 0.0, 0.0
    if is_met.all() and not any(spec.draws_under_each_parent for spec in problem.case.uncertainty.values()):
        shape = (_CONTROL_DAYS, 1, 1) if prices > 1 else (1, _CONTROL_DAYS, 1)
        many, chances = _days_of(distribution.grown((), shape, rng), problem)
        control, revenue = _revenue(solution, days, len(weights)), _revenue(solution, many, len(chances))
        control_mean = float(chances @ revenue)
        control_error = 1.96 * float(np.sqrt(np.square(chances * (revenue - control_mean)).sum()))
    rest, weights = (profits - control)[is_met], weights[is_met] / (weights[is_met].sum() or 1.0)
    cluster = sample[1].parent[sample[2].parent] if len(sample[0]) > 1 else sample[2].parent
    mean = float(weights @ rest) if is_met.any() else np.nan
    shares = np.bincount(np.unique(cluster[is_met], return_inverse=True)[1], weights * (rest - mean))
    spread = sample_mean(shares.astype(float) * len(shares))
    error = float(np.hypot(np.nan_to_num(spread.high - spread.value), control_error))
    return Operated(mean + control_mean, error, len(profits), True, int((~is_met).sum()))


def _days_of(sample: Sample, problem: Problem) -> tuple[Days, Floats]:
    """A sampled tree's scenarios, and their probabilities."""
    first, second, last = sample
    weights = last.probability * (second.probability * first.probability[second.parent])[last.parent]
    return {name: paths[:, problem.calendar.skipped :] for name, paths in last.series.items()}, weights


def _revenue(solution: Solution, days: Days, count: int) -> Floats:
    """What the bids sell, and the weather's surprise, at each day's prices."""
    problem, named = solution.problem, solution.problem.market.price
    prices = days[named] if isinstance(named, str) else np.tile(problem.by_period(named), (count, 1))
    volume = cleared_volumes_mw(problem, solution.decisions, prices)
    for farm in (asset for asset in problem.case.assets() if asset.uncertain_injection(problem) is not None):
        if isinstance(name := getattr(farm, "output", None), str):
            volume = volume + (days[name] - problem.paths(name).mean(problem.tree.probability)) * (prices > 0)
    revenue: Floats = (prices * volume).sum(axis=1) * problem.calendar.period_hours
    return revenue
