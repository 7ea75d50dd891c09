"""Energinet's Energi Data Service: Danish prices, wind and solar."""

import datetime as dt
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from windbid.feeds.service import FeedError, Reading, Service, in_steps, matching, summed, utc

if TYPE_CHECKING:
    from windbid.feeds.client import Client
    from windbid.feeds.spec import Feed

Record = Mapping[str, Any]

_QUARTER_HOURS_SINCE = dt.datetime(2025, 9, 30, 22, tzinfo=dt.UTC)
_RECORDS_A_PAGE = 50_000
_MOST_PAGES = 1000
_TIME_COLUMNS = ("TimeUTC", "HourUTC", "Minutes5UTC")


class _Set(NamedTuple):
    name: str
    time: str
    parts: tuple[tuple[str, Mapping[str, str]], ...]
    """Each is a column, and the values that pick its records. They are added up."""
    has_areas: bool = True


def _sets() -> Iterator[tuple[str, _Set]]:
    yield "day_ahead", _Set("DayAheadPrices", "TimeUTC", (("DayAheadPriceEUR", {}),))
    yield "imbalance", _Set("ImbalancePrice", "TimeUTC", (("ImbalancePriceEUR", {}),))
    yield "fcr", _Set("FcrDK1", "HourUTC", (("FCRdk_EUR", {}),), has_areas=False)
    for name, product in (("fcr_n", "FCR-N"), ("fcr_d_up", "FCR-D upp"), ("fcr_d_down", "FCR-D ned")):
        picked = {"ProductName": product, "AuctionType": "Total"}
        yield name, _Set("FcrNdDK2", "HourUTC", (("PriceTotalEUR", picked),))
    sea, land = "Offshore Wind", "Onshore Wind"
    types = {"wind": (sea, land), "wind_offshore": (sea,), "wind_onshore": (land,), "solar": ("Solar",)}
    for name, kinds in types.items():
        measured = tuple((f"{kind.replace(' ', '')}Power", dict[str, str]()) for kind in kinds)
        yield name, _Set("ElectricityProdex5MinRealtime", "Minutes5UTC", measured)
        for suffix, column in (("_forecast", "ForecastDayAhead"), ("_forecast_current", "ForecastCurrent")):
            forecasts = tuple((column, {"ForecastType": kind}) for kind in kinds)
            yield name + suffix, _Set("Forecasts_5Min", "Minutes5UTC", forecasts)


_SETS = dict(_sets())
_HOURLY_PRICES = _Set("Elspotprices", "HourUTC", (("SpotPriceEUR", {}),))


class Energinet(Service):
    URL = "https://api.energidataservice.dk"
    DATASETS = tuple(_SETS)

    def problems(self, feed: "Feed") -> Iterator[str]:
        yield from super().problems(feed)
        if feed.area is None:
            yield "`area` is needed, such as DK1 or DK2"

    def spans(
        self, feed: "Feed", start: dt.datetime, end: dt.datetime
    ) -> Iterator[tuple[dt.datetime, dt.datetime]]:
        change = min(max(start, _QUARTER_HOURS_SINCE), end) if feed.dataset == "day_ahead" else start
        for first, last in ((start, change), (change, end)):
            yield from in_steps(first, last, self.DAYS_A_REQUEST)

    def readings(
        self, feed: "Feed", start: dt.datetime, end: dt.datetime, client: "Client"
    ) -> Iterable[Reading]:
        is_hourly = feed.dataset == "day_ahead" and start < _QUARTER_HOURS_SINCE
        data = _HOURLY_PRICES if is_hourly else _SETS[feed.dataset]
        area = {"PriceArea": (feed.area or "").upper()} if data.has_areas else {}
        params = {
            "start": f"{start:%Y-%m-%dT%H:%M}",
            "end": f"{end:%Y-%m-%dT%H:%M}",
            "timezone": "UTC",
            "filter": json.dumps({key: [value] for key, value in area.items()}),
            "sort": f"{data.time} asc",
            "limit": _RECORDS_A_PAGE,
        }
        records, total = _all_pages(client, f"/dataset/{data.name}", params)
        own = matching(records, area | feed.where)
        parts = [list(_column(matching(own, picked), column)) for column, picked in data.parts]
        yield from summed(parts)
        if len(records) < total:
            raise FeedError(f"the reply is cut short: it has {len(records):,} of {total:,} records")


def _all_pages(client: "Client", path: str, params: Mapping[str, Any]) -> tuple[list[Record], int]:
    """The records, and how many the service says that there are. It cuts a reply without a word."""
    records: list[Record] = []
    before, total = None, 0
    for _ in range(_MOST_PAGES):
        reply = client.get(path, {**params, "offset": len(records)})
        body = {"records": []} if reply.is_empty else reply.json()
        page, total = body["records"], max(total, body.get("total") or 0)
        if not page or page == before:
            break
        records += (before := page)
        if len(records) >= total:
            break
    return records, total


def _column(records: Iterable[Record], column: str) -> Iterator[Reading]:
    for record in records:
        if column not in record:
            raise FeedError(f"the reply has no `{column}`, but only {', '.join(record)}")
        if record[column] is not None:
            time, issued = (
                next(record[key] for key in _TIME_COLUMNS if key in record),
                record.get("TimestampUTC"),
            )
            yield Reading(utc(time), float(record[column]), utc(issued) if issued else None)
