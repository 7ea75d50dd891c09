"""MSCONS, the EDIFACT message in which meter readings travel in Germany, Austria and Switzerland."""

import datetime as dt
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from windbid.errors import Fault, InputError
from windbid.series.formats.cells import CellGrid
from windbid.series.formats.text import check_cells

FORM = "MSCONS"
_HEADER = ["start", "end", "location", "product", "unit", "value"]
_START, _END, _INTERVAL_MINUTES = "163", "164", "672"
_UNUSABLE = "20"
_UNITS = {"KWH": "kWh", "MWH": "MWh", "KWT": "kW", "MAW": "MW", "K3": "kvarh"}
# An OBIS code for the active energy of each interval, drawn (1) or fed in (2). Its unit is the kWh.
_ENERGY_PROFILE = re.compile(r"1-\d+:[12]\.(29|9)\.")
_TIME = re.compile(r"(\d{12})(\d\d)?(?:([-+]\d\d?)(?::?(\d\d))?)?")

Segment = list[list[str]]
"""Its elements, each with its components. The first is the segment's tag."""


@dataclass
class _Reading:
    number: int
    """That of its segment, which messages give in place of a line."""
    location: str
    product: str
    unit: str
    value: str
    position: int
    """Among its product's readings, from 0."""
    series_times: dict[str, str]
    times: dict[str, str] = field(default_factory=dict)


def is_edifact(text: str) -> bool:
    return re.match(r"\s*(UNA.{6}\s*UN[BH]|UN[BH]\+)", text) is not None


def mscons_grid(text: str, name: str) -> CellGrid:
    """A row for each quantity, with its metering point as `location` and its OBIS code as `product`."""
    readings = list(_readings(text.lstrip(), name))
    if not readings:
        raise InputError(Fault(name, "is EDIFACT without the quantities of an MSCONS message"))
    rows = [_HEADER]
    for one in readings:
        try:
            edges = [time.isoformat() for time in _interval(one)]
        except (KeyError, ValueError, OverflowError):
            message = "the quantity has no start and end (DTM+163 and DTM+164) such as 202502140000+01"
            raise InputError(Fault(f"{name}, segment {one.number}", message)) from None
        rows.append([*edges, one.location, one.product, one.unit, one.value])
    return CellGrid(name, FORM, rows, [0, *(one.number for one in readings)], has_header=True)


def _readings(text: str, name: str) -> Iterator[_Reading]:
    location, product, position, open_messages = "", "", 0, 0
    series_times: dict[str, str] = {}
    times = series_times
    for number, segment in enumerate(_segments(text, name), 1):
        tag, first, second = (segment[n] if n < len(segment) else [""] for n in range(3))
        qualifier, value, unit = [*first, "", ""][:3]
        if tag == ["UNH"] and second[0] != FORM:
            raise InputError(
                Fault(name, f"is an EDIFACT message of the type {second[0]}; only MSCONS is read")
            )
        open_messages += (tag == ["UNH"]) - (tag == ["UNT"])
        if tag in (["UNH"], ["LOC"]):
            location, times = second[0] if tag == ["LOC"] else "", {}
            series_times = times
        elif tag == ["LIN"]:
            product, position = "", 0
            times = series_times = dict(series_times)
        elif tag == ["PIA"]:
            product = second[0]
        elif tag == ["DTM"]:
            times[qualifier] = value
        elif tag == ["QTY"]:
            unit = _UNITS.get(unit, unit) or ("kWh" if _ENERGY_PROFILE.match(product) else "")
            value = "" if qualifier == _UNUSABLE else value.replace(",", ".")
            times = {}  # The segments that follow fill it.
            yield _Reading(number, location, product, unit, value, position, series_times, times)
            position += 1
    if open_messages > 0:
        raise InputError(Fault(name, "is an MSCONS message that is cut short: it has no UNT. Get it again"))


def _segments(text: str, name: str) -> Iterator[Segment]:
    """The opening UNA, if there is one, names the separators and the escape character."""
    component, element, _, escape, _, end = list(text[3:9] if text.startswith("UNA") else ":+.? '")
    check_cells(text.count(component) + text.count(element) + text.count(end), name)
    marks, escaped = re.escape(component + element + end), re.escape(escape)
    segment: Segment = [[]]
    body = text[9 if text.startswith("UNA") else 0 :].replace("\n", "")
    for part in re.finditer(rf"((?:[^{marks}{escaped}]|{escaped}.)*+)([{marks}]|{escaped}?\Z)", body):
        segment[-1].append(re.sub(f"{escaped}(.)", r"\1", part[1]).strip())
        if part[2] == element:
            segment.append([])
        elif part[2] == end:
            yield segment
            segment = [[]]


def _interval(reading: _Reading) -> tuple[dt.datetime, dt.datetime]:
    """From the reading's own times, or else counted on from its series' start in steps of stated length."""
    if reading.times.keys() & {_START, _END}:
        return _time(reading.times[_START]), _time(reading.times[_END])
    step = dt.timedelta(minutes=int(reading.series_times[_INTERVAL_MINUTES]))
    start = _time(reading.series_times[_START]) + reading.position * step
    return start, start + step


def _time(text: str) -> dt.datetime:
    if (match := _TIME.fullmatch(text)) is None:
        raise ValueError(text)
    year, (month, day, hour, minute) = int(text[:4]), (int(text[n : n + 2]) for n in range(4, 12, 2))
    offset = dt.timedelta(hours=int(match[3] or 0), minutes=int(match[4] or 0))
    midnight = dt.datetime(year, month, day, tzinfo=dt.timezone(offset) if match[3] else None)
    return midnight + dt.timedelta(hours=hour, minutes=minute)
