"""The days before a delivery day, lined up by the local clock."""

import datetime as dt
from dataclasses import dataclass
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from windbid.series.times.periods import Span

Indices = NDArray[np.intp]
_DAY_MINUTES = 24 * 60


@dataclass(frozen=True, eq=False)
class PastDays:
    """A *slot* is a period of an ordinary 24-hour day."""

    dates: list[dt.date]
    """Oldest first; the last is the day before delivery."""
    span: Span
    """From the first past day to the end of the delivery day."""
    periods: Indices
    """Days × slots: the span's period. A skipped hour takes the one before it, a repeated one its first."""
    slots: Indices
    """The slot of each period of the delivery day."""


@lru_cache(maxsize=16)
def past_days(day: dt.date, timezone: str, period_minutes: int, count: int) -> PastDays:
    """The `count` days before `day`."""
    zone, period_s = ZoneInfo(timezone), period_minutes * 60
    dates = [day + dt.timedelta(days=offset) for offset in range(-count, 2)]
    midnights = np.array([int(dt.datetime.combine(date, dt.time(), zone).timestamp()) for date in dates])
    firsts = (midnights - midnights[0]) // period_s
    ordinary = np.arange(_DAY_MINUTES // period_minutes)

    def slots_of(index: int) -> Indices:
        starts = range(midnights[index], midnights[index + 1], period_s)
        clocks = (dt.datetime.fromtimestamp(start, zone) for start in starts)
        return np.array([(clock.hour * 60 + clock.minute) // period_minutes for clock in clocks])

    periods = firsts[:count, None] + ordinary
    for index in np.flatnonzero(np.diff(firsts)[:count] != len(ordinary)):
        shown = slots_of(int(index)).tolist()
        hour = 60 // period_minutes
        places = [shown.index(slot) if slot in shown else max(slot - hour, 0) for slot in ordinary]
        periods[index] = firsts[index] + np.array(places)
    return PastDays(
        dates[:count], Span(int(midnights[0]), period_s, int(firsts[-1])), periods, slots_of(count)
    )
