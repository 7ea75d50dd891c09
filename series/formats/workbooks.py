"""Workbooks of Excel (xlsx, xls) and OpenDocument, one grid a sheet."""

import io
import json
import subprocess
import sys
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path

from windbid.errors import Fault, InputError, suggestion
from windbid.series.formats import text, workbook_process
from windbid.series.formats.cells import CellGrid, grid_of

OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"
_BYTES_PER_CELL = 32
_MEMORY_PER_FILE_BYTE = 20
_BASE_MEMORY_BYTES = 150_000_000


def workbook_grids(data: bytes, name: str, sheet: str | None) -> list[CellGrid]:
    """A grid for each sheet, or for the one that is named."""
    try:
        kind, size_bytes, errors = _survey(data)
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(Fault(name, f"cannot be unpacked ({error}). Download it again")) from None
    sheets = _sheets(data, name, kind, size_bytes, sheet)
    if sheet is not None and sheet not in sheets and (own := sheet.rpartition(" table ")[0]) in sheets:
        return workbook_grids(data, name, own)  # One of several tables on a sheet is asked for.
    if sheet is not None and sheet not in sheets:
        raise InputError(Fault(name, f"has no sheet `{sheet}`; {suggestion(sheet, sheets)}"))
    notes = (f"{errors} spreadsheet errors in the workbook are taken as missing",) if errors else ()
    return [
        replace(grid_of(name, f"{kind} workbook", enumerate(rows, 1)), sheet=title, notes=notes)
        for title, rows in sheets.items()
        if sheet in (None, title)
    ]


def _survey(data: bytes) -> tuple[str, int, int]:
    """The format, the unpacked size, and the count of cells such as #N/A, which calamine returns empty."""
    if data.startswith(OLD_EXCEL_MARK):
        return "Excel 97", len(data), 0
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        sheets = (one for one in names if one.startswith("xl/worksheets/") and one.endswith(".xml"))
        errors = sum(archive.read(one).count(b' t="e"') for one in sheets)
        size_bytes = sum(member.file_size for member in archive.infolist())
    return "OpenDocument" if "mimetype" in names else "xlsx", size_bytes, errors


def _sheets(
    data: bytes, name: str, kind: str, size_bytes: int, sheet: str | None
) -> dict[str, list[list[str]]]:
    """calamine lays out a whole sheet at once, and aborts if it cannot. So it gets a process of its own."""
    memory_bytes = _BASE_MEMORY_BYTES + _BYTES_PER_CELL * text.MAX_CELLS + _MEMORY_PER_FILE_BYTE * size_bytes
    limits = map(str, (text.MAX_CELLS, 2 * text.MAX_FILE_MB * 10**6, memory_bytes))
    # -P keeps this folder's modules off the script's import path.
    command = [sys.executable, "-P", str(Path(workbook_process.__file__)), *limits, *filter(None, [sheet])]
    done = subprocess.run(command, input=data, capture_output=True, check=False)
    if done.returncode == 0:
        sheets: dict[str, list[list[str]]] = json.loads(done.stdout)
        return sheets
    reason = done.stderr.decode(errors="replace").strip()
    if done.returncode == workbook_process.TOO_LARGE_STATUS or any(
        sign in reason for sign in ("memory allocation", "limit exceeded")
    ):
        raise text.too_many_cells(name)
    # An OpenDocument sheet with a vast count of repeated cells fails like a damaged one.
    vast = f", or is above the limit of {text.MAX_CELLS:,} cells" if kind == "OpenDocument" else ""
    cause = reason.rpartition("\n")[2] or f"status {done.returncode}"
    message = f"is not a readable {kind} workbook ({cause}){vast}. Save it as xlsx or CSV, without a password"
    raise InputError(Fault(name, message))
