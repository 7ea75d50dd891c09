"""Layouts that are not one row a period, turned into tables that are."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from windbid.errors import Fault, InputError
from windbid.series.day_parts import is_day_part
from windbid.series.grid import Grid
from windbid.series.numbers import is_missing
from windbid.series.stamps import shows_time_of_day
from windbid.series.table import Table, find_table, fold

_OMIE_ZONE = ("Time zone: Europe/Madrid",)
_OMIE_AREAS = {"ES": r"precio marginal(?!.*portugu)", "PT": r"precio marginal.*portugu"}
_EUR_MWH_PER_CENT_KWH = 10
_FEWEST_PERIOD_COLUMNS = 23


def period_table(grid: Grid) -> Table:
    title = fold(grid.rows[0][0]) if grid.rows else ""
    if re.fullmatch(r"marginalp[di]bc(pt)?", title):
        return _omie_prices(grid)
    if re.match(r"om(ie|el) - mercado", title) and len(grid.rows) > 2 and not grid.rows[1][0]:
        return _omie_report(grid)
    return _unfolded(find_table(grid))


def _omie_prices(grid: Grid) -> Table:
    """No header: year, month, day, period, then the Portuguese and the Spanish price."""
    numbered = [(line, row) for line, row in zip(grid.lines, grid.rows, strict=True) if row[0][:1].isdigit()]
    for line, row in numbered:
        if len(row) < 6:
            message = "an OMIE price row needs a year, month, day, period and two prices"
            raise InputError(Fault(f"{grid.name}, line {line}", message))
    rows = [row for _, row in numbered]
    columns: dict[str, Sequence[str]] = {
        "date": ["-".join(row[:3]) for row in rows],
        "period": [row[3] for row in rows],
        "ES": [row[5] for row in rows],
        "PT": [row[4] for row in rows],
    }
    return Table(grid.name, "OMIE prices in EUR/MWh", columns, [line for line, _ in numbered], _OMIE_ZONE)


def _omie_report(grid: Grid) -> Table:
    """One row a quantity and one column a period, under a title that holds the day."""
    title, header, *body = grid.rows
    dates = [cell for cell in title if re.fullmatch(r"\d\d/\d\d/\d{4}", cell)]
    day = pd.to_datetime(dates[0], format="%d/%m/%Y", errors="coerce") if dates else None
    if day is None or pd.isna(day):
        raise InputError(Fault(f"{grid.name}, line {grid.lines[0]}", "an OMIE report's title needs its day"))
    periods = [cell for cell in header[1:] if cell]
    # An intraday session starts with the last periods of the day before.
    first = next((n for n, period in enumerate(periods) if period in ("1", "H1Q1")), 0)
    columns: dict[str, Sequence[str]] = {
        "date": [f"{day - pd.Timedelta(days=int(n < first)):%Y-%m-%d}" for n in range(len(periods))],
        "period": periods,
    }
    for line, (label, *cells) in zip(grid.lines[2:], body, strict=True):
        values = (cells + [""] * len(periods))[: len(periods)]
        row = Table(grid.name, grid.form, {label: values}, [line] * len(periods))
        numbers = row.numbers(label, ",")
        if "cent/kwh" in fold(label):
            numbers = (numbers * _EUR_MWH_PER_CENT_KWH).round(10)
        name = next((area for area, words in _OMIE_AREAS.items() if re.match(words, fold(label))), label)
        columns[name] = ["" if is_missing(cell) else str(n) for cell, n in zip(values, numbers, strict=True)]
    return Table(
        grid.name, "OMIE report, prices in EUR/MWh", columns, [grid.lines[1]] * len(periods), _OMIE_ZONE
    )


def _unfolded(table: Table) -> Table:
    """One row a day and one column a period becomes the columns `period` and `value`."""
    periods = [name for name in table.columns if is_day_part(name)]
    first_hours = {re.sub(r"\D*(\d+).*", r"\1", name).lstrip("0") for name in periods}
    if len(periods) < _FEWEST_PERIOD_COLUMNS or not first_hours >= {str(hour) for hour in range(1, 23)}:
        return table
    # Rows that have a time of day are periods already, and the numbered columns are something else.
    if any(shows_time_of_day(cells) for name, cells in table.columns.items() if name not in periods):
        return table
    cells = [(row, name) for row in range(len(table.lines)) for name in periods]
    cells = [(row, name) for row, name in cells if not is_missing(table.columns[name][row])]
    others = replace(table, columns={n: c for n, c in table.columns.items() if n not in periods})
    long = others.select([row for row, _ in cells])
    values = [table.columns[name][row] for row, name in cells]
    columns = {**long.columns, "period": [name for _, name in cells], "value": values}
    return replace(long, form=f"{table.form}, one column a period", columns=columns)
