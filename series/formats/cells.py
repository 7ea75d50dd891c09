"""Rows of text cells, before anything is known about their meaning: from text, HTML, Parquet or pandas."""

import csv
import datetime as dt
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from windbid.errors import Fault, InputError
from windbid.series.formats.text import check_cells, check_size

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
_QUOTED = re.compile(r'"[^"]*"')
_SAMPLE_LINES = 200


@dataclass(frozen=True)
class CellGrid:
    """One sheet or list of a file, as rows of text."""

    name: str
    form: str
    """The file's format, in words."""
    rows: list[list[str]]
    """Without the blank ones."""
    lines: list[int]
    separator: str = ","
    """Which decimal mark is usual depends on it. Formats that store numbers count as comma-separated."""
    has_header: bool = False
    """The first row is known to hold the column names."""
    sheet: str = ""
    """Its name among the file's tables."""
    facts: tuple[tuple[str, str], ...] = ()
    """Named values that stand outside the table."""
    prefix: str = ""
    """The path in a JSON document that all its columns share, and that their names leave out."""
    inherited: frozenset[str] = frozenset()
    """The columns that repeat the values of an enclosing JSON record."""
    notes: tuple[str, ...] = ()


Grid = CellGrid
"""Its name in release 1.0."""


def frame_grid(data: "pd.DataFrame | pd.Series[float]", name: str, form: str = "pandas table") -> CellGrid:
    """A pandas table as text cells. Its index becomes a column, unless it only counts the rows."""
    frame = (
        data.to_frame("value" if data.name is None else data.name) if isinstance(data, pd.Series) else data
    )
    index = frame.index
    if any(index.names) or not pd.api.types.is_integer_dtype(index):
        names = [str(level or "index") for level in index.names]
        frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
    header = [
        " ".join(map(str, key)).strip() if isinstance(key, tuple) else str(key) for key in frame.columns
    ]
    check_cells(frame.size, name)
    columns = [_column_text(column) for _, column in frame.items()]
    rows = [header, *map(list, zip(*columns, strict=True))]
    return CellGrid(name, form, rows, list(range(len(rows))), has_header=True)


def _column_text(column: "pd.Series[float]") -> list[str]:
    if pd.api.types.is_datetime64_any_dtype(column):
        # Many times faster than one timestamp at a time. Local times keep their clock: they may be dates.
        times = pd.DatetimeIndex(column)
        clock = times.tz_localize(None).round("s")
        texts = clock.to_numpy("datetime64[s]").astype(str).tolist()
        if times.tz is not None:
            offsets = (
                (times.tz_localize(None) - times.tz_convert(None))
                .total_seconds()
                .fillna(0)
                .astype(int)
                .tolist()
            )
            suffix = {
                s: "{}{:02}:{:02}".format("-+"[s >= 0], *divmod(abs(s) // 60, 60)) for s in set(offsets)
            }
            texts = [text + suffix[offset] for text, offset in zip(texts, offsets, strict=True)]
        return ["" if text.startswith("NaT") else text for text in texts]
    return ["" if gap else _cell_text(cell) for cell, gap in zip(column, column.isna(), strict=True)]


def _cell_text(cell: object) -> str:
    if isinstance(cell, dt.timedelta):
        return "{:02}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    if isinstance(cell, pd.Period):
        return str(cell.start_time)
    return "" if cell is None else str(cell).strip()


def grid_of(
    name: str, form: str, numbered: Iterable[tuple[int, Sequence[str]]], separator: str = ","
) -> CellGrid:
    """From rows with their line numbers. Cells are stripped, and blank rows left out."""
    rows, lines, count = [], [], 0
    for line, cells in numbered:
        count += len(cells)
        check_cells(count, name)
        row = list(map(str.strip, cells))
        if any(row):
            rows.append(row)
            lines.append(line)
    return CellGrid(name, form, rows, lines, separator)


def delimited_grid(text: str, name: str, encoding: str) -> CellGrid:
    """From text whose separator is found from its first lines."""
    check_cells(text.count("\n") + max(map(text.count, _SEPARATORS)), name)
    text = re.sub(r'\A"?sep=."?(?=\n)', "", text)  # Excel's `sep=;` line is not a row.
    separator = _find_separator(text)
    if separator is None:
        # Single spaces may be part of a time or a name, so they separate only where nothing wider does.
        gap = re.compile(r"\s{2,}" if re.search(r"\d {2,}[-\d]", text[:20_000]) else r"\s+")
        rows = (gap.split(line.strip()) for line in text.split("\n"))
        return grid_of(name, f"{encoding} text separated by spaces", enumerate(rows, 1), " ")
    lines = (_closed(line, separator) if line.startswith("#") else line for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    form = f"{encoding} text separated by {_SEPARATORS[separator]}"
    try:
        return grid_of(name, form, ((reader.line_num, row) for row in reader), separator)
    except csv.Error as error:
        message = f"cannot be split into cells ({error}). Is a quote left open?"
        raise InputError(Fault(f"{name}, line {reader.line_num}", message)) from None


def _closed(comment: str, separator: str) -> str:
    """A quote left open in a comment would swallow the rows below. A header behind `#` keeps its quotes."""
    comment = re.sub(r'^#+ *"', '"# ', comment)
    try:
        is_open = len(list(csv.reader([comment, "x"], delimiter=separator, skipinitialspace=True))) == 1
    except csv.Error:
        is_open = True
    return comment.replace('"', "") if is_open else comment


def _find_separator(text: str) -> str | None:
    """The mark that most lines hold equally often. Commas may be decimal, so tabs and semicolons go first."""
    lines = [_QUOTED.sub("x", line).strip(" ") for line in text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]]
    agreeing = {}
    for separator in _SEPARATORS:
        counts = Counter(line.count(separator) for line in lines if separator in line.strip())
        agreeing[separator] = max(counts.values(), default=0)
    best = max(agreeing.values())
    if best <= sum(map(bool, lines)) / 10:
        return None
    return next(mark for mark, count in agreeing.items() if count >= (0.6 if mark in "\t;" else 1) * best)


def html_grid(text: str, name: str) -> CellGrid:
    """From the page's longest table."""
    from lxml import html

    check_cells(text.count("<") // 2, name)
    page = html.fromstring(text.encode(), parser=html.HTMLParser(encoding="utf-8"))
    tables = [table.xpath("./tr|./*/tr") for table in page.iter("table")]
    rows = []
    for row in max(tables, key=len, default=[]):
        cells: list[str] = []
        for cell in row.xpath("./td|./th"):
            span = cell.get("colspan", "1")
            blanks = int(span) - 1 if re.fullmatch(r"\d{1,3}", span) else 0
            cells += [" ".join(cell.text_content().split()), *[""] * blanks]
        rows.append(cells)
    return grid_of(name, "HTML table", enumerate(rows, 1), "\t")


def parquet_grid(data: bytes, name: str) -> CellGrid:
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        check_cells(about.num_rows * about.num_columns, name)
        sizes = (about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        check_size(sum(sizes), f"{name} (unpacked)")
        frame = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(Fault(name, f"is not a readable Parquet file ({error})")) from None
    return frame_grid(frame, name, "Parquet")
