"""Any supported file as grids of text cells. The format is found from the content, not from the name."""

import re
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from windbid.errors import Fault, InputError
from windbid.series.formats.archives import unpacked
from windbid.series.formats.cells import CellGrid, delimited_grid, html_grid, parquet_grid
from windbid.series.formats.entsoe_xml import entsoe_grid, is_entsoe
from windbid.series.formats.json_records import is_json, json_grids
from windbid.series.formats.mscons import is_edifact, mscons_grid
from windbid.series.formats.text import check_cells, decode, read_bytes
from windbid.series.formats.workbooks import OLD_EXCEL_MARK, workbook_grids
from windbid.series.formats.xml_records import parse_xml, xml_grids


def read_grids(path: Path, sheet: str | None = None) -> list[CellGrid]:
    """A workbook has a grid for each sheet, JSON and XML one for each list, and a zip those of its files."""
    name = str(path)
    files = unpacked(read_bytes(path), name)
    if len(files) == 1:
        found = _content(next(iter(files.values())), name, sheet)
        return found if isinstance(found, list) else [entsoe_grid([found], name)]
    grids: list[CellGrid] = []
    documents, cells = [], 0
    for member, data in files.items():
        found = _content(data, f"{name} ({member})", None)
        if isinstance(found, list):
            cells += sum(len(row) for grid in found for row in grid.rows)
            for grid in found:
                label = f"{member} {grid.sheet}" if len(found) > 1 else member
                grids.append(replace(grid, name=name, sheet=label))
        else:
            cells += sum(1 for _ in found.iter())
            documents.append(found)
        check_cells(cells, name)
    return [entsoe_grid(documents, name), *grids] if documents else grids


def _content(data: bytes, name: str, sheet: str | None) -> list[CellGrid] | Element:
    """One file's grids. ENTSO-E's documents come back as XML, since several of them make one grid."""
    if data.startswith(b"PAR1"):
        return [parquet_grid(data, name)]
    if data.startswith((b"PK\x03\x04", OLD_EXCEL_MARK)):
        grids = workbook_grids(data, name, sheet)
        if not any(grid.rows for grid in grids):
            raise InputError(Fault(name, "is empty"))
        return [grid for grid in grids if grid.rows]
    text, encoding = decode(data, name)
    if re.match(r"\s*<", text):
        if re.search("<table", text, re.I) and re.search(r"<tr[\s>]", text, re.I):
            return [html_grid(text, name)]
        root = parse_xml(text, name)
        return root if is_entsoe(root) else xml_grids(root, name)
    if is_json(text):
        return json_grids(text, name)
    return [mscons_grid(text, name) if is_edifact(text) else delimited_grid(text, name, encoding)]


def read_grid(path: Path) -> CellGrid:
    """The one table of a file that is not a time series."""
    grids = read_grids(path)
    longest = max(grids, key=lambda grid: len(grid.rows))
    rivals = [grid.sheet for grid in grids if len(grid.rows) > len(longest.rows) / 2]
    if len(rivals) > 1:
        message = f"has several tables of similar length ({', '.join(rivals)}). Save the one wanted by itself"
        raise InputError(Fault(str(path), message))
    return longest
