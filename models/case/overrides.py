"""`--set KEY=VALUE`: change a case's keys by dotted path."""

import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from windbid.errors import Fault, InputError, collecting, suggestion


def parse_value(text: str) -> Any:
    """A TOML value; anything else is a string."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def parse_assignments(assignments: Iterable[str], flag: str = "--set") -> dict[str, Any]:
    """The keys and values of a command line's KEY=VALUE words."""
    pairs = [text.partition("=") for text in assignments]
    if bad := [key for key, equals, _ in pairs if not equals or not key.strip()]:
        example = "risk.weight=0.4" if flag == "--set" else "threads=1"
        raise InputError(*(Fault(f"{flag} {text}", f"write KEY=VALUE, such as {example}") for text in bad))
    return {key.strip(): parse_value(value) for key, _, value in pairs}


def with_overrides(
    document: Mapping[str, Any], overrides: Mapping[str, Any], faults: list[Fault]
) -> dict[str, Any]:
    """A changed copy. A value of None removes its key."""
    changed: dict[str, Any] = _copy(document)
    for key, value in overrides.items():
        with collecting(faults):
            _assign(changed, key.split("."), value, key)
    return changed


def _copy(node: Any) -> Any:
    """Copies tables and lists, and shares what they hold, which may be a large pandas object."""
    if isinstance(node, Mapping):
        return {key: _copy(value) for key, value in node.items()}
    return [_copy(item) for item in node] if isinstance(node, list | tuple) else node


def _assign(node: Any, path: list[str], value: Any, whole_key: str) -> None:
    if not isinstance(node, dict | list):
        raise InputError(Fault(whole_key, f"`{path[0]}` cannot be set inside the plain value {node!r}"))
    places, rest = _select(node, path, whole_key)
    for place in reversed(places):
        if rest:
            child = node.setdefault(place, {}) if isinstance(node, dict) else node[place]
            _assign(child, rest, value, whole_key)
        elif value is not None:
            node[place] = _copy(value)
        elif isinstance(node, list) or place in node:
            del node[place]


def _select(node: dict[str, Any] | list[Any], path: list[str], whole_key: str) -> tuple[list[Any], list[str]]:
    """The entries that the start of the path names, and the rest of the path."""
    if path[0] == "*":
        if not node:
            raise InputError(Fault(whole_key, "`*` matches nothing: the case has no such tables"))
        return list(node if isinstance(node, dict) else range(len(node))), path[1:]
    if isinstance(node, dict):
        return [path[0]], path[1:]
    names = [str(item["name"]) if isinstance(item, dict) and "name" in item else None for item in node]
    # Longest first, since a name may hold dots.
    for length in range(len(path), 0, -1):
        if (name := ".".join(path[:length])) in names:
            return [names.index(name)], path[length:]
    if path[0].isdecimal() and 1 <= int(path[0]) <= len(node):
        return [int(path[0]) - 1], path[1:]
    known = [name or str(position) for position, name in enumerate(names, start=1)]
    raise InputError(Fault(whole_key, f"there is no `{path[0]}` here; {suggestion(path[0], known)}"))


def value_at(document: Mapping[str, Any], key: str) -> Any:
    """What a dotted key holds, or None."""
    node: Any = document
    path = key.split(".")
    while path and isinstance(node, dict | list):
        try:
            (place, *_), path = _select(node, path, key)
            node = node[place]
        except (InputError, KeyError):
            return None
    return None if path else node
