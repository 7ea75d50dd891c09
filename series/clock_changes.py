"""From local clock readings to UTC, through the hours that are skipped or repeated."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windbid.series.stamps import DAY_S, Seconds


@dataclass(frozen=True)
class Instants:
    utc: Seconds
    skipped: NDArray[np.bool_]
    """The clock never showed this time."""
    unpaired: NDArray[np.bool_]
    """The clock showed this time twice, and the file has it once."""
    is_shuffled: bool
    """The file has a time twice, and no order that tells which is which."""


def to_utc(clock: Seconds, zone: dt.tzinfo, stated_offset_s: "NDArray[np.float64] | None" = None) -> Instants:
    """A time that is written twice is summer time first, in the direction in which the file runs."""
    earlier, later = _candidates(clock, zone)
    skipped = earlier == np.iinfo(np.int64).min
    unstated = np.ones(len(clock), dtype=bool) if stated_offset_s is None else np.isnan(stated_offset_s)
    utc, unpaired = earlier.copy(), np.zeros(len(clock), dtype=bool)
    twice = np.flatnonzero((earlier != later) & unstated)
    directions = np.sign(np.diff(clock))
    is_shuffled = len(twice) > 1 and abs(directions.sum()) < np.abs(directions).sum() / 2
    if directions.sum() < 0 and not is_shuffled:
        twice = twice[::-1]
    for reading in np.unique(clock[twice]):
        rows = twice[clock[twice] == reading]
        second = rows[(len(rows) + 1) // 2 :]
        utc[second] = later[second]
        unpaired[rows] = len(rows) == 1
    if stated_offset_s is not None:
        utc[~unstated] = clock[~unstated] - stated_offset_s[~unstated].astype(np.int64)
    return Instants(utc, skipped & unstated, unpaired, bool(is_shuffled))


def midnights(days: Seconds, zone: dt.tzinfo) -> tuple[Seconds, Seconds]:
    """When each row's day starts in UTC, and how long it is."""
    unique, day = np.unique(days, return_inverse=True)

    def starts(clocks: Seconds) -> Seconds:
        naive = (dt.datetime(1970, 1, 1) + dt.timedelta(seconds=int(clock)) for clock in clocks)
        return np.array([int(time.replace(tzinfo=zone).timestamp()) for time in naive], dtype=np.int64)

    start = starts(unique)
    return start[day], (starts(unique + DAY_S) - start)[day]


def _candidates(clock: Seconds, zone: dt.tzinfo) -> tuple[Seconds, Seconds]:
    index = pd.DatetimeIndex(clock.astype("datetime64[s]"))
    one, other = (
        index.tz_localize(zone, ambiguous=np.full(len(index), summer), nonexistent="NaT")
        .tz_convert(None)
        .to_numpy("datetime64[s]")
        .astype(np.int64)
        for summer in (True, False)
    )
    return np.minimum(one, other), np.maximum(one, other)
