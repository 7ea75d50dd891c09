"""The keys under which finished work is stored: a digest of everything that decides its result.

A key does not depend on windbid's version, on the order of the registry or of a table's keys, or on keys that
a case leaves out. A release that corrects a result says so in `migrations`, and leaves the keys alone.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

import pandas as pd

KEY_FORMAT = 2
"""Raise it only if keys are computed in another way, and keep the former way in `former_keys`."""

OPERATING_TABLES = ("feed", "meter", "desk")
"""They say where data comes from and who hears of trouble, and change no bid."""


def work_key(kind: str, document: Mapping[str, Any], *inputs: Any) -> str:
    """The key of one piece of work, such as a sweep's point or a backtest's day.

    `document` is the case with its files named by their content, and `inputs` are plain data.
    """
    factors = document.get("uncertainty", {})
    # The order of factors and of their series decides the order of scenarios and of random draws.
    draw_order = [[name, *factor.get("series", ())] for name, factor in factors.items()]
    return digest(KEY_FORMAT, kind, _sorted(deciding(document)), draw_order, _sorted(inputs))


def deciding(document: Mapping[str, Any]) -> dict[str, Any]:
    """A case's document without the tables that change no result."""
    return {key: table for key, table in document.items() if key not in OPERATING_TABLES}


def changed_fields(options: Any) -> dict[str, Any]:
    """Those fields of a dataclass that are not at their defaults, so that a new field changes no key."""
    defaults = {
        each.name: each.default if each.default_factory is MISSING else each.default_factory()
        for each in fields(options)
    }
    return {name: value for name, default in defaults.items() if (value := getattr(options, name)) != default}


def digest(*parts: Any) -> str:
    """Equal for equal data in any process. The order of a dictionary's keys counts."""

    def plain(value: Any) -> Any:
        if isinstance(value, pd.Series | pd.DataFrame):
            rows = hashlib.sha256(pd.util.hash_pandas_object(value).to_numpy().tobytes()).hexdigest()
            return [rows, str(value.index.dtype), list(map(str, pd.DataFrame(value).columns))]
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return hashlib.sha256(json.dumps(parts, default=plain).encode()).hexdigest()[:32]


def _sorted(node: Any) -> Any:
    if isinstance(node, Mapping):
        return {str(key): _sorted(node[key]) for key in sorted(node, key=str)}
    return [_sorted(item) for item in node] if isinstance(node, list | tuple) else node
