"""CSV and JSON as windbid writes them."""

import json
import math
import shutil
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from windbid.errors import Fault, InputError
from windbid.models.archive import plain

TIME_FORMAT = "%Y-%m-%dT%H:%M:%SZ"


def as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running text as a formula, by its own convention of a leading apostrophe."""
    if not isinstance(cell, str) or not cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        return cell
    try:
        float(cell)
    except ValueError:
        return f"'{cell}"
    return cell


def csv_bytes(table: pd.DataFrame, float_format: str | None = "%.12g") -> bytes:
    """A table as CSV, with times in UTC and with no cell that a spreadsheet would run."""
    return csv_header(table) + csv_rows(table, float_format)


def csv_header(table: pd.DataFrame) -> bytes:
    """The first line of `csv_bytes`."""
    return _lines([map(_field, table.columns)])


def csv_rows(table: pd.DataFrame, float_format: str | None = "%.12g") -> bytes:
    """The lines of `csv_bytes` below the header."""
    return _lines(zip(*(_texts(column, float_format or "%r") for _, column in table.items()), strict=True))


def _lines(rows: Iterable[Iterable[str]]) -> bytes:
    # An empty line would not be read as a row.
    return "".join([(",".join(row) or '""') + "\n" for row in rows]).encode()


def _field(cell: Any) -> str:
    text = str(as_text(cell))
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',"\r\n') else text


def write_csv(table: pd.DataFrame, path: Path, float_format: str | None = "%.12g") -> None:
    """Write `csv_bytes`."""
    path.write_bytes(csv_bytes(table, float_format))


def _texts(column: "pd.Series[Any]", float_format: str) -> list[str]:
    """Each distinct value is formatted once, which makes a large dispatch table several times as quick."""
    if pd.api.types.is_object_dtype(column):
        return ["" if missing else _field(cell) for cell, missing in zip(column, column.isna(), strict=True)]
    codes, values = pd.factorize(column)
    if isinstance(values, pd.DatetimeIndex):
        texts = values.strftime(TIME_FORMAT).tolist()
    elif pd.api.types.is_float_dtype(values):
        texts = [float_format % value for value in values.tolist()]
    else:
        texts = [_field(value) for value in values.tolist()]
    return np.array([*texts, ""], dtype=object)[codes].tolist()  # type: ignore[no-any-return]


def write_json(content: Any, path: Path) -> None:
    """Write plain data, with null for numbers that are not finite."""
    text = json.dumps(_finite(content), indent=2, default=plain, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")


def _finite(node: Any) -> Any:
    """JSON has no infinity, so a bound that is not proven is null."""
    if isinstance(node, dict):
        return {key: _finite(value) for key, value in node.items()}
    if isinstance(node, list | tuple):
        return [_finite(value) for value in node]
    return None if isinstance(node, float) and not math.isfinite(node) else node


def write_whole(path: Path, content: bytes) -> None:
    """Another program may pick the file up at any moment."""
    if path.is_dir():
        raise InputError(Fault(str(path), "is a folder; name a file"))
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(content)
            return
        real = path.resolve()  # A symbolic link stays one.
        real.parent.mkdir(parents=True, exist_ok=True)
        part = real.with_name(f".windbid-{uuid.uuid4().hex[:8]}")
        try:
            part.write_bytes(content)
            if real.exists():
                shutil.copymode(real, part)
            part.replace(real)
        finally:
            part.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(Fault(str(path), f"cannot be written: {error.strerror}")) from None
