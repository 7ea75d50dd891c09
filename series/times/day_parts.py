"""The time of day in a column of its own: a clock time, a range of hours, or a period's number."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from windbid.series.tables.table import Table, fold, words
from windbid.series.times.period_ends import names_an_end
from windbid.series.times.stamps import DAY_S, HOUR_S, Seconds, clock_seconds

_CLOCK = re.compile(
    r"(\d\d?[ab]?[:h]\d\d(?::\d\d)?(?: ?[ap]m)?)(?:\.0+)?(?: ?[-–] ?\d.*| ?\+\d\d:?\d\d| ?[a-z]{1,4}|\*)?"
    r"|(\d\d?)[ab]?\s?[-–]\s?\d\d?[ab]?",
    re.I,
)
_NUMBER = re.compile(r"(?:h|he|hour|hora|p|q)? ?(\d{1,3})(?:[.,]0+)?[ab*]?(?:q([1-4]))?", re.I)
# A reserve product, such as POS_08_12 for four hours or NEG_033 for the day's 33rd quarter-hour.
_BLOCK = re.compile(r"(?P<kind>[^\W\d][^\d]*[_ ])(?P<start>[01]\d|2[0-3])[_-](?P<end>[01]\d|2[0-4])")
_QUARTER = re.compile(r"(?P<kind>(?:POS|NEG|NEGPOS)_)(?P<number>0\d\d|100)", re.I)
_HOUR_NAME = re.compile(r"hour|hora|heure|stunde|godzina|timme|tunti|(?<![a-z])(h|he|hr|ora|uur|time|tid)\b")
_PERIOD_NAME = re.compile(r"period|interval|quarter|viertel|cuarto|position|\b(isp|mtu|sp|qh|ptu)\b")


@dataclass(frozen=True)
class DayParts:
    seconds: Seconds
    elapsed: bool
    """Counted from local midnight, so that a day has 23, 24 or 25 hours; otherwise what the clock shows."""
    is_clock_text: bool = False
    counts_from_one: bool = False
    note: str | None = None
    is_range: bool = False
    end_seconds: Seconds | None = None
    """What the clock shows at each row's end, where rows are blocks of hours."""


def is_day_part(text: str) -> bool:
    return bool(_CLOCK.fullmatch(text) or _NUMBER.fullmatch(text))


def product_kind(cell: str) -> str:
    """`POS_*` for `POS_08_12`, and nothing for a mere time of day."""
    match = _BLOCK.fullmatch(cell) or _QUARTER.fullmatch(cell)
    return f"{match['kind']}*" if match else ""


def find_sure_day_part_column(table: Table, date_columns: Sequence[str]) -> str | None:
    """A column that is the time of day even if no two rows share a date."""
    for name, cells in table.columns.items():
        is_named = re.fullmatch(rf"(delivery )?({_HOUR_NAME.pattern})( ending)?", words(name))
        if name not in date_columns and (_are_products(name, cells) or (is_named and _mostly(_CLOCK, cells))):
            return name
    return None


def _are_products(column: str, cells: Sequence[str]) -> bool:
    if _mostly(_QUARTER, cells[:30]):
        return True
    # Elsewhere such a name may be a turbine's, as WTG_01_02 is.
    is_product = re.search(r"produ[ck]|block|slot", fold(column)) or re.match("(?i)pos|neg", cells[0])
    return bool(is_product) and _mostly(_BLOCK, cells[:30])


def find_day_part_column(table: Table, date_columns: Sequence[str]) -> str | None:
    """The column that tells the rows of one date apart."""
    others = {name: cells[:30] for name, cells in table.columns.items() if name not in date_columns}
    clocks = [name for name in others if _clock_texts(name, table.columns[name][:100])]
    numbers = [name for name, cells in others.items() if _mostly(_NUMBER, cells)]
    hours = [name for name in numbers if _HOUR_NAME.search(words(name))]
    periods = [name for name in numbers if _PERIOD_NAME.search(words(name))]
    # A count of the day's quarter-hours says all that an hour beside it does, and more.
    finer = [name for name in periods if len(set(table.columns[name])) > 25]
    unnamed = [name for name in numbers if _counts_hours(table.columns[name])]
    products = [name for name, cells in others.items() if _are_products(name, cells)]
    return next(iter(sorted(clocks, key=names_an_end) + products + finer + hours + periods + unnamed), None)


def read_day_parts(table: Table, column: str, days: Seconds, day_lengths_s: Seconds) -> DayParts:
    cells = table.columns[column]
    if _mostly(_BLOCK, cells[:30]):
        blocks = {cell: _BLOCK.fullmatch(cell) for cell in set(cells)}
        start, end = (
            _mapped(table, column, {c: int(m[edge]) * HOUR_S if m else None for c, m in blocks.items()})
            for edge in ("start", "end")
        )
        return DayParts(start, False, True, is_range=True, end_seconds=end + DAY_S * (end <= start))
    if _clock_texts(column, cells):
        starts = ((cell, _CLOCK.fullmatch(cell)) for cell in set(cells))
        clocks = {
            cell: clock_seconds(match[1] or match[2] if match else cell.zfill(4)) for cell, match in starts
        }
        seconds = _with_late_midnights(_mapped(table, column, clocks), days)
        return DayParts(seconds, False, True, is_range=re.search(r"[-–] ?\d", cells[0]) is not None)
    number = _mapped(table, column, {cell: _period_number(cell) for cell in set(cells)})
    from_one = number.min() > 0
    index = number - from_one
    if (within_hour := _within_hour(table, column, number)) is not None:
        seconds = index * HOUR_S + within_hour
    else:
        quarters = "q" in cells[0].lower() or _QUARTER.fullmatch(cells[0])
        seconds = index * (HOUR_S // 4 if quarters else _period_lengths_s(days, index))
    # Numbers that follow the clock reach hour 24 on a short day, and never hour 25 on a long one.
    overruns = (seconds >= day_lengths_s).any()
    long_days = seconds[day_lengths_s > DAY_S]
    repeats = len(long_days) and long_days.max() < DAY_S and long_days.max() >= DAY_S - HOUR_S
    counts_on = (seconds >= DAY_S).any() and not overruns
    elapsed = bool(
        counts_on or (not overruns and not repeats and (from_one or _fills(seconds, day_lengths_s)))
    )
    if not elapsed and (late := seconds >= DAY_S).any():
        row = int(np.argmax(late))
        raise table.fault(
            row, f"`{cells[row]}` in `{column}` lies beyond the end of its day in this time zone"
        )
    # Without a first or a last period, 1 to 23 may as well be clock hours.
    is_unsure = from_one and within_hour is None and number.max() < 24 and (day_lengths_s >= DAY_S).all()
    is_unsure = is_unsure and not product_kind(cells[0])
    note = f"`{column}` is taken to count from 1, so 1 is the period that starts at midnight"
    return DayParts(seconds, elapsed, counts_from_one=bool(from_one), note=note if is_unsure else None)


def _with_late_midnights(seconds: Seconds, days: Seconds) -> Seconds:
    """Where 00:00 always follows the last hour of its own date, it stands for 24:00."""
    rows = np.flatnonzero(seconds == 0)
    is_late = (rows > 0) & (days[rows - 1] == days[rows]) & (seconds[rows - 1] >= DAY_S - HOUR_S)
    return np.where(seconds == 0, DAY_S, seconds) if is_late.all() else seconds


def _clock_texts(column: str, cells: Sequence[str]) -> bool:
    """13:15 or 13 - 14; also 13.15 and 1315, where they cannot be other numbers."""
    if _mostly(_CLOCK, cells[:30]):
        return True
    distinct = set(cells)
    if {"00.00", "01.00"} <= distinct or {"0.00", "0.30", "1.00"} <= distinct:
        return True
    return (
        bool(_HOUR_NAME.search(words(column)))
        and {"100", "200"} <= {cell.lstrip("0") for cell in distinct}
        and all(re.fullmatch(r"\d{0,2}[0-5]?[05]", cell) for cell in distinct)
    )


def _fills(seconds: Seconds, day_lengths_s: Seconds) -> bool:
    """Whether the short days are numbered without a break up to their own end."""
    short_days = seconds[day_lengths_s < DAY_S]
    return len(np.unique(short_days // HOUR_S)) == DAY_S // HOUR_S - 1


def _mostly(pattern: re.Pattern[str], cells: Sequence[str]) -> bool:
    return sum(pattern.fullmatch(cell) is not None for cell in cells) > 0.8 * len(cells)


def _counts_hours(cells: Sequence[str]) -> bool:
    first_day = list(cells[:23])
    return any(first_day == [str(n) for n in range(start, start + 23)] for start in (0, 1))


def _period_number(cell: str) -> int | None:
    if quarter := _QUARTER.fullmatch(cell):
        return int(quarter["number"])
    match = _NUMBER.fullmatch(cell)
    if match is None:
        return None
    return (int(match[1]) - 1) * 4 + int(match[2]) if match[2] else int(match[1])


def _mapped(table: Table, column: str, values: dict[str, int | None]) -> Seconds:
    cells = table.columns[column]
    if wrong := [cells.index(cell) for cell, value in values.items() if value is None]:
        raise table.fault(min(wrong), f"`{cells[min(wrong)]}` in `{column}` is not a time of day or a period")
    return np.array([values[cell] for cell in cells], dtype=np.int64)


def _period_lengths_s(days: Seconds, index: Seconds) -> Seconds:
    """From the highest number so far: markets move to shorter periods and not back."""
    _, day = np.unique(days, return_inverse=True)
    highest = np.zeros(day.max() + 1, dtype=np.int64)
    np.maximum.at(highest, day, index)
    highest = np.maximum.accumulate(highest)
    lengths: Seconds = np.select([highest < 25, highest < 50, highest < 100], [3600, 1800, 900], 300)[day]
    return lengths


def _within_hour(table: Table, hour_column: str, hours: Seconds) -> Seconds | None:
    """A further column of minutes, or of the quarter's number within its hour."""
    if hours.max() > 25:
        return None
    for name, cells in table.columns.items():
        if name == hour_column or not all(cell.isdecimal() for cell in set(cells)):
            continue
        if re.fullmatch(r"min(ut[eo]?s?)?", fold(name)):
            return np.array([int(cell) * 60 for cell in cells], dtype=np.int64)
        if _PERIOD_NAME.search(words(name)) and set(cells) == {"1", "2", "3", "4"}:
            return np.array([(int(cell) - 1) * 900 for cell in cells], dtype=np.int64)
    return None
