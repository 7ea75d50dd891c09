"""The ways of bidding that a backtest compares, each run through every auction of the day."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from windbid.arrays import Floats
from windbid.errors import InfeasibleError
from windbid.models.audit import audit, settle
from windbid.models.case.schema import Case
from windbid.models.day.auctions import from_period, without_stand_in
from windbid.models.day.state import Trade
from windbid.models.markets.auction import Auction
from windbid.models.markets.clearing import cleared_trades, standing
from windbid.models.part import Asset
from windbid.models.problem import Problem
from windbid.runners.certainty import as_certain, expected_values, filled, in_balance
from windbid.runners.simulation.actuals import late_series
from windbid.runners.simulation.simulator import Operation, Simulator
from windbid.runners.solution import Solution, SolveOptions
from windbid.runners.solve import solve_problem

Levels = Mapping[str, Mapping[str, Any]]
"""For each part's label, the keys that say where it starts."""


@dataclass(frozen=True, eq=False)
class Day:
    """What every strategy of a day shares."""

    auctions: list[Problem]
    """Each auction that was held, with the scenarios that could be made at its close."""
    forecasts: Mapping[str, Mapping[str, Floats]]
    """By auction, the point forecasts."""
    actual: Mapping[str, Floats]
    options: SolveOptions
    notes: list[str]

    def with_each(self, change: Callable[[Problem], Problem]) -> "Day":
        return replace(self, auctions=[change(problem) for problem in self.auctions])


@dataclass(frozen=True, eq=False)
class StrategyRun:
    bids: list[Solution]
    """For each auction that it traded in."""
    operation: Operation

    @property
    def gate(self) -> Solution:
        return self.bids[0]


def trade_day(day: Day, bid: Callable[[Problem], Solution], gate: Solution | None = None) -> StrategyRun:
    """Bid, clear and deliver in the order of the clock. `gate` holds day-ahead bids that are made already."""
    simulator = Simulator(day.actual, knows_imbalance_price=False)
    solutions: list[Solution] = []
    for problem in day.auctions:
        market, case = problem.market, without_stand_in(problem.case, problem.case.auctions())
        if not isinstance(market, Auction):
            solution = gate or bid(problem)
        else:
            first_period = market.first_period(problem.calendar)
            simulator.deliver(first_period - 1)
            now = problem.at(trades=simulator.state.trades, taken=simulator.state.taken)
            if first_period > 1:
                now = from_period(starting_at(now, levels_after(simulator, first_period - 1)), first_period)
            try:
                solution = bid(now)
            except InfeasibleError as error:
                day.notes.append(f"{market.label} is skipped, since no bid meets the limits: {error}")
                continue
        traded = problem if case is problem.case else replace(problem, case=case)
        simulator.clear(traded, solution.decisions, solution.problem, late_series(problem))
        solutions.append(solution)
    return StrategyRun(solutions, simulator.finish())


def levels_after(run: Simulator | Operation, periods: int) -> Levels:
    """Where each part stands after that many periods. Later ones are only planned, so are not audited."""
    problem, decisions = run.so_far() if isinstance(run, Simulator) else (run.problem, run.decisions)
    ledger = settle(problem, decisions, np.array([0]), check=False)
    levels = {part.label: part.end_state(problem, ledger.of(part), periods) for part in problem.case.parts()}
    return {label: keys for label, keys in levels.items() if keys}


def with_levels(case: Case, levels: Levels) -> Case:
    return case.with_tables(lambda x: x.model_copy(update=levels[x.label]) if x.label in levels else x)


def starting_at(problem: Problem, levels: Levels) -> Problem:
    return replace(problem, case=with_levels(problem.case, levels)) if levels else problem


def stochastic(day: Day) -> StrategyRun:
    return trade_day(day, lambda problem: solve_problem(problem, day.options))


def point_forecast(day: Day, gate: Solution | None = None) -> StrategyRun:
    """Bid as if the forecasts, and the other series' means, were sure; run the day as `stochastic` does."""
    return trade_day(day.with_each(for_one_scenario), lambda problem: point_bids(day, problem), gate)


def point_bids(day: Day, problem: Problem) -> Solution:
    forecasts = {
        key: x[problem.calendar.skipped :] for key, x in day.forecasts[problem.state.auction].items()
    }
    sure = as_certain(problem, expected_values(problem) | forecasts)
    whole = sure.case.with_tables(lambda part: part.without_stopping() if isinstance(part, Asset) else part)
    unstopped = replace(sure, case=whole)
    # The whole forecast may not fit through the connection.
    fits = not any(fault for part in whole.parts() for fault in part.data_faults(unstopped))
    return _solve_in_balance(unstopped if fits else sure, sure, day.options)


def perfect_foresight(day: Day) -> StrategyRun:
    """Knows the day, and each auction's prices when it bids there. It bets on no later price."""
    bids: list[Solution] = []
    trades, taken = tuple[Trade, ...](), dict[str, Floats]()
    for problem in day.auctions:
        actual = filled(day.actual, expected_values(problem))
        known = as_certain(for_one_scenario(problem), actual).at(trades=trades, taken=taken)
        bids.append(_solve_in_balance(known, known, day.options))
        decisions = bids[-1].decisions
        trades += tuple(cleared_trades(known, decisions, known.by_period(known.market.price)))
        taken = standing(known, decisions)
    return StrategyRun(bids, Operation(known, decisions, audit(known, decisions)))


def for_one_scenario(problem: Problem) -> Problem:
    return replace(problem, case=problem.case.with_tables(lambda part: part.for_one_scenario()))


def _solve_in_balance(first_choice: Problem, fallback: Problem, options: SolveOptions) -> Solution:
    options = SolveOptions(
        method="ef",
        gap=None if options.method == "ph" else options.gap,
        time_limit_seconds=options.time_limit_seconds,
        solver=options.solver,
        solver_options=options.solver_options,
    )
    return in_balance(fallback, lambda balanced: solve_problem(balanced, options), first_choice)
