"""CSV and JSON as windbid writes them."""

import json
import math
from pathlib import Path
from typing import Any

import pandas as pd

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


def write_csv(table: pd.DataFrame, path: Path, float_format: str | None = "%.12g") -> None:
    safe = table.rename(columns=as_text)
    for name in safe.columns:
        if pd.api.types.is_object_dtype(safe[name]) or pd.api.types.is_string_dtype(safe[name]):
            safe[name] = safe[name].map(as_text)
    safe.to_csv(path, index=False, date_format=TIME_FORMAT, float_format=float_format, lineterminator="\n")


def write_json(content: Any, path: Path) -> None:
    text = json.dumps(_finite(content), indent=2, default=plain, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")


def _finite(node: Any) -> Any:
    """JSON has no infinity, so a bound that is not proven is null."""
    if isinstance(node, dict):
        return {key: _finite(value) for key, value in node.items()}
    if isinstance(node, list | tuple):
        return [_finite(value) for value in node]
    return None if isinstance(node, float) and not math.isfinite(node) else node
