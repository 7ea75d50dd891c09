"""The delivery day: its periods, their clock times and the gate."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

Clock = Annotated[str, Field(pattern=r"^(([01]?\d|2[0-3]):[0-5]\d|24:00)$")]


def clock_minutes(clock: str) -> int:
    """Minutes after midnight of a time such as `17:30`."""
    hours, minutes = clock.split(":")
    return 60 * int(hours) + int(minutes)


class DayTime(NamedTuple):
    """A local time on the delivery day or before it."""

    days_later: int
    clock: dt.time

    @classmethod
    def parse(cls, text: str) -> Self:
        """From a text such as `D-1 22:00`. Raises ValueError for any other."""
        found = re.fullmatch(r"D(?: ?[-−–] ?(\d))? +([01]?\d|2[0-3]):([0-5]\d)", text.strip(), re.IGNORECASE)
        if found is None:
            raise ValueError(
                'must be a local time like "D-1 22:00" or "D 10:00", where D is the delivery day'
            )
        return cls(-int(found[1] or 0), dt.time(int(found[2]), int(found[3])))


@dataclass(frozen=True)
class Calendar:
    """Equal periods, which may make up a local calendar day of 23, 24 or 25 hours."""

    periods: int
    period_minutes: int = 60
    day: dt.date | None = None
    timezone: str = "UTC"
    gate: dt.time = dt.time(12)
    """The local time, on the day before, at which bids are due."""
    gate_days_later: int = -1
    """0 for an auction that closes within the delivery day."""
    skipped: int = 0
    """Periods at the day's start that are over, and that `periods` leaves out."""
    country: str | None = None
    """Whose public holidays count as Sundays in forecasts."""

    @classmethod
    def for_day(
        cls, day: dt.date, timezone: str, period_minutes: int = 60, gate: dt.time = dt.time(12)
    ) -> "Calendar":
        """The periods from one local midnight to the next."""
        length = _utc(day + dt.timedelta(days=1), dt.time(), timezone) - _utc(day, dt.time(), timezone)
        return cls(length // dt.timedelta(minutes=period_minutes), period_minutes, day, timezone, gate)

    @property
    def period_hours(self) -> float:
        """The length of one period."""
        return self.period_minutes / 60

    @cached_property
    def starts_utc(self) -> pd.DatetimeIndex:
        """The start of each period. Needs a calendar day."""
        first = self.instant_utc(dt.time()) + pd.Timedelta(minutes=self.skipped * self.period_minutes)
        return pd.date_range(first, periods=self.periods, freq=f"{self.period_minutes}min")

    @property
    def numbers(self) -> NDArray[np.intp]:
        """Each period's number in the whole day, counted from 1."""
        return self.skipped + 1 + np.arange(self.periods)

    def _clock_minutes(self) -> NDArray[np.intp]:
        """What the local clock shows at each period's start. Without a day, period 1 starts at midnight."""
        if self.day is None:
            return (self.numbers - 1) * self.period_minutes
        local = self.starts_utc.tz_convert(self.timezone)
        return np.asarray(local.hour * 60 + local.minute)

    def between(self, start: str, end: str) -> NDArray[np.bool_]:
        """The periods that begin from one local clock time up to another."""
        minutes = self._clock_minutes()
        return (clock_minutes(start) <= minutes) & (minutes < clock_minutes(end))

    def first_period_from(self, clock: dt.time) -> int:
        """The number of the first period that begins at that time or later; it may be past the day's end."""
        is_over = np.maximum.accumulate(self._clock_minutes()) < 60 * clock.hour + clock.minute
        return self.skipped + 1 + int(is_over.sum())

    @property
    def gate_utc(self) -> pd.Timestamp:
        """When bids are due. Needs a calendar day."""
        return self.instant_utc(self.gate, self.gate_days_later)

    def instant_utc(self, clock: dt.time, days_later: int = 0) -> pd.Timestamp:
        """A local clock time on or near the delivery day; the first one, if the clock shows it twice."""
        if self.day is None:
            raise ValueError("clock times need a calendar day")
        return pd.Timestamp(_utc(self.day + dt.timedelta(days=days_later), clock, self.timezone))

    def on_each_day(self, instant: pd.Timestamp) -> Callable[[NDArray[np.int64]], NDArray[np.int64]]:
        """For any period's start, the instant that stands to its day as `instant` does to the delivery day.

        Given as `as_of`, it reads each past day's forecast as it stood at that day's own gate. Times are in
        seconds since 1970.
        """
        if self.day is None:
            raise ValueError("clock times need a calendar day")
        local = instant.tz_convert(self.timezone)
        lead = local.date() - self.day

        def instants_s(starts_s: NDArray[np.int64]) -> NDArray[np.int64]:
            starts = pd.DatetimeIndex(starts_s.astype("datetime64[s]"), tz="UTC").tz_convert(self.timezone)
            days, day = np.unique(
                starts.tz_localize(None).to_numpy().astype("datetime64[D]"), return_inverse=True
            )
            instants = (_utc(one + lead, local.time(), self.timezone) for one in days.tolist())
            return np.array([int(one.timestamp()) for one in instants], dtype=np.int64)[day]

        return instants_s


def _utc(day: dt.date, clock: dt.time, timezone: str) -> dt.datetime:
    return dt.datetime.combine(day, clock, ZoneInfo(timezone)).astimezone(dt.UTC)
