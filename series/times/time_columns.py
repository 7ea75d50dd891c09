"""Which columns of a table tell the time."""

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np

from windbid.errors import InputError
from windbid.series.tables.options import ReadOptions
from windbid.series.tables.table import Table, bare_name, listing, words
from windbid.series.times.day_parts import find_day_part_column, find_sure_day_part_column
from windbid.series.times.period_ends import names_an_end
from windbid.series.times.stamps import (
    HOUR_S,
    Stamps,
    holds_stamps,
    read_stamps,
    shows_time_of_day,
    states_an_instant,
)
from windbid.series.times.zones import named_zone, stated_zone

_ISSUE_NAME = re.compile(
    r"issue|creat|publi|updat|modif|changed|version|reference|trade|"
    r"\b(run|origin|init\w*|base|made|as of|received)\b"
)
_SAMPLE_ROWS = 50
_FARTHEST_ZONE_S = 14 * HOUR_S


@dataclass(frozen=True)
class TimeColumns:
    """The column of dates or full times, and that of the time of day if it stands apart."""

    date: str
    day_part: str | None
    every: tuple[str, ...]
    """All columns that hold times, the unused ones too."""
    issued: str | None = None


def names_an_issue(column: str) -> bool:
    return _ISSUE_NAME.search(words(column)) is not None


def find_time_columns(table: Table, options: ReadOptions) -> TimeColumns:
    """The columns of the delivery time. Raises InputError if the table has none."""
    found = [name for name, cells in table.columns.items() if holds_stamps(name, cells)]
    issued = options.issued if options.issued is not None else table.conventions.issued_column
    issued = None if issued is None else table.find(issued)
    found = [name for name in found if name != issued]
    usual = [name for name in found if re.fullmatch(table.conventions.time_column or "(?!)", bare_name(name))]
    if options.time_column is not None:
        date = table.find(options.time_column)
    elif found:
        date = _delivery_column(table, usual or found) if len(usual or found) > 1 else (usual or found)[0]
    else:
        message = (
            f"has no column of dates or times, such as 2024-03-31 13:00, among {listing(list(table.columns))}"
        )
        raise table.fault(None, message)
    dates = table.columns[date]
    taken = [*found, date, issued or date]
    day_part = None
    if not shows_time_of_day(dates):
        needs_hours = len(set(dates)) < len(dates) or len(dates) == 1
        day_part = (find_day_part_column if needs_hours else find_sure_day_part_column)(table, taken)
        if day_part is not None and _are_midnights(table, date, day_part):
            day_part = None
    return TimeColumns(date, day_part, tuple(dict.fromkeys([*taken, day_part or date])), issued)


def _are_midnights(table: Table, date: str, day_part: str) -> bool:
    """Whether the dates are full times that happen to be midnight. A period beside them adds nothing."""
    dates = table.columns[date]
    is_named_a_day = re.search(r"\b(date|day|datum|tag)\b(?! time)", words(date))
    if is_named_a_day or not states_an_instant(dates[0]):
        return False
    return len(set(zip(dates, table.columns[day_part], strict=True))) == len(set(dates))


def _delivery_column(table: Table, found: list[str]) -> str:
    """The first that is not a time of issue, a mere date beside full times, or an end beside a start."""
    candidates = [name for name in found if not names_an_issue(name)] or found
    sample = table.select(range(min(len(table.lines), _SAMPLE_ROWS)))
    readings = {name: _readings(sample, name) for name in candidates}
    # Periods start on round minutes; the times at which rows were written do not.
    counts = {
        name: len(set(table.columns[name]))
        for name in candidates
        if readings[name] and not (readings[name][0].clock % 300).any()
    }
    most = max(counts.values(), default=0)
    first = min(candidates, key=lambda name: (2 * counts.get(name, 0) <= most, names_an_end(name)))
    # The same times in UTC, or with their offsets, need no clock changes.
    for name in (first, *candidates):
        is_absolute = named_zone(stated_zone(name, table.titles) or "") == dt.UTC or any(
            not np.isnan(stamps.offset_s).any() for stamps in readings[name]
        )
        shifts_s = (one.clock - other.clock for one in readings[name] for other in readings[first])
        is_twin = any(abs(s).max() <= _FARTHEST_ZONE_S and np.ptp(s) <= HOUR_S for s in shifts_s)
        if is_absolute and is_twin and name in counts and names_an_end(name) == names_an_end(first):
            return name
    return first


def _readings(sample: Table, column: str) -> list[Stamps]:
    """Day first and month first, since a sample may not tell."""
    readings = []
    for day_first in (True, False):
        try:
            readings.append(read_stamps(sample, column, day_first, has_hours=True))
        except InputError:
            continue
    return readings
