"""A real plant: its levels come from the meter or, where that is silent, from the setpoints written."""

import datetime as dt
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import cast
from zoneinfo import ZoneInfo

import pandas as pd

from windbid.arrays import Floats
from windbid.desk.book import BID, CLEAR, DELIVER, DISPATCH, Entry, as_text
from windbid.desk.guesses import Guesses
from windbid.desk.metering import MeterSoFar, open_meter
from windbid.desk.plant import Delivered, planned, post_plan, reason_of
from windbid.desk.records import ONE_DAY, Records
from windbid.desk.schedule import Gate, end_of, gates_of, periods_over, start_of
from windbid.desk.short_term import decided, record_short_term, with_short_term
from windbid.errors import Fault, InputError, MissingDataError
from windbid.models.case.loading import prepare
from windbid.models.case.schema import Case
from windbid.models.day.auctions import first_period_of, source_of
from windbid.models.day.live import LiveDispatch
from windbid.models.day.missed import missed_in_words
from windbid.models.day.readings import metered_levels
from windbid.models.day.state import DAY_AHEAD, Levels, State
from windbid.models.day.transitions import at_auction, in_state
from windbid.models.keys import digest
from windbid.models.problem import Problem
from windbid.reports.files import csv_bytes
from windbid.reports.results.setpoints import DispatchResult
from windbid.runners.certainty import expected_values
from windbid.runners.live import dispatch_now
from windbid.runners.policy import OpenAuction, Policy
from windbid.runners.solution import SolveOptions
from windbid.series.times.calendar import DayTime

_CURTAILMENT_KEPT, _LEAST_CURTAILED_MW = dt.timedelta(days=730), 1e-3


class LivePlant:
    def __init__(self, records: Records) -> None:
        self._records, self._book = records, records.book
        self._has_dispatched = False

    def open_auction(
        self,
        gate: Gate,
        policy: Policy,
        problem: Problem,
        forecasts: Mapping[str, Floats],
        options: SolveOptions,
    ) -> OpenAuction:
        records, case = self._records, self._records.on(gate.day)
        if gate.auction in [auction.name for auction in case.auction]:
            self._needs_day_ahead_trades(gate.day)
        self.dispatch()
        first_period, last = first_period_of(case, gate.auction), self._last_dispatch(gate.day)
        levels = self._start_levels(gate.day)
        if last and first_period > 1:
            levels = last.data["levels_at_gates"].get(gate.auction, levels)
        state = with_short_term(records, gate.day, records.state(gate.day, levels), first_period)
        now = in_state(policy.view(problem), at_auction(state, gate.auction, first_period, levels))
        own = {name: path[first_period - 1 :] for name, path in forecasts.items()}
        return OpenAuction(now, expected_values(now) | own, options)

    def _needs_day_ahead_trades(self, day: dt.date) -> None:
        if DAY_AHEAD in self._book.latest(day, BID) and DAY_AHEAD not in self._book.latest(day, CLEAR):
            raise MissingDataError(Fault("", "the day-ahead prices are not in, so the position is not known"))

    def _last_dispatch(self, day: dt.date) -> Entry | None:
        return max(self._book.latest(day, DISPATCH).values(), key=lambda entry: entry.at, default=None)

    def _start_levels(self, day: dt.date) -> Levels:
        """Where the day before ended, or is expected to end."""
        before = day - ONE_DAY
        if not self._book.latest(before, DELIVER) and (last := self._last_dispatch(before)):
            return cast(Levels, last.data["levels_at_midnight"])
        return self._records.closed_levels(day)

    def dispatch(self) -> None:
        records, book, now = self._records, self._book, self._records.now
        today = records.day_of(now)
        if self._has_dispatched:
            return
        self._has_dispatched, period = True, periods_over(records.on(today), now) + 1
        self._watch_meter(today)
        if not records.is_traded(today) or str(period) in book.latest(today, DISPATCH):
            return
        try:
            records.check(today)
            self._needs_day_ahead_trades(today)
            self._dispatch(today, period)
        except Exception as error:
            # The gates and the settlement go on without it.
            book.alert("dispatch", now, f"no new setpoints are written: {reason_of(error)}")

    def _dispatch(self, day: dt.date, period: int) -> None:
        records, book, now, case = (
            self._records,
            self._book,
            self._records.now,
            self._records.to_forecast(day),
        )
        notes: list[str] = []
        meter = MeterSoFar(case, period - 1, planned(records, day), notes)
        state = with_short_term(records, day, records.state(day, self._start_levels(day)), period)
        clock = DayTime(0, now.astimezone(ZoneInfo(case.delivery.timezone or "UTC")).time().replace(second=0))
        solve = partial(dispatch_now, case, state, clock, period, meter.patched, notes, policy=records.policy)
        trouble = None
        try:
            live = solve()
        except InputError as error:
            guesses = Guesses(case, DAY_AHEAD, is_cleared=True)
            live = solve(factors=guesses.factors())
            trouble = f"the setpoints are a fallback, with {guesses.in_words()}, since {reason_of(error)}"
        result = DispatchResult(live)
        data = {
            "setpoints_mw": result.now,
            "levels_at_midnight": live.levels_at_midnight,
            "levels_at_gates": _levels_at_gates(live, [x.auction for x in gates_of(case) if x.closes >= now]),
            **decided(live, period),
        }
        with book.transaction():
            inputs = digest(state.trades, live.state.levels, period)
            records.add(day, DISPATCH, str(period), now, "fallback" if trouble else "planned", inputs, data)
            post_plan(records, result.setpoints, live.state.levels)
            if len(new := result.bids[result.bids["status"] == "new"]):
                book.post({f"orders/{day}-period-{period:03}-bids.csv": csv_bytes(new)})
            self._note_curtailment(case, result.setpoints[result.setpoints["period"] == period])
            book.resolve("dispatch", now)
            if trouble:
                book.alert("dispatch fallback", now, trouble)
            else:
                book.resolve("dispatch fallback", now)
            for missed in live.ledger.missed_limits:
                text = missed_in_words(missed, case.delivery.calendar())
                records.alert_for_day(day, f"missed {missed.limit}", now, text)

    def _note_curtailment(self, case: Case, setpoints: pd.DataFrame) -> None:
        """Where a farm's history is the meter itself, a forecast must not learn curtailment as weather."""
        curtailed, meter = self._book.fact("curtailed", {}), case.meter and case.meter.file
        oldest = as_text(self._records.now - _CURTAILMENT_KEPT)
        rows = setpoints[setpoints["curtailed_mw"] > _LEAST_CURTAILED_MW].set_index("asset")
        for asset in (x for x in case.assets() if x.label in rows.index):
            source = isinstance(output := getattr(asset, "output", None), str) and source_of(case, output)
            if source and meter and case.folder / Path(meter).expanduser() in source.paths(case.folder):
                kept = {start for start in curtailed.get(output, ()) if start > oldest}
                curtailed[output] = sorted({*kept, as_text(rows["time_utc"][asset.label])})
        self._book.keep_fact("curtailed", curtailed)

    def _watch_meter(self, day: dt.date) -> None:
        """Before the book's first day, a meter that has not begun yet is no fault."""
        records, case = self._records, self._records.on(day)
        if case.meter is None:
            return
        before, unplanned = records.on(day - ONE_DAY), pd.DataFrame()
        meter = MeterSoFar(case, periods_over(case, records.now), unplanned, [])
        newest = meter.newest or MeterSoFar(before, periods_over(before, records.now), unplanned, []).newest
        if newest is None and not records.is_traded(day):
            return
        newest = newest or start_of(before if records.is_traded(day - ONE_DAY) else case)
        if meter.fault or records.now - newest > dt.timedelta(minutes=case.meter.late_minutes):
            why = meter.fault or f"no reading has come since {as_text(newest)}"
            text = f"the meter is dead, so the levels follow the setpoints that were written: {why}"
            self._book.alert("meter", records.now, text)
        else:
            self._book.resolve("meter", records.now)

    def close_day(self, day: dt.date) -> None:
        """Until the meter has the whole day, the plan stands in for what it lacks."""
        records, case = self._records, self._records.on(day)
        closed = self._book.latest(day, DELIVER).get("")
        record_short_term(records, day)
        plan = planned(records, day)
        meter = MeterSoFar(case, case.delivery.calendar().periods, plan, [])
        if closed and plan.empty and not meter.is_whole:
            return
        start = closed.data["from"] if closed and closed.status == "metered" else self._start_levels(day)
        last = self._last_dispatch(day)
        levels = {**start, **(last.data["levels_at_midnight"] if last else {})}
        try:
            problem = prepare(case, Guesses(case, DAY_AHEAD, is_cleared=True).factors())
            state = records.state(day, start)
            levels |= metered_levels(
                in_state(problem, State(levels=start, taken=state.taken)), meter.patched, []
            )
        except InputError as error:
            records.alert_for_day(
                day + ONE_DAY, "levels", records.now, f"{day} ends at planned levels: {reason_of(error)}"
            )
        status, inputs = "metered" if meter.is_whole else "expected", digest(start, levels)
        if closed is None or (closed.status, closed.digest) != (status, inputs):
            with self._book.transaction():
                records.add(day, DELIVER, "", end_of(case), status, inputs, {"from": start, "levels": levels})

    def delivered(self, day: dt.date, notes: list[str]) -> Delivered:
        closed = self._book.latest(day, DELIVER).get("")
        meter = open_meter(self._records.on(day), None, notes)
        record_short_term(self._records, day)
        return Delivered(closed.data["from"] if closed else self._start_levels(day), meter)


def _levels_at_gates(live: LiveDispatch, auctions: list[str]) -> dict[str, Levels]:
    """Where the plan leaves each part when these auctions of today close."""
    ledger, expected = live.ledger, dict[str, Levels]()
    problem = ledger.problem
    for name in auctions:
        periods = first_period_of(problem.case, name) - live.state.first_period
        ends = {
            x.label: x.end_state(problem, ledger.of(x), periods) for x in problem.case.parts() if periods > 0
        }
        expected[name] = {**live.state.levels, **{label: keys for label, keys in ends.items() if keys}}
    return expected
