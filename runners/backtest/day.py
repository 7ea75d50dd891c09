"""One day of a backtest: bid from what the gate knew, run the day, and settle on what happened.

Unless levels are carried, every day starts from the case's initial state, so that none depends on another.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from windbid.errors import Fault, InfeasibleError, MissingDataError
from windbid.models.case.loading import prepare, series_limits
from windbid.models.case.schema import Case
from windbid.models.day.auctions import published_prices, without_stand_in
from windbid.models.day.state import State
from windbid.runners.backtest import strategies
from windbid.runners.backtest.accounts import accounts
from windbid.runners.backtest.curtailed import curtailed_forecast
from windbid.runners.backtest.strategies import Day, Levels, StrategyRun, levels_after, starting_at
from windbid.runners.certainty import expected_values, filled
from windbid.runners.simulation.actuals import measured_series
from windbid.runners.solution import SolveOptions
from windbid.series.source import SeriesSource
from windbid.uncertainty.actuals import actual_values, point_forecasts
from windbid.uncertainty.stages import Stage


def backtest_faults(case: Case, carry: bool = False) -> Iterator[Fault]:
    """What would make a backtest's profit a fiction."""
    recorded = _with_history(case)
    forecast = {
        key
        for spec in case.uncertainty.values()
        for key, one in spec.series.items()
        if one.forecast or one.quantiles
    }
    for part, item in case.inputs(*(auction.name for auction in case.auction)):
        is_measured = item.needed_by == Stage.INTRADAY and item.unit == "MW"
        if is_measured and isinstance(item.value, str) and item.value in recorded & forecast:
            message = (
                f"`{item.value}` is measured during the day, and decisions would see all of it the day "
                "before; give its forecast here, as a column of a file"
            )
            yield part.fault(item.key, message)
        is_essential = part in case.auctions() or item.lower > -np.inf
        if isinstance(item.value, str) and item.value not in recorded and is_essential:
            message = f"`{item.value}` needs a `file` and `column` of history, for a backtest to settle on"
            yield part.fault(item.key, message)
    for part in () if carry else case.parts():
        yield from part.restart_faults()


def backtest_warnings(case: Case, carry: bool = False) -> Iterator[str]:
    recorded = _with_history(case)
    early = {
        key
        for spec in case.uncertainty.values()
        for key in spec.series
        if spec.revealed not in ("delivery", "settlement")
    }
    for part, item in case.inputs(*(auction.name for auction in case.auction)):
        if isinstance(item.value, str) and item.value in early & recorded and item.unit == "MW":
            if item.needed_by == Stage.INTRADAY:
                yield f"{part.label}.{item.key} is taken to be published the day before, for the whole day"
            else:
                yield (
                    f"`{item.value}` shares a factor with an auction's price, so the bids assume that it "
                    "is known by then. The days are run without seeing it ahead; give it a factor of its "
                    'own with revealed = "delivery"'
                )
        if isinstance(item.value, SeriesSource):
            yield f"{part.label}.{item.key} is a column of a file, so the bids know its values for the day"
        elif isinstance(item.value, str) and item.value not in recorded:
            yield f"`{item.value}` has no history, so days are settled on its expected value"
    for part in () if carry else case.parts():
        yield from part.restart_warnings()


def _with_history(case: Case) -> set[str]:
    return {
        name for spec in case.uncertainty.values() for name, one in spec.series.items() if one.has_history
    }


def run_day(case: Case, options: SolveOptions, carried: Mapping[str, Levels] | None = None) -> dict[str, Any]:
    """Each strategy's accounts, as plain data. A day without data is a MissingDataError.

    `carried` holds the levels that each strategy starts from, and the record's `levels` where it ends.
    """
    runs = run_strategies(day := prepare_day(case, options), carried or {})
    record = {
        "status": "settled",
        "strategies": {name: accounts(run, carried is not None) for name, run in runs.items()},
        "warnings": list(
            dict.fromkeys([*(x for problem in day.auctions for x in problem.notes), *day.notes])
        ),
    }
    if carried is not None:
        periods = day.auctions[0].calendar.periods
        record["levels"] = {name: levels_after(run.operation, periods) for name, run in runs.items()}
    return record


def prepare_day(case: Case, options: SolveOptions) -> Day:
    """An auction is left out if its prices, or the history to forecast them from, are missing."""
    notes: list[str] = []
    calendar, limits = case.delivery.calendar(), series_limits(case)
    later = {auction.price for auction in case.auction if isinstance(auction.price, str)}
    always = {
        item.value
        for _, item in without_stand_in(case, case.auctions()).inputs()
        if isinstance(item.value, str)
    }
    actual = actual_values(case.uncertainty, calendar, case.folder, limits, notes, later - always)
    auctions = [prepare(case)]
    for market in case.auctions()[1:]:
        prices = published_prices(case, market, notes)
        if np.isnan(prices[market.window(calendar)]).any():
            notes.append(f"{market.label} is skipped, since its prices are missing")
            continue
        try:
            auctions.append(prepare(case, state=State(market.market_name)))
        except MissingDataError as error:
            notes.append(f"{market.label} is skipped, for lack of data: {error}")
            continue
        if isinstance(market.price, str):
            actual[market.price] = prices
    actual |= filled(actual, expected_values(auctions[0]))
    forecasts = {
        problem.state.auction: point_forecasts(case.uncertainty, problem.calendar, case.folder, limits)
        for problem in auctions
    }
    return Day(auctions, forecasts, actual, options, notes)


def run_strategies(day: Day, carried: Mapping[str, Levels]) -> dict[str, StrategyRun]:
    runs: dict[str, StrategyRun] = {}

    def curtailed(own: Day) -> StrategyRun:
        is_alike = carried.get("point_forecast") == carried.get("curtailed_forecast")
        point = runs["point_forecast"] if is_alike else None
        try:
            return curtailed_forecast(own, point)
        except InfeasibleError:
            day.notes.append("the case's limits allow no stop, so `curtailed_forecast` is `point_forecast`")
            return point or strategies.point_forecast(own)

    plays: dict[str, Callable[[Day], StrategyRun]] = {
        "stochastic": strategies.stochastic,
        "point_forecast": strategies.point_forecast,
        "curtailed_forecast": curtailed,
        "perfect_foresight": strategies.perfect_foresight,
    }
    for name, play in plays.items():
        try:
            runs[name] = play(day.with_each(partial(starting_at, levels=carried.get(name, {}))))
        except InfeasibleError as error:
            raise InfeasibleError(f"{name}: {error}") from None
    return runs


def _holding(case: Case, series: Collection[str]) -> list[str]:
    return [name for name, spec in case.uncertainty.items() if spec.series.keys() & set(series)]


def brought_up_to_date(record: Mapping[str, Any], case: Case) -> dict[str, Any] | None:
    """A stored day, with the reference that the first release lacked; None if it must be run again for it."""
    if record["status"] != "settled" or "curtailed_forecast" in record["strategies"]:
        return dict(record)
    if any(case.uncertainty[name].revealed == "day_ahead" for name in _holding(case, measured_series(case))):
        # The first release let its decisions see the whole day's measurements.
        return None
    stored = dict(record["strategies"])
    if case.curtailable_mw and min(stored["point_forecast"]["periods"]["price"]) < 0:
        return None
    stored["curtailed_forecast"] = stored["point_forecast"]
    stored["perfect_foresight"] = stored.pop("perfect_foresight")
    return {**record, "strategies": stored}
