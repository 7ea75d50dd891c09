"""pydantic's errors in the case's own terms: the key, the value and the rule."""

import re
from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from windbid.errors import Fault, suggestion
from windbid.models.case.registry import added_kinds, built_in_parts


def schema_faults(error: ValidationError, schema: type[BaseModel], document: Any) -> Iterator[Fault]:
    """One fault for each of pydantic's errors in that document."""
    for detail in error.errors(include_url=False):
        key, models = _follow(
            detail["loc"], schema, document, detail["type"] in ("missing", "extra_forbidden")
        )
        received = repr(detail["input"])
        rule = detail["msg"].removeprefix("Value error, ").replace("Input should", "must")
        if detail["type"] == "extra_forbidden":
            known = [field.alias or name for model in models for name, field in model.model_fields.items()]
            yield Fault(key, f"unknown key; {_advice(key, str(detail['loc'][-1]), known, detail['input'])}")
        elif detail["type"] == "missing":
            yield Fault(key, "is missing")
        elif key == "format_version":
            yield Fault(key, f"is {received}, but this windbid reads format 1; a newer windbid may read it")
        elif detail["type"] == "list_type" and isinstance(detail["input"], dict):
            yield Fault(key, f"must be a list of tables: write [[{key}]], and name the asset in --set")
        elif detail["type"] in ("model_type", "dict_type", "model_attributes_type"):
            yield Fault(key, f"is {received[:60]}, but must be a table")
        elif isinstance(detail["input"], dict) and detail["type"] == "value_error":
            yield Fault(key, rule)
        else:
            shown = received if len(received) <= 60 else f"{received[:57]}..."
            yield Fault(key, f"is {shown}, but {rule}" if rule.startswith("must") else f"is {shown}: {rule}")


def _advice(key: str, word: str, known: list[str], value: Any) -> str:
    is_table = key == word and isinstance(value, dict | list)
    known = [*known, *added_kinds()] if is_table else known
    if not get_close_matches(word.lower(), known, n=1, cutoff=0.85):
        for kind in built_in_parts():
            for pattern, advice in kind.GUESSES.items():
                if re.fullmatch(pattern, key, re.IGNORECASE):
                    return advice
        if is_table:
            return f"{suggestion(word, known)} (if `{word}` is a part from another package, install that)"
    return suggestion(word, known)


def _follow(
    location: tuple[int | str, ...], schema: type[BaseModel], node: Any, ends_in_key: bool
) -> tuple[str, list[type[BaseModel]]]:
    """The dotted key, with assets by name and other entries counted from 1, and the tables it may be in."""
    names: list[str] = []
    models = [schema]
    for depth, step in enumerate(location, start=1):
        is_last_key = ends_in_key and depth == len(location)
        if isinstance(step, int):
            node = node[step] if isinstance(node, list | tuple) and step < len(node) else None
            named = isinstance(node, dict) and isinstance(node.get("name"), str) and node["name"]
            names.append(named or str(step + 1))
        elif is_last_key:
            names.append(step)
        elif isinstance(node, dict) and step in node:
            names.append(step)
            node = node[step]
            fields = [model.model_fields[step] for model in models if step in model.model_fields]
            models = [inner for field in fields for inner in _models_in(field.annotation)] or models
    return ".".join(names), models


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for inner in get_args(annotation) for model in _models_in(inner)]
