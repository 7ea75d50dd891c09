"""Other columns may show that a table's times mark the ends of their periods, where its header does not."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np

from windbid.errors import InputError
from windbid.series.tables.table import Table, words
from windbid.series.times.clock_changes import Flags, to_utc
from windbid.series.times.period_ends import names_a_start, names_an_end
from windbid.series.times.stamps import DAY_S, HOUR_S, Seconds, Stamps, clock_seconds, read_stamps
from windbid.series.times.time_columns import TimeColumns, names_an_issue
from windbid.series.times.zones import named_zone, stated_zone

_SAMPLE_ROWS = 200
# A clock change may spoil a few rows of the sample.
_AGREEING_SHARE = 0.9
_RANGE = re.compile(r"(?:.* )?(\d\d?(?::\d\d)?)[ab]? ?[-–] ?(?:\S{8,10} )?(\d\d?(?::\d\d)?)[ab]?")


def column_that_shows_ends(table: Table, columns: TimeColumns, stamps: Stamps, zone: dt.tzinfo) -> str | None:
    """A column by which the times are period ends: the same times under a name for an end, times one
    period earlier under a name for a start, or ranges such as `00:00 - 00:15` that end at them.
    """
    rows = range(min(len(table.lines), _SAMPLE_ROWS))
    clock, offset_s = stamps.clock[: len(rows)], stamps.offset_s[: len(rows)]
    own = columns.day_part or columns.date
    for name, column in table.columns.items():
        cells = column[: len(rows)]
        if name in (columns.date, columns.day_part, columns.issued) or names_an_issue(name):
            continue
        is_same_clock = stated_zone(name, ()) == stated_zone(own, ())
        if _ranges_end_at(cells, clock, is_same_clock):
            return name
        if not (names_an_end(name) or names_a_start(name)):
            continue
        if name in columns.every:
            ours = to_utc(clock, zone, offset_s).utc
            if any(_marks_ends(name, ours, other) for other in _instants(table.select(rows), name, zone)):
                return name
        elif is_same_clock and _clocks_end_at(name, cells, clock):
            return name
    return None


def _marks_ends(name: str, ours: Seconds, other: Seconds) -> bool:
    if names_an_end(name):
        return _mostly(other == ours)
    steps = np.diff(np.unique(ours))
    return len(steps) > 0 and _mostly(ours - other == steps.min())


def _instants(sample: Table, column: str, zone: dt.tzinfo) -> list[Seconds]:
    """In UTC, read day first and month first. Times that state no zone are in that of the delivery times."""
    found = []
    for day_first in (True, False):
        try:
            stamps = read_stamps(sample, column, day_first)
        except InputError:
            continue
        found.append(
            to_utc(stamps.clock, named_zone(stated_zone(column, ()) or "") or zone, stamps.offset_s).utc
        )
    return found


def _ranges_end_at(cells: Sequence[str], clock: Seconds, is_same_clock: bool) -> bool:
    if not _RANGE.fullmatch(cells[0]):
        return False
    matches = [_RANGE.fullmatch(cell) for cell in cells]
    starts, ends = (_times_of_day([match[edge] if match else "" for match in matches]) for edge in (1, 2))
    # Across time zones only the minutes can be compared, which settles periods shorter than an hour.
    cycle_s = DAY_S if is_same_clock else HOUR_S
    return _mostly(((ends - clock) % cycle_s == 0) & ((starts - clock) % cycle_s != 0))


def _clocks_end_at(name: str, cells: Sequence[str], clock: Seconds) -> bool:
    """For a column such as `Hour ending`, which has a time of day or an hour's number, but no date."""
    is_named = names_an_end(name) and re.search("hour|time|zeit|^end$|^bis$|^he$", words(name))
    return bool(is_named) and _mostly((_times_of_day(cells) - clock) % DAY_S == 0)


def _times_of_day(cells: Sequence[str]) -> Seconds:
    """Seconds after midnight, and −1 for a cell that is no time of day."""
    return np.array([-1 if (s := clock_seconds(cell)) is None else s for cell in cells], dtype=np.int64)


def _mostly(agrees: Flags) -> bool:
    return bool(agrees.mean() >= _AGREEING_SHARE)
