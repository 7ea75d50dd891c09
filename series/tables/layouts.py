"""Layouts that are not one row a period, turned into tables that are."""

import re
from bisect import bisect
from dataclasses import replace

from windbid.series.formats.cells import CellGrid
from windbid.series.tables.numbers import is_missing
from windbid.series.tables.table import Table, find_table, fold
from windbid.series.times.day_parts import is_day_part
from windbid.series.times.stamps import dates_in, holds_stamps, is_date, shows_time_of_day

_FEWEST_PERIOD_COLUMNS = 23
_DATE_PARTS = ("year|yyyy|ano|jahr|ar", "month|mm|mes|monat|maned", "day|dd|dia|tag|dag")
# Not a bare "Date", which is as often that of the download.
_DAY_HEADING = re.compile(
    r"(\D*\W)?((delivery|operating|market) ?(day|date)|liefer(tag|datum))|\W*trading ?da", re.I
)
# A date after one of these words is not the day of delivery.
_DAY_OF_WRITING = re.compile(
    r"download|export|creat|generated|print|publi|updat|issue|retriev|as of|report ?date|run ?date|"
    r"auction ?da|trad(e|ing) ?da|^\W*dat(e|um)\W*:|erstellt|\bstand\b|emisi",
    re.I,
)
_MOST_TITLE_ROWS = 30


def period_table(grid: CellGrid) -> Table:
    """The grid's table with one row a period, whichever way its days and periods were laid out."""
    table = _dated_by_headings(grid) or _with_joined_date(_without_day_headings(find_table(grid)))
    if table.lines and not _has_dates(table):
        table = _days_unfolded(table) or _dated_from_above(table)
    return _unfolded(table)


def _has_dates(table: Table) -> bool:
    return any(holds_stamps(*column) for column in table.columns.items())


def _with_joined_date(table: Table) -> Table:
    """Columns of year, month and day become one of dates, where there is none."""
    parts = [next((name for name in table.columns if re.fullmatch(p, fold(name))), "") for p in _DATE_PARTS]
    if not all(parts) or _has_dates(table):
        return table
    rows = zip(*(table.columns[name] for name in parts), strict=True)
    dates = ["-".join(cell.removesuffix(".0") for cell in row) for row in rows]
    rest = {name: cells for name, cells in table.columns.items() if name not in parts}
    return replace(table, columns={"year-month-day": dates, **rest})


def _days_unfolded(table: Table) -> Table | None:
    """One row a period and one column a day becomes the columns `date` and `value`."""
    first, *others = table.columns
    days = [name for name in others if is_date(name)]
    rows = [row for row, cell in enumerate(table.columns[first]) if is_day_part(cell)]
    return _stacked(table.select(rows), days, "date", by_column=True) if days and rows else None


def _dated_from_above(table: Table) -> Table:
    """One day's table may have its date above the column of hours, in a title, or as its sheet's name."""
    corner = next(iter(table.columns))
    if is_date(corner):
        return replace(table, columns={"date": [corner] * len(table.lines), **table.columns})
    facts = (f"{key} {value}" for key, value in table.facts if is_date(value))
    texts = [*table.titles, *facts, *filter(is_date, [table.sheet])]
    dates = {date for text in texts for date in dates_in(_DAY_OF_WRITING.split(text)[0])}
    if len(dates) != 1:
        return table
    note = f"all rows are taken to be of {min(dates)}, the one date that stands above the table"
    columns = {"date": [min(dates)] * len(table.lines), **table.columns}
    return replace(table, columns=columns, notes=(*table.notes, note))


def _without_day_headings(table: Table) -> Table:
    """Where rows have their own dates, a row that only names the day adds nothing."""
    if len(table.columns) < 2 or not table.lines:
        return table
    columns = list(table.columns.values())
    sparse = [row for row, cell in enumerate(columns[0]) if not (cell and columns[1][row])]
    texts = {row: [cells[row] for cells in columns if cells[row]] for row in sparse}
    lone = {row for row, cells in texts.items() if len(cells) == 1 and _heading_date(cells)}
    if not lone or len(lone) > len(table.lines) / 2:
        return table
    rest = table.select([row for row in range(len(table.lines)) if row not in lone])
    dates = next((cells for name, cells in rest.columns.items() if holds_stamps(name, cells)), None)
    # In a table of days, a lone date is a day without a value. And a date may be written once for its rows.
    is_within_days = dates and all(dates) and (shows_time_of_day(dates) or len(set(dates)) < len(dates))
    return rest if is_within_days else table


def _dated_by_headings(grid: CellGrid) -> Table | None:
    """Rows of hours under a line with their day, or under a title that names it."""
    if not any(map(_heading_date, grid.rows[:_MOST_TITLE_ROWS])):
        return None
    numbered = list(zip(grid.lines, grid.rows, strict=True))
    headings = {line: date for line, row in numbered if (date := _heading_date(row))}
    rest = [(line, row) for line, row in numbered if line not in headings]
    if not rest:
        return None
    table = find_table(replace(grid, lines=[line for line, _ in rest], rows=[row for _, row in rest]))
    starts = list(headings)
    if not table.lines or starts[0] > table.lines[0] or _has_dates(_with_joined_date(table)):
        return None
    dates = [headings[starts[bisect(starts, line) - 1]] for line in table.lines]
    return replace(
        table, form=f"{table.form}, dated by its headings", columns={"date": dates, **table.columns}
    )


def _heading_date(row: list[str]) -> str | None:
    text = " ".join(" ".join(row).split())
    is_heading = (
        sum(map(bool, row)) == 1 and is_date(text) and not _DAY_OF_WRITING.search(text)
    ) or _DAY_HEADING.match(text)
    return dates[0] if is_heading and len(dates := dates_in(text)) == 1 else None


def _unfolded(table: Table) -> Table:
    """One row a day and one column a period becomes the columns `period` and `value`."""
    periods = [name for name in table.columns if is_day_part(name)]
    first_hours = {re.sub(r"\D*(\d+).*", r"\1", name).lstrip("0") for name in periods}
    if len(periods) < _FEWEST_PERIOD_COLUMNS or not first_hours >= {str(hour) for hour in range(1, 23)}:
        return table
    # Rows that have a time of day are periods already, and the numbered columns are something else.
    if any(shows_time_of_day(cells) for name, cells in table.columns.items() if name not in periods):
        return table
    return _stacked(table, periods, "period", by_column=False)


def _stacked(table: Table, names: list[str], key: str, *, by_column: bool) -> Table:
    """The named columns as one, `value`, with their names in the column `key`."""
    rows = range(len(table.lines))
    cells = [(r, n) for n in names for r in rows] if by_column else [(r, n) for r in rows for n in names]
    cells = [(row, name) for row, name in cells if not is_missing(table.columns[name][row])]
    others = replace(table, columns={n: c for n, c in table.columns.items() if n not in names})
    long = others.select([row for row, _ in cells])
    values = [table.columns[name][row] for row, name in cells]
    columns = {**long.columns, key: [name for _, name in cells], "value": values}
    return replace(long, form=f"{table.form}, one column a {key}", columns=columns)
