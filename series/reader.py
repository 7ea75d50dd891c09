"""The one reader behind `windbid read` and every `series` of a case."""

import datetime as dt
import hashlib
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pydantic import ValidationError

from windbid.errors import Fault, InputError
from windbid.series.cache import Cache
from windbid.series.formats.cells import frame_grid
from windbid.series.formats.detection import read_grids
from windbid.series.tables.column import Column, joined
from windbid.series.tables.file_tables import FileTables
from windbid.series.tables.options import ReadOptions
from windbid.series.tables.row_choice import Marks
from windbid.series.tables.sheet import Sheet
from windbid.series.tables.table import listing

Data: TypeAlias = "Path | pd.DataFrame | pd.Series[float]"

# A backtest asks for the same columns every day. The budgets are in cells and in rows.
_FILES: Cache[FileTables] = Cache(4_000_000, lambda file: file.cells)
_COLUMNS: Cache[Column] = Cache(20_000_000, lambda column: len(column.starts))


def read_series(
    source: "str | Data",
    column: str | None = None,
    *,
    timezone: str | None = None,
    where: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    time_column: str | None = None,
    stamped: str | None = None,
    sheet: str | None = None,
    sum_over: str | None = None,
    issued: str | None = None,
    as_of: "str | dt.datetime | None" = None,
    notes: list[str] | None = None,
) -> "pd.Series[float]":
    """A column by the start of its periods in UTC, oldest first, without the missing values."""
    options = checked_options(
        timezone=timezone,
        where=where,
        day_first=day_first,
        decimal=decimal,
        time_column=time_column,
        stamped=stamped,
        sheet=sheet,
        sum_over=sum_over,
        issued=issued,
    )
    found = read_column([Path(source) if isinstance(source, str) else source], column, options)
    if as_of is not None and options.issued is None and found.issued is None:
        raise InputError(Fault("as_of", "needs `issued`, the column of the times at which rows were issued"))
    found = found.as_of(None if as_of is None else _instant(as_of))
    if notes is not None:
        notes.extend(found.notes)
    present = ~np.isnan(found.values)
    index = pd.DatetimeIndex(found.starts[present].astype("datetime64[s]"), tz="UTC", name="time_utc")
    return pd.Series(found.values[present], index=index.as_unit("ns"), name=found.name)


def describe_file(source: "str | Data", **options: Any) -> str:
    """The layout that was found, and the columns. Takes the options of `read_series`."""
    file = _open(Path(source) if isinstance(source, str) else source, checked_options(**options))
    sheet = file.sheet(None)
    table = sheet.table
    lines = [f"File: {table.name}", f"Format: {table.form}"]
    if table.conventions.publisher:
        lines.append(f"Layout: {table.conventions.publisher}")
    if len(file.tables) > 1:
        shown = list(dict.fromkeys(table.row_sheets)) or [table.sheet]
        lines.append(f"Sheets: {listing([one.sheet for one in file.tables])}; shown here: {listing(shown)}")
    if not table.lines:
        return "\n".join([*lines, "Rows: none", f"Columns: {listing(list(table.columns))}"])
    lines.append(f"Rows: {len(table.lines):,}, from line {table.lines[0]}")
    lines.append(
        f"Time: {' with '.join(f'`{one}`' for one in (sheet.times.date, sheet.times.day_part) if one)}"
    )
    try:
        lines += _describe_times(sheet)
    except InputError as error:
        lines += [f"To be settled: {fault.message}" for fault in error.faults]
    lines.append("Columns:")
    for name in table.columns:
        if name in sheet.label_columns:
            lines.append(f"  {name}: text, {listing(sheet.label_columns[name], 8)}")
        elif name not in sheet.times.every:
            lines.append(f"  {name}: {_describe_numbers(sheet, name)}")
    return "\n".join(lines)


def read_column(
    sources: Sequence[Data], column: str | None, options: ReadOptions, marks: Marks | None = None
) -> Column:
    """One column of several files, joined in time. With `issued`, it has every issue's rows."""

    def read() -> Column:
        parts, headers_only = [], []
        for source in sources:
            sheet = _open(source, options).sheet(column)
            if not sheet.table.lines and not sheet.table.conventions.may_be_empty:
                headers_only.append(Fault(sheet.table.name, "has no rows of data below its header"))
                if len(headers_only) == len(sources):
                    raise InputError(*headers_only)
            parts.append(sheet.column(column, marks))
        return joined(parts, [str(source) for source in sources]) if len(parts) > 1 else parts[0]

    return _COLUMNS.get((tuple(map(_identity, sources)), column, _options_key(options), repr(marks)), read)


def column_names(source: Data, options: ReadOptions) -> list[str]:
    """The names in the header of the file's longest table."""
    return list(_open(source, options).sheet(None).table.columns)


def checked_options(**given: object) -> ReadOptions:
    """The options that are not None. Raises InputError for a wrong one."""
    try:
        return ReadOptions.model_validate({key: value for key, value in given.items() if value is not None})
    except ValidationError as error:
        problems = ((str(one["loc"][0]), one["msg"].removeprefix("Value error, ")) for one in error.errors())
        raise InputError(*(Fault(*problem) for problem in problems)) from None


def _options_key(options: ReadOptions) -> str:
    return repr([getattr(options, key) for key in ReadOptions.model_fields])


def _identity(source: Data) -> Hashable:
    """Changes whenever the data does."""
    if not isinstance(source, Path):
        names = list(source.columns) if isinstance(source, pd.DataFrame) else source.name
        rows = pd.util.hash_pandas_object(source).to_numpy().tobytes()
        return hashlib.sha256(rows).digest(), repr(
            (names, source.index.names, source.index.dtype, source.dtypes)
        )
    try:
        status = source.stat()
    except OSError:
        return object()  # Reading it will say what is wrong.
    return str(source), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _open(source: Data, options: ReadOptions) -> FileTables:
    def parse() -> FileTables:
        if isinstance(source, Path):
            return FileTables(read_grids(source, options.sheet), options)
        return FileTables([frame_grid(source, "the pandas data")], options)

    return _FILES.get((_identity(source), _options_key(options)), parse)


def _instant(as_of: "str | dt.datetime") -> pd.Timestamp:
    try:
        time = dt.datetime.fromisoformat(as_of) if isinstance(as_of, str) else as_of
    except ValueError:
        time = None
    if time is None or time.tzinfo is None:
        raise InputError(
            Fault("as_of", f"`{as_of}` must be a time with its offset, such as 2025-06-12T10:00Z")
        )
    return pd.Timestamp(time)


def _describe_times(sheet: Sheet) -> list[str]:
    timeline = sheet.timeline
    starts = np.unique(timeline.starts[~timeline.skipped])
    lines = [f"Time zone: {timeline.zone}", *(f"Note: {note}" for note in timeline.notes)]
    if len(starts) > 1:
        steps_s, counts = np.unique(np.diff(starts), return_counts=True)
        usual = " and ".join(f"{step / 60:g}" for step in steps_s[counts >= counts.max() / 10][:3])
        first, last = starts[[0, -1]].astype("datetime64[s]")
        lines.append(f"Periods: {first}Z to {last}Z, every {usual} minutes")
    if len(starts) < (~timeline.skipped).sum() and sheet.times.issued is None:
        lines.append("Times repeat: choose rows with `where`, or set `sum_over` or `issued`")
    return lines


def _describe_numbers(sheet: Sheet, name: str) -> str:
    try:
        values = sheet.table.numbers(name, sheet.options.decimal)
    except InputError as error:
        return str(error)
    present = values[~np.isnan(values)]
    if not len(present):
        return "empty"
    missing = f", {len(values) - len(present):,} missing" if len(present) < len(values) else ""
    return f"{len(present):,} numbers from {present.min():g} to {present.max():g}{missing}"
