"""The ENTSO-E Transparency Platform: prices, wind and solar for most of Europe."""

import datetime as dt
import io
import itertools
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from windbid.errors import InputError, suggestion
from windbid.feeds.service import FeedError, Reading, Service, matching, summed, utc

if TYPE_CHECKING:
    from windbid.feeds.client import Client, Reply
    from windbid.feeds.spec import Feed

Row = Mapping[str, Any]

AREAS = {
    "AT": "10YAT-APG------L",
    "BE": "10YBE----------2",
    "BG": "10YCA-BULGARIA-R",
    "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N",
    "DE-LU": "10Y1001A1001A82H",
    "50Hz": "10YDE-VE-------2",
    "AMP": "10YDE-RWENET---I",
    "TBW": "10YDE-ENBW-----N",
    "TTG": "10YDE-EON------1",
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "EE": "10Y1001A1001A39I",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "GR": "10YGR-HTSO-----Y",
    "HR": "10YHR-HEP------M",
    "HU": "10YHU-MAVIR----U",
    "LT": "10YLT-1001A0008Q",
    "LV": "10YLV-1001A00074",
    "NL": "10YNL----------L",
    "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T",
    "NO3": "10YNO-3--------J",
    "NO4": "10YNO-4--------9",
    "NO5": "10Y1001A1001A48H",
    "PL": "10YPL-AREA-----S",
    "PT": "10YPT-REN------W",
    "RO": "10YRO-TEL------P",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J",
    "SI": "10YSI-ELES-----O",
    "SK": "10YSK-SEPS-----K",
}
"""The EIC code of each bidding zone or German control area. A feed may give any other by its code."""

_EIC = re.compile(r"\d\d[A-Z][A-Z\d-]{13}")
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_CONTRACT = "contract_MarketAgreement.type"
_SERIES_A_PAGE = 100
_MOST_PAGES = 50
_NO_DATA = "No matching data"


class _Query(NamedTuple):
    params: Mapping[str, str]
    area_params: tuple[str, ...]
    column: str
    keep: Mapping[str, tuple[str, ...]] = {}
    """The values that a row may have in these columns. An empty text stands for a row without it."""
    kinds: tuple[str, ...] = ()
    """The production types that are added up."""
    is_paged: bool = False
    is_bids: bool = False
    """It has a row for each accepted bid, of which the dearest sets the price."""


def _queries() -> Iterator[tuple[str, _Query]]:
    def auction(contract: str, number: str, *also: str) -> _Query:
        params = {"documentType": "A44", _CONTRACT: contract} | ({} if also else {_SEQUENCE: number})
        keep = {_SEQUENCE: (number, *also), _CONTRACT: (contract, "")}
        return _Query(params, ("in_Domain", "out_Domain"), "price.amount", keep, is_paged=True)

    keep: dict[str, tuple[str, ...]]
    # In Germany and Austria, sequence 2 is EXAA's auction, which must never stand in for the coupled one.
    yield "day_ahead", auction("A01", "1", "")
    for number in "123":
        yield f"intraday_{number}", auction("A07", number)
    for side, category in (("", None), ("_surplus", "A04"), ("_shortfall", "A05")):
        keep = {"imbalance_Price.category": (category, "")} if category else {}
        amount = "imbalance_Price.amount"
        yield f"imbalance{side}", _Query({"documentType": "A85"}, ("controlArea_Domain",), amount, keep)
    types = {"wind": ("B18", "B19"), "wind_offshore": ("B18",), "wind_onshore": ("B19",), "solar": ("B16",)}
    documents = {"": ("A75", "A16"), "_forecast": ("A69", "A01"), "_forecast_current": ("A69", "A18")}
    for (name, kinds), (suffix, (document, process)) in itertools.product(types.items(), documents.items()):
        params = {"documentType": document, "processType": process}
        # A series with an `outBiddingZone` is what the plants consume.
        keep = {"outBiddingZone_Domain.mRID": ("",)}
        yield name + suffix, _Query(params, ("in_Domain",), "quantity", keep, kinds)
    directions = {"": ("A03", ""), "_up": ("A01",), "_down": ("A02",)}
    for name, process in (("fcr", "A52"), ("afrr", "A51"), ("mfrr", "A47")):
        for suffix, codes in directions.items():
            keep, amount = {"flowDirection.direction": codes}, "procurement_Price.amount"
            daily = {"processType": process, "Type_MarketAgreement.Type": "A01"}
            prices = daily | {"documentType": "A81", "businessType": "B95"}
            yield name + suffix, _Query(prices, ("controlArea_Domain",), amount, keep, is_paged=True)
            bids = _Query(daily | {"documentType": "A15"}, ("area_Domain",), amount, keep, (), True, True)
            yield f"{name}{suffix}_accepted", bids


_QUERIES = dict(_queries())


class Entsoe(Service):
    URL = "https://web-api.tp.entsoe.eu"
    DATASETS = tuple(_QUERIES)
    KEY_VARIABLE = "ENTSOE_TOKEN"
    # A year is allowed, but a year of generation by type passes the cap on a reply.
    DAYS_A_REQUEST = 92

    def problems(self, feed: "Feed") -> Iterator[str]:
        yield from super().problems(feed)
        if not _area_code(feed.area or ""):
            given = f"is `{feed.area}`" if feed.area else "is needed"
            yield f"`area` {given}: give a zone or its EIC code; {suggestion(feed.area or '', AREAS)}"

    def readings(
        self, feed: "Feed", start: dt.datetime, end: dt.datetime, client: "Client"
    ) -> Iterable[Reading]:
        if client.key is None:
            raise FeedError(
                f"ENTSO-E needs your security token in the environment variable {self.KEY_VARIABLE}"
            )
        query = _QUERIES[feed.dataset]
        params = {
            "securityToken": client.key,
            **query.params,
            **dict.fromkeys(query.area_params, _area_code(feed.area or "")),
            "periodStart": f"{start:%Y%m%d%H%M}",
            "periodEnd": f"{end:%Y%m%d%H%M}",
        }
        rows = matching(_pages(client, params, query.is_paged), feed.where)
        rows = [
            row
            for row in rows
            if row.get(query.column) and all(row.get(key, "") in values for key, values in query.keep.items())
        ]
        if not query.kinds:
            return _series(rows, query)
        parts = [[row for row in rows if _production_type(row) == kind] for kind in query.kinds]
        # A kind without any value, such as offshore wind in a country without a coast, does not count.
        return summed(filter(None, (list(_series(part, query)) for part in _on_equal_periods(parts))))


def _area_code(area: str) -> str | None:
    plain = {re.sub(r"[-_ ]", "", name).casefold(): code for name, code in AREAS.items()}
    return area if _EIC.fullmatch(area) else plain.get(re.sub(r"[-_ ]", "", area).casefold())


def _production_type(row: Row) -> str | None:
    return next((str(value) for key, value in row.items() if key.endswith("psrType")), None)


def _pages(client: "Client", params: Mapping[str, Any], is_paged: bool) -> Iterator[Row]:
    """A full page carries no mark, so the next is asked for until one is not full."""
    before: list[Row] = []
    for page in range(_MOST_PAGES):
        offset = {"offset": page * _SERIES_A_PAGE} if is_paged else {}
        texts = _documents(client.get("/api", {**params, **offset}))
        rows = _rows(texts)
        if rows and rows == before:
            break
        yield from (before := rows)
        if not is_paged or sum(text.count("<TimeSeries>") for text in texts) < _SERIES_A_PAGE:
            return
    raise FeedError("the reply is cut short: its pages repeat, or do not end")


def _documents(reply: "Reply") -> list[str]:
    """The reply itself, or the files in it if it is a zip archive."""
    from windbid.feeds.client import MAX_REPLY_BYTES

    if not reply.content.startswith(b"PK"):
        return [] if reply.is_empty else [reply.content.decode("utf-8-sig", errors="replace")]
    try:
        with zipfile.ZipFile(io.BytesIO(reply.content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_REPLY_BYTES:
                raise FeedError(f"the reply unpacks to more than the limit of {MAX_REPLY_BYTES / 1e6:g} MB")
            return [archive.read(name).decode("utf-8-sig", errors="replace") for name in archive.namelist()]
    except (zipfile.BadZipFile, EOFError, RuntimeError, zlib.error) as error:
        raise FeedError(f"the reply is cut short, or is a damaged archive ({error})") from None


def _rows(texts: Iterable[str]) -> list[Row]:
    from windbid.series.formats.entsoe_xml import entsoe_grid
    from windbid.series.formats.xml_records import parse_xml

    # Bad queries share the code 999 with "no data", which comes with status 200.
    texts = [text for text in texts if not ("<Acknowledgement_MarketDocument" in text and _NO_DATA in text)]
    if not texts:
        return []
    try:
        header, *rows = entsoe_grid([parse_xml(text, "the reply") for text in texts], "the reply").rows
    except InputError as error:
        raise FeedError(str(error)) from None
    return [dict(zip(header, row, strict=True)) for row in rows]


def _length(row: Row) -> dt.timedelta:
    return utc(row["end"]) - utc(row["start"])


def _on_equal_periods(parts: list[list[Row]]) -> list[list[Row]]:
    """Where one type is published by the hour and another by the quarter, the hours are repeated."""
    if len({frozenset(map(_length, part)) for part in parts if part}) < 2:
        return parts
    step = min(_length(row) for part in parts for row in part)

    def cut(row: Row) -> Iterator[Row]:
        for k in range(_length(row) // step):
            start = utc(row["start"]) + k * step
            yield {**row, "start": start.isoformat(), "end": (start + step).isoformat()}

    return [[piece for row in part for piece in cut(row)] for part in parts]


def _series(rows: Iterable[Row], query: _Query) -> list[Reading]:
    by_start: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        by_start[row["start"]].append(row)
    readings = []
    for start, own in by_start.items():
        # Some zones publish an hour's mean beside its quarters.
        shortest = min(map(_length, own)) if len(own) > 1 else None
        own = [row for row in own if shortest in (None, _length(row))]
        values = {float(row[query.column]) for row in own}
        if len(values) > 1 and not query.is_bids:
            labels = {
                key: {row.get(key) for row in own} for key in own[0] if key not in (query.column, "quantity")
            }
            apart = "; ".join(
                f"{key} is {' or '.join(sorted(map(str, x)))}" for key, x in labels.items() if len(x) > 1
            )
            advice = (
                "take `imbalance_surplus` or `imbalance_shortfall`"
                if "imbalance" in query.column
                else "choose with `where`"
            )
            raise FeedError(f"the reply has {len(values)} different values for {start} ({apart}); {advice}")
        readings.append(Reading(utc(start), max(values)))
    return readings
