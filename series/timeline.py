"""Which columns of a table tell the time, and when each row's period starts in UTC."""

import datetime as dt
import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from windbid.series.clock_changes import Instants, midnights, to_utc
from windbid.series.day_parts import find_day_part_column, names_an_end, read_day_parts
from windbid.series.options import ReadOptions
from windbid.series.stamps import DAY_S, HOUR_S, Seconds, Stamps, holds_stamps, read_stamps, shows_time_of_day
from windbid.series.table import Table, fold, listing
from windbid.series.zones import OFFSET_HOURS, named_zone, stated_zone

_ISSUE_NAME = re.compile(r"issue|creat|publi|updat|modif|(?<![a-z])run|reference|trade")
_DATE_PARTS = ("year|yyyy|ano|jahr|ar", "month|mm|mes|monat|maned", "day|dd|dia|tag|dag")
_JOINED_DATE = "year-month-day"


@dataclass(frozen=True)
class TimeColumns:
    date: str
    day_part: str | None
    every: tuple[str, ...]
    """All columns that hold times, the unused ones too."""


@dataclass(frozen=True)
class Timeline:
    starts: Seconds
    """For each row of the table."""
    skipped: NDArray[np.bool_]
    """Rows for a time that the clock never showed."""
    zone: str
    notes: tuple[str, ...]


def with_joined_date(table: Table) -> Table:
    """Columns of year, month and day become one of dates, where there is none."""
    parts = [next((name for name in table.columns if re.fullmatch(p, fold(name))), "") for p in _DATE_PARTS]
    if not all(parts) or any(holds_stamps(*column) for column in table.columns.items()):
        return table
    rows = zip(*(table.columns[name] for name in parts), strict=True)
    dates = ["-".join(cell.removesuffix(".0") for cell in row) for row in rows]
    rest = {name: cells for name, cells in table.columns.items() if name not in parts}
    return replace(table, columns={_JOINED_DATE: dates, **rest})


def find_time_columns(table: Table, options: ReadOptions) -> TimeColumns:
    found = [name for name, cells in table.columns.items() if holds_stamps(name, cells)]
    if options.time_column is not None:
        date = table.find(options.time_column)
    elif found:
        date = min(found, key=lambda name: (bool(_ISSUE_NAME.search(fold(name))), names_an_end(name)))
        date = next((name for name in found if _is_utc_twin(table, name, date)), date)
    else:
        message = (
            f"has no column of dates or times, such as 2024-03-31 13:00, among {listing(list(table.columns))}"
        )
        raise table.fault(None, message)
    sample = table.columns[date][:200]
    repeats = len(set(sample)) < len(sample) or len(sample) == 1
    day_part = (
        find_day_part_column(table, [*found, date]) if repeats and not shows_time_of_day(sample) else None
    )
    return TimeColumns(date, day_part, tuple(dict.fromkeys([*found, date, day_part or date])))


def read_timeline(table: Table, columns: TimeColumns, options: ReadOptions) -> Timeline:
    stamps = read_stamps(table, columns.date, options.day_first, has_hours=columns.day_part is not None)
    notes = [stamps.note] if stamps.note else []
    zone_name, zone = _zone(table, columns, stamps, options, notes)
    is_end = stamps.ends_at_24 or names_an_end(columns.date)
    if columns.day_part is not None:
        midnight, day_lengths_s = midnights(stamps.clock, zone)
        parts = read_day_parts(table, columns.day_part, stamps.clock, day_lengths_s)
        if parts.elapsed:
            return Timeline(midnight + parts.seconds, np.zeros(len(midnight), bool), zone_name, tuple(notes))
        stamps = Stamps(stamps.clock + parts.seconds, np.full(len(midnight), np.nan))
        ends_at_24 = parts.seconds.max() == DAY_S and parts.seconds.min() > 0
        is_end = parts.is_clock_text and (ends_at_24 or names_an_end(columns.day_part))
    if options.stamped == "end" or (is_end and options.stamped is None):
        instants = _starts_from_ends(stamps, zone)
        if options.stamped is None:
            notes.append('times are read as period ends; set `stamped` to "start" if they are not')
    else:
        instants = to_utc(stamps.clock, zone, stamps.offset_s)
    if instants.unpaired.any():
        line = table.lines[int(np.argmax(instants.unpaired))]
        notes.append(
            f"line {line} has a time that the clock showed twice, but only once; taken as summer time"
        )
    return Timeline(instants.utc, instants.skipped, zone_name, tuple(notes))


def _is_utc_twin(table: Table, name: str, local: str) -> bool:
    """Whether a column gives the same times as another, but in UTC, which needs no clock changes."""
    if named_zone(stated_zone(name, table.titles) or "") != dt.UTC:
        return False
    if name == local:
        return True
    if names_an_end(name) != names_an_end(local) or _ISSUE_NAME.search(fold(name)):
        return False
    minutes = (
        [re.findall(r"\d:(\d\d)", cell)[:1] for cell in table.columns[one][:50]] for one in (name, local)
    )
    counts = [len(set(table.columns[one][:50])) for one in (name, local)]
    return next(minutes) == next(minutes) and abs(counts[0] - counts[1]) <= 4 and counts[0] > 1


def _zone(
    table: Table, columns: TimeColumns, stamps: Stamps, options: ReadOptions, notes: list[str]
) -> tuple[str, dt.tzinfo]:
    if columns.day_part is None and not np.isnan(stamps.offset_s).any():
        return "the offset beside each time", dt.UTC
    stated = stated_zone(columns.date, table.titles) or stated_zone(
        columns.day_part or columns.date, table.titles
    )
    asked = named_zone(options.timezone or "")
    zone = named_zone(stated or "")
    if stated is None or zone is None:
        if options.timezone is None or asked is None:
            message = (
                f"does not state the time zone of `{columns.date}`. Set `timezone` (--timezone on the "
                "command line), such as Europe/Copenhagen or UTC"
            )
            raise table.fault(None, message)
        return options.timezone, asked
    if options.timezone is not None and asked is not None:
        # "CET" may also mean UTC+1 all year, which only the user can know.
        if stated in OFFSET_HOURS and asked == dt.timezone(dt.timedelta(hours=OFFSET_HOURS[stated])):
            return options.timezone, asked
        seasons = [dt.datetime(2024, month, 1) for month in (1, 7)]
        if any(asked.utcoffset(time) != zone.utcoffset(time) for time in seasons):
            notes.append(f"states its times in {stated}, which is used in place of {options.timezone}")
    return stated, zone


def _starts_from_ends(stamps: Stamps, zone: dt.tzinfo) -> Instants:
    """An end is a true clock reading, or a label such as "hour ending 02:00" on the night without one."""
    ends = np.unique(stamps.clock)
    spacing = np.diff(ends) if len(ends) > 1 else np.array([HOUR_S])
    # A period is as long as the shortest step around it: steps grow at gaps, and may shrink for good.
    padded = np.pad(spacing, (2, 0), mode="edge")
    lengths = np.minimum(padded[:-1], padded[1:])[: len(ends)]
    length_s = np.minimum.accumulate(lengths)[np.searchsorted(ends, stamps.clock)]
    true_ends = to_utc(stamps.clock, zone, stamps.offset_s)
    readings = (
        replace(true_ends, utc=true_ends.utc - length_s),
        to_utc(stamps.clock - length_s, zone, stamps.offset_s),
    )
    return max(readings, key=lambda reading: len(np.unique(reading.utc[~reading.skipped])))
