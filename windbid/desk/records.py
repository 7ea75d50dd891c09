"""The book as the steps of a run use it: each day's case, trades, bids and state."""

import datetime as dt
import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from windbid.cluster.days import on_day
from windbid.desk.book import BID, CLEAR, DELIVER, Book
from windbid.desk.schedule import Gate, end_of, gates_of
from windbid.errors import InputError
from windbid.models import archive
from windbid.models.audit import Settlement
from windbid.models.case.loading import load_case, prepare
from windbid.models.case.operating import IDLE_PLANT
from windbid.models.case.schema import Case
from windbid.models.day.state import DAY_AHEAD, Levels, State, Trade
from windbid.models.day.transitions import carried_to, with_agreements, with_trades
from windbid.models.ledger import Decisions
from windbid.models.markets.clearing import standing
from windbid.models.problem import Problem
from windbid.runners.policy import Policy
from windbid.runners.solution import Solution
from windbid.uncertainty.factor import Factor
from windbid.uncertainty.spec import skip_overrides
from windbid.uncertainty.stages import Stage

ONE_DAY = dt.timedelta(days=1)
_A_YEAR = 366 * ONE_DAY


def without_plant(case: Case) -> Case:
    """Its calendar, its energy auctions' times and its desk, around a plant that does nothing."""
    document = case.document()
    bare: dict[str, Any] = {
        key: document[key] for key in ("name", "currency", "delivery", "desk", "meter") if key in document
    }
    times = [
        {key: x[key] for key in ("name", "closes", "hours") if key in x} for x in document.get("auction", ())
    ]
    return load_case(bare | IDLE_PLANT | {"auction": [x | {"price": 1.0} for x in times]}, folder=case.folder)


@dataclass(frozen=True, eq=False)
class StoredBids:
    """What clearing needs of a solution."""

    problem: Problem
    decisions: Decisions
    """Those that are taken before delivery."""
    expected_profit: float

    def as_solution(self, problem: Problem) -> Solution:
        """For `TradingDay.clear`. Its later stages were not kept, and so it proves nothing."""
        mean = self.expected_profit
        settlement = Settlement({}, {}, np.array([mean]), mean, 0.0, mean, mean)
        return Solution(problem, self.decisions, settlement, math.inf, "adopted", "ef", 0.0, 0.0)


@dataclass(eq=False)
class Records:
    """One run's view of the book, at the time `now`."""

    book: Book
    case: Case
    """For any day."""
    policy: Policy
    now: dt.datetime
    started: dt.datetime
    """When the book began. Earlier gates are not its business."""
    is_paper: bool
    is_real_clock: bool
    done: list[tuple[dt.date, str, str, str]] = field(default_factory=list)
    """This run's steps: the day, the kind, the name and the status of each."""
    _cases: dict[dt.date, Case] = field(default_factory=dict)
    _faults: dict[dt.date, InputError] = field(default_factory=dict)

    def on(self, day: dt.date) -> Case:
        """The case for that delivery day. If it does not fit the day, only its calendar and its gates."""
        if day not in self._cases:
            try:
                self._cases[day] = on_day(self.case, day)
            except InputError as error:
                # A list of 24 numbers fails on the day that the clocks change, and must stop no other day.
                self._cases[day], self._faults[day] = on_day(without_plant(self.case), day), error
        return self._cases[day]

    def check(self, day: dt.date) -> None:
        """Raise what is wrong with the case on that day, if anything is."""
        self.on(day)
        if day in self._faults:
            raise self._faults[day]

    def to_forecast(self, day: dt.date) -> Case:
        """The same, with the periods in which a farm was told to curtail left out of its metered history."""
        case, overrides = self.on(day), dict[str, Any]()
        for series, starts in self.book.fact("curtailed", {}).items():
            times = map(dt.datetime.fromisoformat, starts)
            overrides |= skip_overrides(case.uncertainty, series, times, case.delivery.period_minutes)
        return load_case(case, overrides)

    def day_of(self, time: dt.datetime) -> dt.date:
        return time.astimezone(ZoneInfo(self.case.delivery.timezone or "UTC")).date()

    def is_traded(self, day: dt.date) -> bool:
        """Whether the book began before this day's day-ahead gate, or was given the day's trades."""
        return self.on(day).delivery.calendar().gate_utc >= self.started or bool(self.book.latest(day, CLEAR))

    def gates(self, first_day: dt.date) -> Iterator[Gate]:
        """Those of the book's days, from that day up to the last whose bids can be due soon."""
        ahead = max((gate.day - self.day_of(gate.opens)).days for gate in gates_of(self.on(first_day)))
        for k in range((self.day_of(self.now) - first_day).days + ahead + 2):
            if self.is_traded(day := first_day + k * ONE_DAY):
                yield from (gate for gate in gates_of(self.on(day)) if gate.closes >= self.started)

    def add(
        self, day: dt.date, kind: str, name: str, at: dt.datetime, status: str, digest: str, data: Any
    ) -> None:
        """Record a step. On paper it counts as made at `at`, when it fell due, and otherwise now."""
        self.book.add(day, kind, name, at if self.is_paper else self.now, status, digest, data)
        self.done.append((day, kind, name, status))

    def alert_for_day(self, day: dt.date, topic: str, at: dt.datetime, text: str) -> None:
        """An event that needs attention until its delivery day is over."""
        self.book.alert(f"{day} {topic}", at if self.is_paper else self.now, text, end_of(self.on(day)))

    def trades(self, day: dt.date) -> list[Trade]:
        """Each market's trades in their latest version."""
        return [
            Trade(*row) for entry in self.book.latest(day, CLEAR).values() for row in entry.data["trades"]
        ]

    def closed_levels(self, day: dt.date) -> Levels:
        """The levels at that day's start, from the latest day before it that has been closed."""
        before = day - ONE_DAY
        closed = self.book.entries(DELIVER, before, before) or self.book.entries(
            DELIVER, day - _A_YEAR, before
        )
        if not closed:
            return {}
        return carried_to(self.case, closed[-1].data["levels"], closed[-1].day + ONE_DAY, day)

    def state(self, day: dt.date, levels: Levels) -> State:
        """The day's trades and agreements so far, from these levels at midnight."""
        case = self.on(day)
        state = with_trades(State(levels=levels), case, self.trades(day))
        if DAY_AHEAD in self.book.latest(day, BID) and (bids := self.bids(day, DAY_AHEAD)):
            state = with_agreements(state, case, standing(bids.problem, bids.decisions))
        return state

    def keep_bids(self, gate: Gate, bids: Solution) -> None:
        early = {name: each for name, each in bids.decisions.items() if each.stage <= Stage.INTRADAY}
        content = {"problem": archive.pack_problem(bids.problem), "decisions": archive.pack_decisions(early)}
        self._keep(
            gate.day, f"{gate.auction} bids", content | {"expected_profit": bids.settlement.expected_profit}
        )

    def bids(self, day: dt.date, auction: str) -> StoredBids | None:
        """None if that auction got no bids, or only plain volumes."""
        content = self._open(day, f"{auction} bids")
        return (
            None
            if content is None
            else StoredBids(*archive.unpack_solution(content), content["expected_profit"])
        )

    def keep_scenarios(self, gate: Gate, factors: Sequence[Factor]) -> None:
        """Until the day is settled, its dispatch looks ahead on them."""
        self._keep(gate.day, f"{gate.auction} scenarios", {"factors": list(map(vars, factors))})

    def scenarios(self, day: dt.date, auction: str) -> Problem | None:
        """The whole day, with the scenarios that the auction's bids were made on."""
        if (content := self._open(day, f"{auction} scenarios")) is None:
            return None
        factors = [Factor(**each) for each in content["factors"]]
        return prepare(
            self.on(day), [replace(x, labels=tuple(x.labels)) for x in factors], state=State(auction)
        )

    def forget_scenarios(self, day: dt.date) -> None:
        for gate in gates_of(self.on(day)):
            self.book.drop_arrays(day, f"{gate.auction} scenarios")

    def _keep(self, day: dt.date, name: str, content: dict[str, Any]) -> None:
        archive.save(file := io.BytesIO(), content)
        self.book.keep_arrays(day, name, file.getvalue())

    def _open(self, day: dt.date, name: str) -> dict[str, Any] | None:
        content = self.book.arrays(day, name)
        return None if content is None else archive.load(io.BytesIO(content))
