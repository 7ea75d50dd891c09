"""ENTSO-E's market documents: time series, each made of periods, each made of numbered points."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from windbid.errors import Fault, InputError
from windbid.series.formats.cells import CellGrid
from windbid.series.formats.text import check_cells
from windbid.series.times.stamps import Seconds

FORM = "ENTSO-E XML"
_RESOLUTION = re.compile(r"P(?:(\d{1,3})([YMD])|T(\d{1,5})([HMS]))")
_CLOCK_UNITS_S = {"H": 3600, "M": 60, "S": 1}
_MEAN_DAYS = {"Y": 365.25, "M": 30.44, "D": 1}
_REPEATS_LEFT_OUT = "A03"
_RAMPS = ("A04", "A05")
_YES = "A01"
_WITHDRAWN = ("A09", "A13")


@dataclass(frozen=True)
class _Period:
    series: dict[str, str]
    start_s: int
    end_s: int
    resolution: str
    count: int
    points: dict[int, list[dict[str, str]]]
    """By position, from 1. Imbalance prices have a point for each category."""


def is_entsoe(root: Element) -> bool:
    """Whether it is one of ENTSO-E's documents, be it only the acknowledgement that there is no data."""
    return root.tag.endswith(("MarketDocument", "Acknowledgement")) or any(
        one.tag.endswith("TimeSeries") and one.find("*/Point") is not None for one in root.iter()
    )


def entsoe_grid(documents: Sequence[Element], name: str) -> CellGrid:
    """The points of one or more documents as one grid, with a row for each period."""
    try:
        series = [
            (one, _is_cancelled(one, document))
            for document in _newest_revisions(documents)
            for one in document.iter()
            if one.tag.endswith("TimeSeries")
        ]
        periods = [period for one, is_cancelled in series if not is_cancelled for period in _periods(one)]
    except (ValueError, OverflowError) as error:
        raise InputError(Fault(name, f"is not a sound ENTSO-E document: {error}")) from None
    cancelled = sum(is_cancelled for _, is_cancelled in series)
    notes = [f"{cancelled} cancelled time series are left out"] if cancelled else []
    if not periods:
        reason = documents[0].findtext("Reason/text")
        message = f"has no data. It says: {reason}" if reason else "has no data in ENTSO-E's time series"
        raise InputError(Fault(name, "; ".join([message, *notes])))
    if any(one.series.get("curveType") in _RAMPS for one in periods):
        notes.append(
            "its points are joined by straight lines (curve type A04 or A05); each period has the mean"
        )
    labels = _labels(periods)
    fields = list(
        dict.fromkeys(key for one in periods for points in one.points.values() for p in points for key in p)
    )
    header = ["start", "end", "resolution", *labels, *fields]
    rows_at_most = sum(one.count * max(map(len, one.points.values())) for one in periods)
    check_cells(rows_at_most * len(header), name)
    rows = [header]
    for period in periods:
        edges = [f"{edge}Z" for edge in _edges_s(period).astype("datetime64[s]").astype(str).tolist()]
        common = [period.resolution, *(period.series.get(label, "") for label in labels)]
        rows += [
            [edges[position - 1], edges[position], *common, *(point.get(key, "") for key in fields)]
            for position, point in _points(period)
        ]
    return CellGrid(name, FORM, rows, list(range(len(rows))), has_header=True, notes=tuple(notes))


def _newest_revisions(documents: Sequence[Element]) -> list[Element]:
    """A document that is sent again keeps its `mRID` and gets a higher `revisionNumber`."""

    def key(document: Element) -> tuple[str | None, ...]:
        return document.findtext("mRID") or str(id(document)), document.findtext(".//start")

    def revision(document: Element) -> int:
        return int(document.findtext("revisionNumber") or 0)

    newest = {key(one): revision(one) for one in sorted(documents, key=revision)}
    return [one for one in documents if revision(one) == newest[key(one)]]


def _is_cancelled(series: Element, document: Element) -> bool:
    status = (document.findtext("docStatus/value") or "").strip()
    return (series.findtext("cancelledTS") or "").strip() == _YES or status in _WITHDRAWN


def _leaves(element: Element, path: str = "") -> Iterator[tuple[str, str]]:
    for child in element:
        if not len(child):
            yield path + child.tag, (child.text or "").strip()
        elif not child.tag.endswith("Period"):
            yield from _leaves(child, f"{path}{child.tag}.")


def _periods(series: Element) -> Iterator[_Period]:
    labels = {key: value for key, value in _leaves(series) if key != "cancelledTS"}
    # A ramp's last point stands at the period's end.
    beyond = labels.get("curveType") in _RAMPS
    for period in (child for child in series if child.tag.endswith("Period")):
        start_s, end_s = (
            _instant_s(period.findtext(f"timeInterval/{edge}", "")) for edge in ("start", "end")
        )
        resolution = period.findtext("resolution", "").strip()
        count = _count(resolution, end_s - start_s)
        points: dict[int, list[dict[str, str]]] = {}
        for point in period.iterfind("Point"):
            values = dict(_leaves(point))
            position = values.pop("position", "")
            if not position.isdecimal() or not 1 <= int(position) <= count + beyond:
                raise ValueError(
                    f"a point has the position `{position}` in a period of {count} × {resolution}"
                )
            points.setdefault(int(position), []).append(values)
        if points:
            yield _Period(labels, start_s, end_s, resolution, count, points)


def _instant_s(text: str) -> int:
    time = dt.datetime.fromisoformat(text.strip())
    if time.tzinfo is None:
        raise ValueError(f"the time `{text}` has no offset from UTC")
    return int(time.timestamp())


def _count(resolution: str, length_s: int) -> int:
    match = _RESOLUTION.fullmatch(resolution)
    if match is None or not int(match[1] or match[3]):
        raise ValueError(f"`{resolution}` is not a resolution such as PT15M")
    if match[1]:
        return round(length_s / (int(match[1]) * _MEAN_DAYS[match[2]] * 86_400))
    count, rest = divmod(length_s, int(match[3]) * _CLOCK_UNITS_S[match[4]])
    if rest:
        raise ValueError(f"a period of {length_s / 60:g} minutes is not made of whole steps of {resolution}")
    return count


def _edges_s(period: _Period) -> Seconds:
    steps = np.arange(period.count + 1, dtype=np.int64)
    if period.resolution.startswith("PT"):
        return period.start_s + steps * ((period.end_s - period.start_s) // period.count)
    # Days, months and years follow the local clock. The document names no zone, but Europe's all change
    # at the same instant.
    unit = {"Y": "years", "M": "months", "D": "days"}[period.resolution[-1]]
    start = pd.Timestamp(period.start_s, unit="s", tz="UTC").tz_convert("Europe/Brussels")
    if (period.end_s - period.start_s) % 86_400 == 0 and period.start_s % 86_400 == 0:
        start = start.tz_convert("UTC")
    shift = dt.timedelta(hours=12)  # From noon, a month's step cannot slip into the day before.
    noon = start.tz_localize(None) + shift
    clocks = (noon + pd.DateOffset(**{unit: int(period.resolution[1:-1]) * int(n)}) - shift for n in steps)  # type: ignore[arg-type]
    return np.array([int(clock.tz_localize(start.tz).timestamp()) for clock in clocks], dtype=np.int64)


def _points(period: _Period) -> Iterator[tuple[int, dict[str, str]]]:
    if period.series.get("curveType") in _RAMPS:
        yield from _ramps(period)
        return
    held: list[dict[str, str]] = []
    for position in range(1, period.count + 1):
        held = period.points.get(
            position, held if period.series.get("curveType") == _REPEATS_LEFT_OUT else []
        )
        for point in held:
            yield position, point


def _ramps(period: _Period) -> Iterator[tuple[int, dict[str, str]]]:
    """Each step's mean on the straight line from one point to the next. After the last, nothing is known."""
    for (first, before), (last, after) in pairwise(sorted(period.points.items())):
        for position in range(first, last):
            share = (position + 0.5 - first) / (last - first)
            for one, other in zip(before, after, strict=False):
                yield position, {key: _between(text, other.get(key, ""), share) for key, text in one.items()}


def _between(first: str, last: str, share: float) -> str:
    try:
        return f"{float(first) + share * (float(last) - float(first)):.12g}"
    except ValueError:
        return first


def _labels(periods: list[_Period]) -> list[str]:
    """The series' own fields. Its `mRID` is a running number, wanted only if nothing else tells two apart."""
    labels = list(dict.fromkeys(key for one in periods for key in one.series if key != "mRID"))
    versions = {
        (one.start_s, one.resolution, *map(one.series.get, labels), repr(sorted(one.points.items())))
        for one in periods
    }
    return [*labels, "mRID"] if max(Counter(one[:-1] for one in versions).values()) > 1 else labels
