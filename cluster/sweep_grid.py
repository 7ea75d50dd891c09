"""The points of a sweep, from `--vary` or from Python."""

import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from windbid.errors import Fault, InputError, collecting
from windbid.models.case.overrides import parse_value

MAX_POINTS = 100_000

Vary: TypeAlias = Mapping[str, Iterable[Any]] | pd.DataFrame
"""Each key's values, for the full grid, or a table with a row for each point."""

# No leading zeros, which keeps a clock time such as 12:00:00 from being a range.
_NUMBER = r"\s*([+-]?(?:(?:0|[1-9]\d*)(?:\.\d+)?|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*"
_RANGE = re.compile(":".join([_NUMBER] * 3))
_QUOTED = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'""")


def parse_vary(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """`KEY=V1,V2,…`, where each V is a TOML value, a bare word, or a range `FIRST:LAST:STEP`.

    Keys that move together are written `KEY1,KEY2=[A1,A2],[B1,B2]`.
    """
    grid: dict[str, list[Any]] = {}
    faults: list[Fault] = []
    for text in assignments:
        key, equals, listed = (part.strip() for part in text.partition("="))
        where = f"--vary {text}"
        if not equals or not key:
            faults.append(
                Fault(where, "write KEY=V1,V2,… or KEY=FIRST:LAST:STEP, such as risk.weight=0:1:0.25")
            )
        elif key in grid:
            faults.append(Fault(where, f"`{key}` is varied twice; list all its values in one --vary"))
        else:
            with collecting(faults):
                grid[key] = [value for item in _items(listed, where) for value in _values(item, where)]
    if faults:
        raise InputError(*faults)
    return grid


def _items(text: str, where: str) -> list[str]:
    """Split at the commas that are outside quotes and brackets."""
    items, start, position, depth = [], 0, 0, 0
    while position < len(text):
        letter = text[position]
        # Within a bare word, an apostrophe is only a letter.
        if letter in "\"'" and (depth or not text[start:position].strip()):
            if (quoted := _QUOTED.match(text, position)) is None:
                raise InputError(Fault(where, f"a {letter} is not closed"))
            position = quoted.end()
            continue
        depth += (letter in "[{") - (letter in "]}")
        if letter == "," and not depth:
            items.append(text[start:position].strip())
            start = position + 1
        position += 1
    if depth:
        raise InputError(Fault(where, "its brackets don't match"))
    return [*items, text[start:].strip()]


def _values(item: str, where: str) -> list[Any]:
    if not item:
        raise InputError(Fault(where, "a value is empty"))
    if (found := _RANGE.fullmatch(item)) is None:
        return [parse_value(item)]
    # In decimals, so that 0:1:0.1 holds 0.3 and ends at 1.
    first, last, step = map(Decimal, found.groups())
    if not step or (last - first) / step < 0:
        raise InputError(
            Fault(where, f"steps of {step} never lead from {first} to {last}; write FIRST:LAST:STEP")
        )
    if (count := int((last - first) / step) + 1) > MAX_POINTS:
        raise InputError(Fault(where, f"the range has more than the limit of {MAX_POINTS:,} values"))
    kind = int if re.fullmatch(r"[\d\s:+-]+", item) else float
    return [kind(first + k * step) for k in range(count)]


def points_of(vary: Vary) -> list[dict[str, Any]]:
    """The last key changes fastest. An empty cell of a table leaves its key as the case has it."""
    if isinstance(vary, pd.DataFrame):
        if vary.empty:
            raise InputError(Fault("vary", "the table has no points"))
        return [
            {
                str(key): _plain(cell)
                for key, cell in row.items()
                if not (pd.api.types.is_scalar(cell) and pd.isna(cell))
            }
            for row in vary.to_dict("records")
        ]
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(Fault("vary", 'must name keys and their values, such as {"risk.weight": [0, 0.5]}'))
    grid = {}
    for key, values in vary.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        grid[key] = [_plain(value) for value in values] if is_list else []
        if not grid[key]:
            raise InputError(Fault(f"vary {key}", f"is {values!r}, but must be a list of one or more values"))
    if (count := math.prod(map(len, grid.values()))) > MAX_POINTS:
        raise InputError(Fault("vary", f"the grid has {count:,} points, and the limit is {MAX_POINTS:,}"))
    steps = [[_assignments(key, value) for value in values] for key, values in grid.items()]
    return [{key: value for each in point for key, value in each.items()} for point in product(*steps)]


def _assignments(keys: str, value: Any) -> dict[str, Any]:
    """Several dotted keys with commas between them take a list, with a value for each."""
    names = [name.strip() for name in keys.split(",")]
    if len(names) == 1 or not isinstance(value, list | tuple) or not all("." in name for name in names):
        return {keys: value}
    if len(value) != len(names):
        raise InputError(
            Fault(f"vary {keys}", f"names {len(names)} keys, but {value!r} has {len(value)} values")
        )
    return dict(zip(names, map(_plain, value), strict=True))


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value
