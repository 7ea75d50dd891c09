"""A web service's answer in JSON, as one grid for each list of records or set of columns in it."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

from windbid.errors import Fault, InputError
from windbid.series.formats.cells import CellGrid
from windbid.series.formats.text import MAX_DEPTH, MAX_PATH_LETTERS, check_cells, too_deep

Row = dict[str, str]

# JSON as web pages load it: `callback({...});`, `var data = [...];`, or behind the guard `)]}'`.
_WRAPPER = re.compile(
    r"\s*+(?:/\*\*/\s*+)?(?:\)\]\}',?|(?:typeof [^;(]{1,200}&& )?[\w$.]++\s*+\("
    r"|(?:var |let |const )?[\w$.]++ *=)?"
    r"\s*+(?=\{|\[\s*[{\[])"
)


@dataclass
class _Record:
    """An object's contents by their dotted paths."""

    values: Row = field(default_factory=dict)
    columns: dict[str, list[Any]] = field(default_factory=dict)
    lists: dict[str, list[Any]] = field(default_factory=dict)


def is_json(text: str) -> bool:
    return _WRAPPER.match(text) is not None


def json_grids(text: str, name: str) -> list[CellGrid]:
    """The grids of a JSON document, which may stand inside a callback or have one record a line."""
    check_cells(text.count(",") + text.count("{") + text.count("["), name)
    if (wrapper := _WRAPPER.match(text)) and wrapper[0].strip():
        text = text[wrapper.end() :].rstrip("); \t\n")
    elif re.match(r"\s*\{.*\} *\n\{", text):
        text = f"[{','.join(filter(str.strip, text.split(chr(10))))}]"
    try:
        # Numbers stay as they are written.
        document = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except RecursionError:
        raise too_deep(name) from None
    except ValueError as error:
        raise InputError(Fault(name, f"is not valid JSON ({error})")) from None
    if not (grids := record_grids(document, name, "JSON records")):
        raise InputError(Fault(name, "is JSON without one clear list of records. Download it as CSV or xlsx"))
    return grids


def record_grids(document: Any, name: str, form: str) -> list[CellGrid]:
    """One grid for each list of records, or set of equally long columns, in nested lists and dictionaries."""
    _check_depth(document, name)
    top = _flattened(document if isinstance(document, dict) else {"": document}, "")
    facts = tuple((key, value) for key, value in top.values.items())
    tables: dict[str, list[Row]] = defaultdict(list)
    cells = 0
    for path, row in _rows(top, "", {}, {}, is_top=True):
        check_cells(cells := cells + len(row), name)
        tables[path].append(row)
    outermost = [*top.lists, *(key.rpartition(".")[0] for key in top.columns)]
    return [_grid(name, form, path, rows, outermost, facts) for path, rows in tables.items()]


def _check_depth(document: object, name: str) -> None:
    """Every cell is kept under its path, so that is limited in length too."""
    level: list[tuple[Any, int]] = [(document, 0)]
    for _ in range(MAX_DEPTH):
        level = [
            (item, letters + len(key))
            for node, letters in level
            for key, item in (node.items() if isinstance(node, dict) else zip(repeat(""), node))
            if isinstance(item, dict | list)
        ]
        if any(letters > MAX_PATH_LETTERS for _, letters in level):
            break
    if level:
        raise too_deep(name)


def _joined(path: str, key: str) -> str:
    return f"{path}.{key}" if path else key


def _text(value: object) -> str:
    return "" if value is None else str(value).strip()


def _flattened(node: dict[str, Any], path: str, record: _Record | None = None) -> _Record:
    record = record or _Record()
    for key, value in node.items():
        where = _joined(path, key)
        if isinstance(value, dict):
            _flattened(value, where, record)
        elif not isinstance(value, list):
            record.values[where] = _text(value)
        elif value and all(isinstance(item, dict) for item in value):
            record.lists[where] = value
        elif value and not any(isinstance(item, dict | list) for item in value):
            record.columns[where] = value
    return record


def _rows(
    record: _Record, path: str, above: Row, columns_above: dict[str, list[Any]], *, is_top: bool = False
) -> Iterator[tuple[str, Row]]:
    """Each row with its table's path. A row repeats the values of the records that it lies in."""
    values = {} if is_top else above | record.values
    if not is_top:
        yield path, values
    groups: dict[tuple[str, int], dict[str, list[Any]]] = defaultdict(dict)
    for key, column in record.columns.items():
        groups[key.rpartition(".")[0], len(column)][key] = column
    for (parent, length), own in groups.items():
        columns = {key: column for key, column in columns_above.items() if len(column) == length} | own
        if len(columns) > 1:
            for cells in zip(*columns.values(), strict=True):
                yield f"{parent}[]", values | dict(zip(columns, map(_text, cells), strict=True))
    for key, items in record.lists.items():
        for item in items:
            yield from _rows(_flattened(item, key), key, values, columns_above | record.columns)


def _grid(
    name: str, form: str, path: str, rows: list[Row], outermost: list[str], facts: tuple[tuple[str, str], ...]
) -> CellGrid:
    keys = list(dict.fromkeys(key for row in rows for key in row))
    check_cells(len(keys) * len(rows), name)
    path = path.removesuffix("[]")
    # The path to the outermost list is the same for all columns, so their names may leave it out.
    shared = [one for one in outermost if one and all(key.startswith(f"{one}.") for key in keys)]
    prefix = f"{max(shared, key=len)}." if shared else ""
    header = [key.removeprefix(prefix) for key in keys]
    body = [[row.get(key, "") for key in keys] for row in rows]
    return CellGrid(
        name,
        form,
        [header, *body],
        list(range(len(body) + 1)),
        has_header=True,
        sheet=path or "records",
        facts=facts,
        prefix=prefix,
        inherited=frozenset(
            key.removeprefix(prefix) for key in keys if path and not key.startswith(f"{path}.")
        ),
    )
