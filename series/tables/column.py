"""A column of values by time, as it comes from one file or from several."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from windbid.errors import Fault, InputError
from windbid.series.tables.numbers import Floats
from windbid.series.tables.stated_units import Units
from windbid.series.times.stamps import Seconds

AsOf: TypeAlias = pd.Timestamp | Callable[[Seconds], Seconds]
"""One instant for all periods, or one for each period's start, as from `Calendar.on_each_day`."""


@dataclass(frozen=True, eq=False)
class Column:
    """Oldest first, one row a time. Rows without a value stay, as NaN, because they show the spacing."""

    name: str
    starts: Seconds
    values: Floats
    notes: tuple[str, ...] = ()
    ends: Seconds | None = None
    """Where the file states how long each row lasts."""
    issued: Seconds | None = None
    """When each row was issued. A time then has a row for each issue, the newest last."""
    auction: tuple[str, str] | None = None
    """The column that names the rows' auction, and that name."""
    hold_hours: float | None = None
    """A value lasts through a gap of up to this length, where the file leaves out repeats."""
    units: Units | None = None
    """Each row's unit or currency, where the file states one."""
    is_feed: bool = False
    """It comes from a feed's file, whose times of issue may be merely those of fetching."""

    @property
    def coverage(self) -> str:
        days = self.starts[~np.isnan(self.values)].astype("datetime64[s]").astype("datetime64[D]")
        return f"its values run from {days[0]} to {days[-1]}" if len(days) else "it has no values at all"

    def as_of(self, instant: AsOf | None) -> "Column":
        """For each period the newest value issued by then, or NaN. None stands for the end of time."""
        if self.issued is None or not len(self.starts):
            return self
        is_known = ~np.isnan(self.values)
        if instant is not None:
            is_known &= self.issued <= (instant(self.starts) if callable(instant) else instant.timestamp())
        firsts = np.flatnonzero(np.append(True, np.diff(self.starts) != 0))
        newest = np.maximum.reduceat(np.where(is_known, np.arange(len(is_known)), -1), firsts)
        chosen = self._rows(np.where(newest >= 0, newest, firsts))
        return replace(chosen, values=np.where(newest >= 0, chosen.values, np.nan), issued=None)

    def first_issued(self, by: pd.Timestamp | None) -> "Column":
        """For each period its earliest value, if that was issued by the given time, or NaN."""
        if self.issued is None:
            return self
        # With the order of issue turned round, the newest row is the earliest.
        values = self.values if by is None else np.where(self.issued <= by.timestamp(), self.values, np.nan)
        return replace(self, values=values)._rows(np.lexsort((-self.issued, self.starts))).as_of(None)

    def _rows(self, rows: Seconds) -> "Column":
        ends, issued = (None if times is None else times[rows] for times in (self.ends, self.issued))
        units = None if self.units is None else self.units[rows]
        return replace(
            self, starts=self.starts[rows], values=self.values[rows], ends=ends, issued=issued, units=units
        )


def joined(parts: Sequence[Column], files: Sequence[str]) -> Column:
    """Several files' columns as one. They may overlap where they agree."""
    auctions = {part.auction: file for part, file in zip(parts, files, strict=True) if part.auction}
    if len(auctions) > 1:
        ((column, one), file), ((_, other), other_file) = list(auctions.items())[:2]
        message = (
            f"has `{column}` = `{other}`, but {file} has `{one}`, which is another auction. Name the files "
            f'of one, or join them with `where = {{ "{column}" = "*" }}`'
        )
        raise InputError(Fault(other_file, message))

    def stacked(arrays: list[Seconds | None]) -> Seconds | None:
        given = [one for one in arrays if one is not None]
        is_whole = all(
            one is not None or not len(part.starts) for one, part in zip(arrays, parts, strict=True)
        )
        return np.concatenate(given) if given and is_whole else None

    units = [np.full(len(part.starts), "") if part.units is None else part.units for part in parts]
    issue_times = [part.issued for part in parts]
    if any(part.is_feed for part in parts):
        # An archive beside a feed has no times of issue. It counts as known until the feed revises it.
        issue_times = [np.zeros_like(part.starts) if part.issued is None else part.issued for part in parts]
    whole = Column(
        max(parts, key=lambda part: len(part.starts) > 0).name,
        np.concatenate([part.starts for part in parts]),
        np.concatenate([part.values for part in parts]),
        tuple(note for part in parts for note in part.notes),
        stacked([part.ends for part in parts]),
        stacked(issue_times),
        units=np.concatenate(units) if any(part.units is not None for part in parts) else None,
        is_feed=any(part.is_feed for part in parts),
    )
    keys = np.stack([whole.starts, np.zeros_like(whole.starts) if whole.issued is None else whole.issued])
    order = np.lexsort((np.isnan(whole.values), *keys[::-1]))
    origin = np.repeat(np.arange(len(parts)), [len(part.starts) for part in parts])[order]
    starts, values = whole.starts[order], whole.values[order]
    again = np.flatnonzero((np.diff(keys[:, order]) == 0).all(axis=0)) + 1
    differs = again[(values[again] != values[again - 1]) & ~np.isnan(values[again])]
    if len(differs):
        row = differs[0]
        message = (
            f"has {values[row]:g} for {starts[row].astype('datetime64[s]')}Z, but {files[origin[row - 1]]} "
            f"has {values[row - 1]:g}. Files of one series may overlap only where they agree"
        )
        raise InputError(Fault(files[origin[row]], message))
    return whole._rows(np.delete(order, again))
