"""Any supported file as grids of text cells. The format is found from the content, not from the name."""

import re
from pathlib import Path

from windbid.errors import Fault, InputError
from windbid.series.formats.archives import unpacked
from windbid.series.formats.cells import Grid, delimited_grid, html_grid, parquet_grid
from windbid.series.formats.entsoe_xml import entsoe_grid
from windbid.series.formats.json_records import json_grids
from windbid.series.formats.text import decode, read_bytes
from windbid.series.formats.workbooks import OLD_EXCEL_MARK, workbook_grids


def read_grids(path: Path, sheet: str | None = None) -> list[Grid]:
    """A workbook has a grid for each sheet, and JSON one for each list."""
    name = str(path)
    data = unpacked(read_bytes(path), name)
    if data.startswith(b"PAR1"):
        return [parquet_grid(data, name)]
    if data.startswith((b"PK\x03\x04", OLD_EXCEL_MARK)):
        grids = workbook_grids(data, name, sheet)
        if not any(grid.rows for grid in grids):
            raise InputError(Fault(name, "is empty"))
        return [grid for grid in grids if grid.rows]
    text, encoding = decode(data, name)
    if re.match(r"\s*<", text):
        return [html_grid(text, name) if re.search("<table", text, re.I) else entsoe_grid(text, name)]
    if re.match(r"\s*(\{|\[\s*[{\[])", text):
        return json_grids(text, name)
    return [delimited_grid(text, name, encoding)]


def read_grid(path: Path) -> Grid:
    """The one table of a file that is not a time series."""
    grids = read_grids(path)
    longest = max(grids, key=lambda grid: len(grid.rows))
    rivals = [grid.sheet for grid in grids if len(grid.rows) > len(longest.rows) / 2]
    if len(rivals) > 1:
        message = f"has several tables of similar length ({', '.join(rivals)}). Save the one wanted by itself"
        raise InputError(Fault(str(path), message))
    return longest
