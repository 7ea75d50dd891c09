"""The references that a backtest sets beside windbid's own bids."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from windbid.arrays import Floats
from windbid.errors import InfeasibleError
from windbid.models.audit import settle
from windbid.models.day.awards import with_results_known
from windbid.models.day.state import DAY_AHEAD
from windbid.models.part import Asset, Part
from windbid.models.problem import Problem
from windbid.runners.certainty import as_certain, expected_values, filled, in_balance
from windbid.runners.policy import OpenAuction, Policy
from windbid.runners.solution import Solution, SolveOptions
from windbid.runners.solve import solve_problem
from windbid.runners.trading_day import with_assets

_SOLD = "day_ahead.sold_mw"


class PointForecast(Policy):
    """Bids as if the forecasts, and the other series' means, were sure."""

    NAME: ClassVar[str] = "point_forecast"

    def view(self, problem: Problem) -> Problem:
        return replace(problem, case=problem.case.with_tables(lambda part: part.for_one_scenario()))

    def bid(self, auction: OpenAuction) -> Solution:
        sure = as_certain(auction.problem, auction.forecasts)
        whole = sure.case.with_tables(lambda x: x.without_stopping() if isinstance(x, Asset) else x)
        unstopped = replace(sure, case=whole)
        # The whole forecast may not fit through the connection.
        fits = not any(fault for part in whole.parts() for fault in part.data_faults(unstopped))
        return _solve_in_balance(unstopped if fits else sure, sure, auction.options)


class CurtailedForecast(PointForecast):
    """The same, with each farm's part as a price step at its break-even price, below which it stops.

    It is given the day-ahead price only to clear those steps, as the exchange would.
    """

    NAME: ClassVar[str] = "curtailed_forecast"

    def __init__(self, day_ahead: Problem, actual: Mapping[str, Floats]) -> None:
        named = day_ahead.market.price
        price = actual[named] if isinstance(named, str) else day_ahead.by_period(named)
        self._farms = {asset.label: asset for asset in day_ahead.case.assets() if asset.can_stop}
        self._runs = {label: price >= x.break_even(day_ahead).price for label, x in self._farms.items()}

    @property
    def ever_stops(self) -> bool:
        """Otherwise it is the point forecast."""
        return not all(runs.all() for runs in self._runs.values())

    def view(self, problem: Problem) -> Problem:
        def stopped(part: Part) -> Part:
            if isinstance(part, Asset) and part.label in self._runs:
                return part.stopped(problem, self._runs[part.label].astype(float))
            return part

        return super().view(replace(problem, case=problem.case.with_tables(stopped)))

    def bid(self, auction: OpenAuction) -> Solution:
        if auction.name != DAY_AHEAD:
            return super().bid(auction)
        problem = replace(auction.problem, case=with_assets(auction.problem.case, self._farms))
        gate = super().bid(replace(auction, problem=problem))
        plan = settle(gate.problem, gate.decisions, np.array([0])).injected
        unsold = sum(plan[label] * ~runs for label, runs in self._runs.items())
        sold = (gate.decisions[_SOLD].values - unsold).clip(*problem.case.day_ahead.range_mw(problem))
        return replace(gate, decisions={**gate.decisions, _SOLD: replace(gate.decisions[_SOLD], values=sold)})


class PerfectForesight(Policy):
    """Knows the day, and sells it day-ahead. It bets on no intraday price and no imbalance price."""

    NAME: ClassVar[str] = "perfect_foresight"
    SEES_THE_DAY: ClassVar[bool] = True

    def __init__(self, actual: Mapping[str, Floats]) -> None:
        self._actual = actual

    def view(self, problem: Problem) -> Problem:
        problem = with_results_known(problem, self._actual)
        return as_certain(PointForecast().view(problem), filled(self._actual, expected_values(problem)))

    def bid(self, auction: OpenAuction) -> Solution:
        return _solve_in_balance(auction.problem, auction.problem, auction.options)


def _solve_in_balance(first_choice: Problem, fallback: Problem, options: SolveOptions) -> Solution:
    options = SolveOptions(
        method="ef",
        gap=None if options.method in ("ph", "benders") else options.gap,
        time_limit_seconds=options.time_limit_seconds,
        solver=options.solver,
        solver_options=options.solver_options,
    )
    try:
        return in_balance(fallback, lambda balanced: solve_problem(balanced, options), first_choice)
    except InfeasibleError:
        # One path of the weather may leave a soft limit out of reach, and the day must not be lost for that.
        # Levels that are stated as a fact let such limits be missed.
        stated = fallback.at(
            levels={x.label: {} for x in fallback.case.assets()} | dict(fallback.state.levels)
        )
        return in_balance(stated, lambda balanced: solve_problem(balanced, options))
