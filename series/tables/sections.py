"""A sheet or a text file that holds more than its table: further tables below it, or a legend."""

import re
from dataclasses import replace
from itertools import pairwise

from windbid.series.formats.cells import CellGrid
from windbid.series.tables.numbers import is_missing
from windbid.series.tables.table import first_data_row, is_value
from windbid.series.times.day_parts import is_day_part
from windbid.series.times.stamps import dates_in

_DIGIT = re.compile(r"\d")


def sections(grid: CellGrid) -> list[CellGrid]:
    """The grid's tables from top to bottom, each with its titles and without the legend below it."""
    if grid.has_header or not grid.rows:
        return [grid]
    grid = _without_legend(grid)
    edges = [0, *_later_tables(grid), len(grid.rows)]
    if len(edges) == 2:
        return [grid]
    parts = []
    for number, (start, end) in enumerate(pairwise(edges), 1):
        sheet = f"{grid.sheet} table {number}".strip()
        part = replace(grid, rows=grid.rows[start:end], lines=grid.lines[start:end], sheet=sheet)
        parts.append(_without_legend(part))
    return parts


def _holds_data(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    return is_value(cells[0]) or sum(map(is_value, cells)) > 1


def _without_legend(grid: CellGrid) -> CellGrid:
    rows, lines, end = grid.rows, grid.lines, len(grid.rows)
    while end and not _holds_data(rows[end - 1]):
        end -= 1
    # A row with a label and a time but no value still belongs to the table.
    while 0 < end < len(rows) and lines[end] == lines[end - 1] + 1 and any(map(is_value, rows[end])):
        end += 1
    if not end or len(rows) - end < 2:
        return grid
    note = f"the text from line {lines[end]} on is not part of the table, and is left out"
    return replace(grid, rows=rows[:end], lines=lines[:end], notes=(*grid.notes, note))


def _later_tables(grid: CellGrid) -> list[int]:
    """Where each table after the first begins: at a header with other names, or under another title.

    Files that were joined end to end repeat both, apart from dates, and stay one table.
    """
    rows = grid.rows
    top = _first_header(grid)
    if top is None:
        return []
    time = next(n for n, cell in enumerate(rows[top + 1]) if is_value(cell))
    heading, starts = rows[: top + 1], []
    for n in [n for n, row in enumerate(rows) if time >= len(row) or not _DIGIT.search(row[time])]:
        if n <= top + 1 or not _is_header(rows, n):
            continue
        start = n
        while not _holds_data(rows[start - 1]) or sum(map(bool, rows[start - 1])) == 1:
            start -= 1
            if start <= top + 1:
                break
        titles = _wording(rows[start:n])
        is_set_off = start < n or grid.lines[n] > grid.lines[n - 1] + 1
        has_new_title = bool(titles - _wording(heading))
        if is_set_off and (rows[n] not in heading or has_new_title):
            heading = rows[start : n + 1]
            starts.append(start)
    return starts


def _first_header(grid: CellGrid) -> int | None:
    """The row above the first row of data."""
    top = next((n for n in range(min(len(grid.rows), 200)) if _is_header(grid.rows, n)), None)
    # Facts above a table, such as a place's latitude, can look like a short table of their own.
    return None if top is None or (first_data_row(grid) > top + 3 and _is_short(grid.rows, top)) else top


def _is_short(rows: list[list[str]], header: int) -> bool:
    return not all(map(_holds_data, rows[header + 1 : header + 3]))


def _is_header(rows: list[list[str]], n: int) -> bool:
    """Two or more names, which may be the day's hours, above a row with a time and a value."""
    names = [cell for cell in rows[n] if not is_missing(cell)]
    if len(names) < 2 or n + 1 == len(rows) or sum(map(is_value, rows[n + 1])) < 2:
        return False
    values = [cell for cell in names if is_value(cell)]
    are_hours = len(values) >= 23 and all(map(is_day_part, values)) and not is_value(names[0])
    return (are_hours and len(set(values)) > 22) or not values


def _wording(titles: list[list[str]]) -> set[str]:
    """The titles that name no day, without their numbers."""
    texts = (" ".join(filter(None, row)) for row in titles)
    return {_DIGIT.sub("", text) for text in texts if not dates_in(text)}
