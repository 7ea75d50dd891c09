"""An intraday auction: the gate of the same model, solved again from where the day stands."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import field_validator

from windbid.arrays import Floats, Mask
from windbid.errors import Fault
from windbid.models.answers import Plot
from windbid.models.markets.bidding import Bidding
from windbid.models.part import Columns, Named
from windbid.models.values import Input, Value
from windbid.series.times.calendar import Calendar, Clock, DayTime, clock_minutes
from windbid.uncertainty.stages import KNOWN_FROM, Stage

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.problem import Problem


class Auction(Bidding, Named):
    """The table `[[auction]]`."""

    KIND: ClassVar[str] = "auction"
    GUESSES: ClassVar[Mapping[str, str]] = {
        r"ida\d?|intraday_auctions?": "an intraday auction is an [[auction]], with name, closes and price"
    }

    closes: str
    hours: tuple[Clock, Clock] | None = None
    limit_mw: Value | None = None

    @field_validator("closes")
    @classmethod
    def _is_a_time(cls, text: str) -> str:
        DayTime.parse(text)
        return text

    @property
    def market_name(self) -> str:
        return self.name

    @property
    def closing(self) -> DayTime:
        """The local time at which it closes."""
        return DayTime.parse(self.closes)

    def bid_inputs(self) -> Iterator[Input]:
        """The values that are read only while it is open."""
        yield Input("price", self.price, Stage.INTRADAY)
        yield from Input.known("limit_mw", self.limit_mw, lower=0.0)

    def window(self, calendar: Calendar) -> Mask:
        return calendar.between(*self.hours) if self.hours else super().window(calendar)

    def most_traded_mw(self, problem: Problem) -> Floats:
        return np.where(self.window(problem.calendar), problem.by_period(self.limit_mw, np.inf), 0.0)

    def first_period(self, calendar: Calendar) -> int:
        """The first, counted from 1, that has not begun when it closes."""
        if calendar.day is None or self.closing.days_later < 0:
            return 1
        return calendar.first_period_from(self.closing.clock)

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        yield from super().faults(case, calendar)
        reserves = [name for part in case.parts() for name in part.capacity_markets()]
        if self.name in (*KNOWN_FROM, "intraday", "continuous", "reserve", *reserves):
            yield self.fault("name", f"`{self.name}` names another market or a stage; choose another")
        if self.closing <= DayTime(-1, case.delivery.gate):
            gate = f"D-1 {case.delivery.gate:%H:%M} (delivery.gate)"
            yield self.fault("closes", f"{self.closes} must be after the day-ahead gate, {gate}")
        if Counter(each.closing for each in case.auction)[self.closing] > 1:
            yield self.fault(
                "closes", f"another auction closes at {self.closes} too; each needs its own time"
            )
        window, shown = self.window(calendar), " to ".join(self.hours or ("00:00", "24:00"))
        if any(clock_minutes(clock) % calendar.period_minutes for clock in self.hours or ()):
            yield self.fault("hours", f"{shown} cuts through a period of {calendar.period_minutes} minutes")
        elif not window.any():
            yield self.fault("hours", f"{shown} holds no period of the day")
        elif window[: self.first_period(calendar) - 1].any():
            later = (dt.datetime.combine(dt.date.min, self.closing.clock) + dt.timedelta(hours=2)).hour
            advice = f'give the hours that it trades, as in hours = ["{later:02}:00", "24:00"]'
            yield self.fault("hours", f"{shown} has begun when it closes at {self.closes}; {advice}")

    def plots(self, problem: Problem, columns: Columns) -> Iterator[Plot]:
        if "sold_mw" in columns and not self.is_open(problem):
            yield Plot("Sold in intraday auctions", "MW", columns["sold_mw"])
