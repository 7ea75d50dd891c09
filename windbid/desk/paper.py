"""A plant on paper: its days are simulated on the history's measurements, just as a backtest's are.

Nothing of a running day is stored but its bids and scenarios. Each run takes them through the day again, in
the same order, so a run that was killed ends where any other would have.
"""

import datetime as dt
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.desk.book import BID, CLEAR, DELIVER
from windbid.desk.clearing import SIMULATED, by_market, record_trades
from windbid.desk.plant import Delivered, post_plan, reason_of
from windbid.desk.records import ONE_DAY, Records
from windbid.desk.schedule import Gate, end_of, gates_of, periods_over
from windbid.errors import Fault, InputError, MissingDataError
from windbid.models.audit import settle
from windbid.models.case.loading import series_limits
from windbid.models.day.auctions import first_period_of, outcome_series, published_prices, published_values
from windbid.models.day.awards import result_series, results_to_replay
from windbid.models.day.live import LiveDispatch
from windbid.models.day.meter_file import Meter
from windbid.models.day.outcomes import published_outcomes
from windbid.models.day.state import DAY_AHEAD, Levels, Trade
from windbid.models.day.transitions import carried_to, levels_after
from windbid.models.keys import digest
from windbid.models.problem import Problem
from windbid.reports.results.setpoints import DispatchResult
from windbid.runners.backtest.accounts import StrategyRun, accounts
from windbid.runners.certainty import expected_values, filled
from windbid.runners.policy import OpenAuction, Policy
from windbid.runners.solution import SolveOptions
from windbid.runners.trading_day import TradingDay
from windbid.series.tables.options import ReadOptions
from windbid.uncertainty.actuals import actual_value

# After a day's end, how long late prices and late measurements are waited for before the next day goes on.
_WAIT_FOR_PRICES, _WAIT_FOR_MEASUREMENTS = dt.timedelta(hours=6), dt.timedelta(days=2)


class PaperPlant:
    def __init__(self, records: Records) -> None:
        self._records = records
        self._days: dict[dt.date, _PaperDay] = {}

    def open_auction(
        self,
        gate: Gate,
        policy: Policy,
        problem: Problem,
        forecasts: Mapping[str, Floats],
        options: SolveOptions,
    ) -> OpenAuction:
        is_ahead = self._records.day_of(gate.closes) < gate.day
        day = _PaperDay(self._records, gate.day, {}) if is_ahead else self._day(gate.day)
        day.run_to(gate.closes, before=gate)
        expected = self._expected(gate.day - ONE_DAY, gate) if is_ahead else None
        return day.open(policy, problem, forecasts, expected, options)

    def _day(self, day: dt.date) -> "_PaperDay":
        levels = self._expected(day - ONE_DAY, None)
        if day not in self._days or self._days[day].levels != levels:
            self._days[day] = _PaperDay(self._records, day, levels)
        return self._days[day]

    def _expected(self, day: dt.date, gate: Gate | None) -> Levels:
        """Where that day ends: as expected at one of the next day's gates, or as far as is known by now."""
        records = self._records
        closed = records.book.latest(day, DELIVER).get("")
        if closed is None and DAY_AHEAD in records.book.latest(day, CLEAR):
            # A day that cannot be simulated is reported when it is closed.
            with suppress(Exception):
                return self._day(day).expected(gate)
        return records.closed_levels(day + ONE_DAY)

    def dispatch(self) -> None:
        records = self._records
        if DAY_AHEAD not in records.book.latest(today := records.day_of(records.now), CLEAR):
            return
        # A day that cannot be simulated is reported when it is closed.
        with suppress(Exception):
            paper = self._day(today)
            setpoints = paper.setpoints()
            with records.book.transaction():
                post_plan(records, setpoints, paper.levels)

    def close_day(self, day: dt.date) -> None:
        records, book = self._records, self._records.book
        if book.latest(day, DELIVER) or (
            records.is_traded(day - ONE_DAY) and not book.latest(day - ONE_DAY, DELIVER)
        ):
            return
        paper, end = self._day(day), end_of(records.on(day))
        waited = records.now - end
        if waited < (_WAIT_FOR_MEASUREMENTS if paper.unmeasured else _WAIT_FOR_PRICES) and paper.missing:
            return
        try:
            run = paper.finish()
        except Exception as error:
            with book.transaction():
                kept = carried_to(records.case, paper.levels, day, day + ONE_DAY)
                data = {"levels": kept, "reason": reason_of(error)}
                records.add(day, DELIVER, "", end, "not_simulated", "", data)
            return
        done, own = run.operation, accounts(run, True)
        levels = levels_after(done.problem, done.decisions, done.problem.calendar.periods)
        with book.transaction():
            for market, trades in by_market([Trade(*row) for row in own["trades"]]).items():
                if market not in book.latest(day, CLEAR):
                    record_trades(records, day, market, trades, SIMULATED, end)
            data = {"from": paper.levels, "levels": levels, "meter": own["meter"]}
            records.add(day, DELIVER, "", end, SIMULATED, digest(paper.levels, paper.actual), data)
        del self._days[day]

    def delivered(self, day: dt.date, notes: list[str]) -> Delivered:
        closed = self._records.book.latest(day, DELIVER).get("")
        if closed is None or closed.status != SIMULATED:
            why = closed.data["reason"] if closed else "its measurements or prices are not all in"
            raise MissingDataError(Fault("", f"it cannot be simulated: {why}"))
        calendar = self._records.on(day).delivery.calendar()
        readings = pd.DataFrame({"period": calendar.numbers, **closed.data["meter"]})
        return Delivered(closed.data["from"], Meter(readings, calendar, ReadOptions(), notes))


class _PaperDay:
    """A `TradingDay` that is given the stored bids, and the next day's gates, as their times come."""

    def __init__(self, records: Records, day: dt.date, levels: Levels) -> None:
        self._records, self._date, self._case, self.levels = records, day, records.on(day), levels
        self.missing: dict[str, str] = {}
        """The series that lack part of the day, and what they lack."""
        self.actual = self._read_actual()
        self._trading = TradingDay(records.policy, self.actual, SolveOptions(), levels)
        midnight = self._case.delivery.calendar().instant_utc(dt.time()).to_pydatetime()
        tomorrows = (x for x in gates_of(records.on(day + ONE_DAY)) if x.closes < end_of(self._case))
        self._gates = sorted(
            [*gates_of(self._case), *(x._replace(closes=max(x.closes, midnight)) for x in tomorrows)]
        )
        self._expected: dict[str, Levels] = {}

    def _read_actual(self) -> dict[str, Floats]:
        """With NaN where nothing is published yet. The simulator takes the expected value there."""
        case, calendar, limits = self._case, self._case.delivery.calendar(), series_limits(self._case)
        later = {x.price: x for x in case.auction if isinstance(x.price, str)}
        apart = outcome_series(case) | result_series(case)
        actual: dict[str, Floats] = {}
        for name, spec in case.uncertainty.items():
            for key in (key for key, one in spec.series.items() if one.has_history and key not in apart):
                try:
                    actual[key] = (
                        published_prices(case, later[key], [])
                        if key in later
                        else actual_value(case.uncertainty, name, key, calendar, case.folder, limits, [])
                    )
                except InputError as error:
                    self.missing[key] = reason_of(error)
                    with suppress(InputError):
                        if spec.chosen_method != "wind_speed":
                            limit, so_far = limits.get(key), published_values(case, key, [])
                            actual[key] = so_far.clip(limit.lower, limit.upper) if limit else so_far
        for published in (published_outcomes, results_to_replay):
            with suppress(InputError):
                actual |= published(case, [])
        if first := self._records.scenarios(self._date, DAY_AHEAD):
            actual |= filled(actual, expected_values(first))
        return actual

    @property
    def unmeasured(self) -> list[str]:
        """Why an output, a demand or the day-ahead price is incomplete."""
        powers = {
            item.value for _, item in self._case.inputs() if isinstance(item.value, str) and item.unit == "MW"
        }
        return [
            why for name, why in self.missing.items() if name in powers or name == self._case.day_ahead.price
        ]

    def run_to(self, time: dt.datetime, before: Gate | None = None) -> None:
        """Pass the gates up to that time, or up to the one `before` which to stop."""
        while self._gates and self._gates[0].closes <= time and self._gates[0] != before:
            gate = self._gates.pop(0)
            if gate.day == self._date:
                self._clear(gate.auction)
            elif self._trading.state.planned:
                zone = self._case.delivery.calendar().timezone
                clock = pd.Timestamp(gate.closes).tz_convert(zone).time()
                self._expected[gate.auction] = self._trading.expected_levels(clock)

    def _clear(self, auction: str) -> None:
        records, trading, day = self._records, self._trading, self._date
        if (
            auction not in records.book.latest(day, CLEAR)
            or (problem := records.scenarios(day, auction)) is None
        ):
            return
        if not trading.state.planned and first_period_of(self._case, auction) > 1:
            return
        opened, bid = trading.open(problem, {}), records.book.latest(day, BID)[auction]
        if (stored := records.bids(day, auction)) is None:
            solution = opened.offer(np.array(bid.data["volume_mw"])[opened.problem.calendar.skipped :])
        else:
            # The simulator tells by the tree's identity whether the bids were solved on these very scenarios.
            planned = (
                stored.problem if bid.data["has_own_tree"] else replace(stored.problem, tree=problem.tree)
            )
            solution = stored.as_solution(planned)
        trading.clear(problem, solution)

    def open(
        self,
        policy: Policy,
        problem: Problem,
        forecasts: Mapping[str, Floats],
        expected: Levels | None,
        options: SolveOptions,
    ) -> OpenAuction:
        if problem.state.auction in [auction.name for auction in self._case.auction]:
            self._needs_day_ahead_trades(problem.state.auction)
        trading, own = self._trading, self._trading.policy
        trading.policy = policy
        try:
            return replace(trading.open(problem, forecasts, expected), options=options)
        finally:
            trading.policy = own

    def _needs_day_ahead_trades(self, purpose: str) -> None:
        if DAY_AHEAD not in self._records.book.latest(self._date, CLEAR):
            raise MissingDataError(Fault("", f"{purpose} needs the day-ahead prices, which are not in"))
        if not self._trading.state.planned:
            raise MissingDataError(Fault("", f"{purpose} needs scenarios, and the day-ahead gate had none"))

    def expected(self, gate: Gate | None) -> Levels:
        """The levels at midnight, as they were expected at that gate of the next day, or are now."""
        if gate is not None:
            self.run_to(max(gate.closes, self._case.delivery.calendar().instant_utc(dt.time())))
            return self._expected[gate.auction]
        self.run_to(self._records.now)
        self._trading.deliver(periods_over(self._case, self._records.now))
        return self._trading.simulator.levels_after(self._case.delivery.calendar().periods)

    def setpoints(self) -> pd.DataFrame:
        """The whole day's: as they were carried out until now, and as they are planned from now on."""
        self.expected(None)
        simulator = self._trading.simulator
        ledger = settle(*simulator.as_decisions(simulator.plan()), np.array([0]), check=False)
        values = simulator.dispatcher().energy_values(simulator.state)
        return DispatchResult(LiveDispatch(ledger, values, simulator.state, 0, 0, {})).setpoints

    def finish(self) -> StrategyRun:
        if self.unmeasured:
            raise MissingDataError(Fault("", self.unmeasured[0]))
        self.run_to(end_of(self._case))
        self._needs_day_ahead_trades("the day")
        return StrategyRun(self._trading.bids, self._trading.finish())
