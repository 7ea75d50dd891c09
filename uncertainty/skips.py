"""`skip`: periods of a history, such as curtailed ones, that forecasts must not learn from."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import PlainValidator

from windbid.arrays import Floats
from windbid.series.source import SeriesSource
from windbid.series.times.periods import Flags, Span, to_periods

Rule: TypeAlias = Mapping[str, Any]
"""`{ from, to }`, or `{ COLUMN = VALUE }`."""

_EDGES = ("from", "to")
# A day with more of its periods skipped than this has too little left to stand for a day.
_MOST_SKIPPED_SHARE = 0.75


def rules_of(skip: Rule | Sequence[Rule] | None) -> list[Rule]:
    return [skip] if isinstance(skip, Mapping) else list(skip or ())


def _checked(skip: object) -> object:
    rules = [skip] if isinstance(skip, Mapping) else skip
    if not isinstance(rules, list | tuple) or not all(isinstance(rule, Mapping) and rule for rule in rules):
        raise ValueError("must be { COLUMN = VALUE }, or a list of { from = ..., to = ... }")
    for rule in rules:
        if rule.keys() & set(_EDGES):
            if set(rule) != set(_EDGES):
                raise ValueError("a range needs `from` and `to`, and nothing else")
            start_s, end_s = _range_s(rule, "UTC")
            is_comparable = len({getattr(_time(rule[edge]), "tzinfo", None) is None for edge in _EDGES}) == 1
            if end_s <= start_s and is_comparable:
                raise ValueError(f"`to` = {rule['to']} is not after `from` = {rule['from']}")
        elif not all(isinstance(one, str | int | float) for value in rule.values() for one in _listed(value)):
            raise ValueError("a column's value must be a text, a number, true or false, or a list of them")
    return skip


Skip = Annotated[Any, PlainValidator(_checked)]


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _time(value: object) -> dt.date:
    if isinstance(value, dt.date):
        return value
    try:
        text = str(value)
        return (
            dt.date.fromisoformat(text) if len(text) <= len("2025-06-13") else dt.datetime.fromisoformat(text)
        )
    except ValueError:
        raise ValueError(
            f"`{value}` is not a day like 2025-06-13, or a time like 2025-06-13T10:00:00"
        ) from None


def _range_s(rule: Rule, timezone: str) -> tuple[float, float]:
    """Times are local unless they have an offset. A day as `to` is included, and a time is not."""
    edges = []
    for days_on, edge in enumerate(_EDGES):
        time = _time(rule[edge])
        if not isinstance(time, dt.datetime):
            time = dt.datetime.combine(time, dt.time()) + dt.timedelta(days=days_on * (time < dt.date.max))
        edges.append(time.replace(tzinfo=time.tzinfo or ZoneInfo(timezone)).timestamp())
    return edges[0], edges[1]


def skipped_periods(
    skip: Rule | Sequence[Rule] | None, source: SeriesSource, base: Path, span: Span, timezone: str
) -> Flags:
    """The span's periods that any rule touches. A rule with several columns needs all of them to fit."""
    skipped = np.zeros(span.count, dtype=bool)
    for rule in rules_of(skip):
        if "from" in rule:
            start, end = ((edge - span.start_s) / span.period_s for edge in _range_s(rule, timezone))
            skipped[max(int(np.floor(start)), 0) : max(int(np.ceil(end)), 0)] = True
        else:
            wanted = {name: tuple(map(str, _listed(value))) for name, value in rule.items()}
            skipped |= to_periods(source.marked_rows(base, wanted), span, span.end_s, 24)[0] > 0
    return skipped


def as_ranges(starts: Iterable[dt.datetime], period_minutes: int) -> list[Rule]:
    """Periods, given by their starts with a time zone, as the fewest `{ from, to }` rules."""
    ranges: list[list[dt.datetime]] = []
    for start in sorted({start.astimezone(dt.UTC) for start in starts}):
        if not ranges or ranges[-1][1] < start:
            ranges.append([start, start])
        ranges[-1][1] = start + dt.timedelta(minutes=period_minutes)
    return [{edge: time.isoformat() for edge, time in zip(_EDGES, one, strict=True)} for one in ranges]


def with_holes_filled(table: Floats, holes: Flags) -> Floats:
    """Days × slots, with the skipped periods taken from the most similar day that has them.

    A scenario is a whole day, so this is what lets the rest of a day count. Similarity is the mean squared
    difference over the periods that both days have. A slot that no day has is interpolated within its day.
    """
    is_known = ~np.isnan(table)
    holes = holes & ~is_known
    mendable = (
        holes.any(axis=1) & (holes | is_known).all(axis=1) & (holes.mean(axis=1) <= _MOST_SKIPPED_SHARE)
    )
    filled, slots = table.copy(), np.arange(table.shape[1])
    for day in np.flatnonzero(mendable):
        shared = (is_known & is_known[day]).sum(axis=1)
        distance = np.nansum((table - table[day]) ** 2, axis=1) / np.maximum(shared, 1)
        distance[shared < is_known[day].sum() / 2] = np.inf
        by_slot = np.where(is_known[:, holes[day]], distance[:, None], np.inf)
        borrowed = table[by_slot.argmin(axis=0), slots[holes[day]]]
        between = np.interp(slots[holes[day]], slots[is_known[day]], table[day, is_known[day]])
        filled[day, holes[day]] = np.where(np.isfinite(by_slot.min(axis=0)), borrowed, between)
    return filled
