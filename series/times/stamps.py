"""Dates and times as text, read as clock readings with their offset from UTC where they give one."""

import datetime as dt
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from windbid.series.tables.numbers import Floats
from windbid.series.tables.table import Table, fold
from windbid.series.times.zones import OFFSET_HOURS, offset_minutes

Seconds = NDArray[np.int64]
DAY_S = 86_400
HOUR_S = 3600

_EPOCH = dt.date(1970, 1, 1)
_SPREADSHEET_EPOCH_DAYS = 25_569
_MONTH_NAMES = (
    "jan|ene feb|fev mar apr|abr|avr may|mai|maj jun|juin jul|juil aug|ago|aou sep oct|okt nov dec|dez|dic"
)
_WORD = r"[^\W\d_]{3,10}\.?"
_WEEKDAY = r"[^\W\d_]{2,14}(?:-feira)?\.?"
_DATE = (
    r"\d{4}[-/. ]\d\d?[-/. ]\d\d?|\d\d?[-/. ]\d\d?[-/. ](?:\d{4}|\d\d(?!\d))"
    r"|(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d"
    rf"|\d\d?[-/. ]*{_WORD}[-/, ]*(?:\d{{4}}|\d\d)|{_WORD} \d\d?,? \d{{4}}"
)
_CLOCK = r"\d\d?(?:[AB](?=:))?(?:[:.h]?[0-5]\d(?:[:.]?[0-5]\d(?:[.,]\d+)?)?)?(?: ?[AaPp]\.?[Mm]\.?)?"
_ZONE = rf"(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|{'|'.join(OFFSET_HOURS)}"
_STAMP = re.compile(
    rf"(?:{_WEEKDAY},? )??({_DATE})(?: \({_WEEKDAY}\))?(?:(?:[Tt ,_:]*| (?:klo?\.?|at|um) )({_CLOCK}))?"
    rf"(?: ?\(?({_ZONE})\)?| ?\(?DST\)?|\*)?"
    r"(?:(?: [-–] ?| to |–|/|(?<=Z)-)\d.*| ?[(\[]?[A-Z]\w+/[\w/]+[)\]]?)?"
)
_CLOCK_PARTS = re.compile(
    r"(\d\d?)(?:[ab](?=:))?(?:[:.h]?(\d\d)(?:[:.]?(\d\d(?:\.\d+)?))?)? ?(?:([ap])\.?m\.?)?"
)
_TIME_WORDS = re.compile(r"time|date|stamp|epoch|unix|utc|zeit|datum|dato|fecha|start|^ts$|^t$")
_RANGE = re.compile(r":\d\d\S*(?: \S+)?(?: [-–] | to |–|/)\d")
_MOST_OFFSETS = 3


@dataclass(frozen=True)
class Stamps:
    clock: Seconds
    """What the clock shows, counted from 1970 as if it never changed."""
    offset_s: Floats
    """NaN where the text gives none."""
    ends_at_24: bool = False
    """Days run to 24:00 and none starts at 00:00, so the times are period ends."""
    note: str | None = None
    is_range: bool = False
    """The text gives a start and an end, and the start was read."""


def holds_stamps(name: str, cells: Sequence[str]) -> bool:
    sample = [cell for cell in cells[:50] if cell]
    matching = sum(_STAMP.fullmatch(_tidy(cell)) is not None for cell in sample)
    return 2 * matching >= max(len(sample), 1) or _count_unit_s(name, sample) is not None


def is_date(text: str) -> bool:
    """A date without a time of day, or at midnight, as a spreadsheet stores it."""
    match = _STAMP.fullmatch(_tidy(text))
    return match is not None and not clock_seconds(match[2] or "0") and " - " not in text


def dates_in(text: str) -> list[str]:
    return re.findall(rf"(?<![\d.])(?:{_DATE})(?!\d)", text)


def shows_time_of_day(cells: Sequence[str]) -> bool:
    """Spreadsheets write a plain date with 00:00, so midnight alone does not count."""
    sample = {*cells[:200], *cells[:: len(cells) // 97 + 1]}
    matches = (_STAMP.fullmatch(_tidy(cell)) for cell in sample)
    return any(match and clock_seconds(match[2] or "0") for match in matches)


def states_an_instant(cell: str) -> bool:
    """Whether it has a clock time and an offset from UTC, as `2025-10-24T00:00:00Z` has."""
    match = _STAMP.fullmatch(_tidy(cell))
    return match is not None and bool(match[2] and match[3])


def clock_seconds(text: str) -> int | None:
    """Seconds after midnight of `13:15`, `1:15 PM`, `1315` or `13`."""
    match = _CLOCK_PARTS.fullmatch(text.lower().replace(",", "."))
    if match is None:
        return None
    hour, minute = int(match[1]), int(match[2] or 0)
    if match[4]:
        hour = hour % 12 + (12 if match[4] == "p" else 0)
    seconds = hour * HOUR_S + minute * 60 + round(float(match[3] or 0))
    return seconds if seconds <= DAY_S and minute < 60 else None


def read_stamps(table: Table, column: str, day_first: bool | None, *, has_hours: bool = False) -> Stamps:
    """`has_hours` says that another column holds the time of day."""
    cells = table.columns[column]
    sample = [cell for cell in cells[:50] if cell]
    if not _STAMP.fullmatch(sample[0] if sample else "") and (unit_s := _count_unit_s(column, sample)):
        return _counted(table, column, unit_s)
    parts = []
    for row, cell in enumerate(cells):
        if match := _STAMP.fullmatch(cell) or _STAMP.fullmatch(_tidy(cell)):
            parts.append(match.groups(""))
        elif not cell and parts and has_hours:
            parts.append(parts[-1])  # A date written once for its day's rows.
        else:
            raise table.fault(
                row, f"{f'`{cell}`' if cell else 'an empty cell'} in `{column}` is not a date or time"
            )
    dates, clocks, zones = zip(*parts, strict=True)
    seconds = {clock: clock_seconds(clock or "0") for clock in set(clocks)}
    offsets = {zone: offset_minutes(zone) for zone in set(zones) if zone}
    # 00:00-01:00 looks like an offset, but no clock has that many.
    is_range = len(offsets) > _MOST_OFFSETS or all(
        0 < (clock_seconds(zone[1:]) or 0) - (seconds[clock] or 0) <= HOUR_S
        for clock, zone in zip(clocks, zones, strict=True)
    )
    if is_range and all(zone.startswith("-") for zone in offsets):
        offsets = {}
    for found, texts in ((seconds, clocks), (offsets, zones)):
        if wrong := [texts.index(text) for text, value in found.items() if value is None]:
            raise table.fault(min(wrong), f"`{cells[min(wrong)]}` in `{column}` is not a time of day")
    days, note = _days(table, column, dates, day_first, within_days=has_hours or len(seconds) > 1)
    return Stamps(
        clock=np.array([days[date] for date in dates]) * DAY_S + np.array([seconds[c] for c in clocks]),
        offset_s=np.array([offsets.get(zone) for zone in zones], dtype=float) * 60,
        ends_at_24=DAY_S in seconds.values() and 0 not in seconds.values(),
        note=note,
        is_range=(is_range and bool(zones[0]) and not offsets) or _RANGE.search(cells[0]) is not None,
    )


def _tidy(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).split())


def _count_unit_s(name: str, sample: list[str]) -> float | None:
    """The unit of times written as plain numbers: a spreadsheet's days, or Unix seconds to nanoseconds."""
    if not sample or not _TIME_WORDS.search(fold(name)):
        return None
    try:
        first = float(sample[0].replace(",", "."))
    except ValueError:
        return None
    if 30_000 < first < 70_000:
        return DAY_S
    return next((unit for unit in (1, 1e-3, 1e-6, 1e-9) if 3e8 < first * unit < 4e9), None)


def _counted(table: Table, column: str, unit_s: float) -> Stamps:
    counts = table.numbers(column)
    is_serial = unit_s == DAY_S
    seconds = (counts - _SPREADSHEET_EPOCH_DAYS * is_serial) * unit_s
    if (wrong := ~((seconds > 0) & (seconds < 5e9))).any():
        row = int(np.argmax(wrong))
        raise table.fault(row, f"`{table.columns[column][row]}` in `{column}` is not a date or time")
    # A spreadsheet's fraction of a day is often cut to a few decimals.
    tick_s = 60 if is_serial else 1
    clock = np.rint(seconds / tick_s).astype(np.int64) * tick_s
    return Stamps(clock, np.full(len(clock), np.nan if is_serial else 0.0))


def _days(
    table: Table, column: str, dates: Sequence[str], day_first: bool | None, *, within_days: bool
) -> tuple[dict[str, int], str | None]:
    """Each date as days since 1970. Day against month is settled from the whole column."""
    texts = list(dict.fromkeys(dates))
    orders = [True, False] if day_first is None else [day_first]
    readings = {order: [_day(text, day_first=order) for text in texts] for order in orders}
    valid = {
        order: dict(zip(texts, (day for day in days if day is not None), strict=True))
        for order, days in readings.items()
        if None not in days
    }
    if not valid:
        order = min(orders, key=lambda order: readings[order].count(None))
        text = texts[readings[order].index(None)]
        rule = f", read {'day' if order else 'month'} first" if _day(text, day_first=not order) else ""
        raise table.fault(dates.index(text), f"`{text}` in `{column}` is not a date{rule}")
    if len(valid) == 1 or valid[True] == valid[False]:
        return next(iter(valid.values())), None
    unbroken = [
        order for order, days in valid.items() if np.ptp(list(days.values())) == len(set(days.values())) - 1
    ]
    if len(unbroken) == 1 and within_days:
        first = "day" if unbroken[0] else "month"
        return valid[unbroken[0]], f"dates are read {first} first, as only then the days follow each other"
    # Nobody writes the month first with dots, and ENTSO-E's market time unit never has it first.
    if all("." in text for text in texts) or column.startswith("MTU"):
        return valid[True], None
    text = next(text for text in texts if valid[True][text] != valid[False][text])
    message = (
        f"`{text}` in `{column}` may have the day or the month first, and no other date tells. "
        "Set `day_first` to true or false (--day-first or --month-first)"
    )
    raise table.fault(dates.index(text), message)


def _day(text: str, *, day_first: bool) -> int | None:
    numbers = re.findall(r"\d+", text)
    if word := re.search(r"[a-z]+", fold(text)):
        months = (n for n, names in enumerate(_MONTH_NAMES.split(), 1) if re.match(names, word[0]))
        if len(numbers) != 2:
            return None
        year, month, day = numbers[1], str(next(months, 0)), numbers[0]
    elif len(numbers) == 1:
        year, month, day = text[:4], text[4:6], text[6:]
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    else:
        day, month, year = numbers if day_first else (numbers[1], numbers[0], numbers[2])
    try:
        date = dt.date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))
    except ValueError:
        return None
    return (date - _EPOCH).days if 1900 < date.year < 2200 else None
