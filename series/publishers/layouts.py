"""Layouts that only one publisher has, turned into tables with one row a period."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from windbid.errors import Fault, InputError
from windbid.series.formats.cells import CellGrid
from windbid.series.tables.numbers import is_missing
from windbid.series.tables.options import Conventions
from windbid.series.tables.table import Table, find_table, fold

_OMIE_ZONE = ("Time zone: Europe/Madrid",)
_OMIE_AREAS = {"ES": r"precio marginal(?!.*portugu)", "PT": r"precio marginal.*portugu"}
_EUR_MWH_PER_CENT_KWH = 10
_AEMO_PERIODS_S = {"DISPATCH|P5MIN": 300, "PREDISPATCH|ROOFTOP|OPERATIONAL_DEMAND": 1800}
_AEMO_LAST_HALF_HOUR = "2021/10/01 00:00:00"


def aemo_tables(grid: CellGrid) -> list[Table]:
    """Rows marked C are comments, I are headers and D are data. The next three cells name the table."""
    parts: dict[tuple[str, ...], CellGrid] = {}
    part = None
    for line, row in zip(grid.lines, grid.rows, strict=True):
        if row[0] == "I":
            name = "_".join(filter(None, row[1:3]))
            empty = replace(grid, rows=[row[4:]], lines=[line], has_header=True, sheet=name)
            part = parts.setdefault(tuple(row), empty)
        elif row[0] == "D" and part is not None:
            part.rows.append(row[4:] or [""])
            part.lines.append(line)
        elif row[0] != "C":
            raise InputError(Fault(f"{grid.name}, line {line}", "a row of AEMO's starts with C, I or D"))
    tables = []
    for part in parts.values():
        period_s = next((s for names, s in _AEMO_PERIODS_S.items() if re.match(names, part.sheet)), None)
        table = find_table(part)
        if part.sheet.startswith("TRADING") and (times := table.columns.get("SETTLEMENTDATE")):
            period_s = 300 if times[0] > _AEMO_LAST_HALF_HOUR else 1800
        tables.append(replace(table, conventions=Conventions(period_s=period_s)))
    return tables


def open_meteo_tables(grid: CellGrid) -> list[Table]:
    """A table of places, then tables of current, hourly or daily values. A place's offset never changes."""
    starts = [position for position, row in enumerate(grid.rows) if "time" in map(fold, row[:2])]
    if not starts or starts[0] < 2:
        return []
    places = [dict(zip(map(fold, grid.rows[0]), row, strict=False)) for row in grid.rows[1 : starts[0]]]
    offsets = {place.get("location_id"): place.get("utc_offset_seconds", "") for place in places}
    is_one_offset = len(set(offsets.values())) == 1
    facts = (("utc_offset_seconds", next(iter(offsets.values()))),) if is_one_offset else ()
    tables = []
    for number, (start, end) in enumerate(zip(starts, [*starts[1:], len(grid.rows)], strict=True), 1):
        rows, lines = grid.rows[start:end], grid.lines[start:end]
        table = find_table(
            replace(grid, rows=rows, lines=lines, has_header=True, facts=facts, sheet=f"table {number}")
        )
        if not is_one_offset:
            by_row = [offsets.get(place, "") for place in table.columns.get("location_id", ())]
            table = replace(table, columns={**table.columns, "utc_offset_seconds": by_row})
        tables.append(table)
    return tables


def omie_prices(grid: CellGrid) -> list[Table]:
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
    return [Table(grid.name, "OMIE prices in EUR/MWh", columns, [line for line, _ in numbered], _OMIE_ZONE)]


def omie_report(grid: CellGrid) -> list[Table]:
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
    lines = [grid.lines[1]] * len(periods)
    return [Table(grid.name, "OMIE report, prices in EUR/MWh", columns, lines, _OMIE_ZONE)]
