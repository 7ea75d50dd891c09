"""From local clock readings to UTC, through the hours that are skipped or repeated."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windbid.series.times.stamps import DAY_S, Seconds

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Instants:
    utc: Seconds
    skipped: NDArray[np.bool_]
    """The clock never showed this time."""
    unpaired: NDArray[np.bool_]
    """The clock showed this time twice, and the file has it once."""
    is_shuffled: bool
    """The file has a time twice, and no order that tells which is which."""


def to_utc(
    clock: Seconds,
    zone: dt.tzinfo,
    stated_offset_s: "NDArray[np.float64] | None" = None,
    runs: Seconds | None = None,
) -> Instants:
    """A time that is written twice is summer time first, in the direction in which the file runs.

    `runs` numbers the turbine or the forecast that each row belongs to: each has its own pair of such times.
    """
    earlier, later = candidates(clock, zone)
    runs = np.zeros(len(clock), dtype=np.int64) if runs is None else runs
    skipped = earlier == np.iinfo(np.int64).min
    unstated = np.ones(len(clock), dtype=bool) if stated_offset_s is None else np.isnan(stated_offset_s)
    utc, unpaired = earlier.copy(), np.zeros(len(clock), dtype=bool)
    twice = np.flatnonzero((earlier != later) & unstated)
    order = np.argsort(runs, kind="stable")
    directions = np.sign(np.diff(clock[order]))[np.diff(runs[order]) == 0]
    is_shuffled = len(twice) > 1 and abs(directions.sum()) < np.abs(directions).sum() / 2
    if directions.sum() < 0 and not is_shuffled:
        twice = twice[::-1]
    nights: dict[tuple[int, int], list[int]] = {}
    for row in twice.tolist():
        nights.setdefault((runs[row], (clock[row] + DAY_S // 2) // DAY_S), []).append(row)
    for (run, _), night in nights.items():
        rows = np.array(night)
        is_second, unpaired[rows] = _second_pass(clock[rows], clock[runs == run])
        utc[rows[is_second]] = later[rows[is_second]]
    if stated_offset_s is not None:
        utc[~unstated] = clock[~unstated] - stated_offset_s[~unstated].astype(np.int64)
    return Instants(utc, skipped & unstated, unpaired, bool(is_shuffled))


def _second_pass(repeated: Seconds, run: Seconds) -> tuple[Flags, Flags]:
    """For one night's rows in the hour that the clock repeats: which are winter time, and which a guess."""
    position, nothing = np.arange(len(repeated)), np.zeros(len(repeated), dtype=bool)
    steps_back = np.flatnonzero(np.diff(repeated) <= 0)
    if len(steps_back) == 1:
        return position > steps_back[0], nothing
    if not len(steps_back) and run.min() == repeated[0] and run.max() > repeated[-1]:
        return ~nothing, nothing  # The rows begin in that hour and go on past it.
    is_second, is_guess = nothing.copy(), nothing
    for reading in np.unique(repeated):
        rows = np.flatnonzero(repeated == reading)
        is_second[rows[(len(rows) + 1) // 2 :]] = True
        is_guess[rows] = len(rows) == 1
    return is_second, is_guess


def midnights(days: Seconds, zone: dt.tzinfo) -> tuple[Seconds, Seconds]:
    """When each row's day starts in UTC, and how long it is."""
    unique, day = np.unique(days, return_inverse=True)

    def starts(clocks: Seconds) -> Seconds:
        naive = (dt.datetime(1970, 1, 1) + dt.timedelta(seconds=int(clock)) for clock in clocks)
        return np.array([int(time.replace(tzinfo=zone).timestamp()) for time in naive], dtype=np.int64)

    start = starts(unique)
    return start[day], (starts(unique + DAY_S) - start)[day]


def candidates(clock: Seconds, zone: dt.tzinfo) -> tuple[Seconds, Seconds]:
    """The earlier and the later instant at which the clock showed each time."""
    index = pd.DatetimeIndex(clock.astype("datetime64[s]"))
    one, other = (
        index.tz_localize(zone, ambiguous=np.full(len(index), summer), nonexistent="NaT")
        .tz_convert(None)
        .to_numpy("datetime64[s]")
        .astype(np.int64)
        for summer in (True, False)
    )
    return np.minimum(one, other), np.maximum(one, other)
