"""Elexon's Insights API: British prices, wind and solar, and single units' metered output."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

from windbid.feeds.service import Reading, Service, in_steps, matching, summed, utc

if TYPE_CHECKING:
    from windbid.feeds.client import Client
    from windbid.feeds.spec import Feed

_HALF_HOUR = dt.timedelta(minutes=30)
_TYPES = {
    "wind": ("Wind Offshore", "Wind Onshore"),
    "wind_offshore": ("Wind Offshore",),
    "wind_onshore": ("Wind Onshore",),
    "solar": ("Solar",),
}


class Elexon(Service):
    URL = "https://data.elexon.co.uk"
    DATASETS = ("imbalance", "market_index", "wind_forecast", "unit_output", *_TYPES)

    def problems(self, feed: "Feed") -> Iterator[str]:
        if feed.dataset == "day_ahead":
            yield "Elexon has no auction's price; `market_index` is an index of short-term trades"
            return
        yield from super().problems(feed)
        if feed.dataset == "unit_output" and feed.area in (None, "GB"):
            yield "`area` must name the balancing unit, such as T_DRAXX-1"

    def spans(
        self, feed: "Feed", start: dt.datetime, end: dt.datetime
    ) -> Iterator[tuple[dt.datetime, dt.datetime]]:
        return in_steps(start, end, 1 if feed.dataset == "imbalance" else 7)

    def revised_days(self, feed: "Feed") -> int:
        # A unit's output comes five days late, and the first settlement run revises it within a month.
        return 35 if feed.dataset == "unit_output" else self.REVISED_DAYS

    def readings(
        self, feed: "Feed", start: dt.datetime, end: dt.datetime, client: "Client"
    ) -> Iterable[Reading]:
        def records(path: str, **params: Any) -> list[Mapping[str, Any]]:
            reply = client.get(f"/bmrs/api/v1{path}", params)
            body = [] if reply.is_empty else reply.json()
            return matching(body if isinstance(body, list) else body["data"], feed.where)

        first, last = (f"{time:%Y-%m-%dT%H:%MZ}" for time in (start, end))
        span = {"from": first, "to": last}
        if feed.dataset == "imbalance":
            if start.date() > client.now.astimezone(ZoneInfo("Europe/London")).date():
                return []
            rows = records(f"/balancing/settlement/system-prices/{start:%Y-%m-%d}")
            return _column(rows, "systemSellPrice", "createdDateTime")
        if feed.dataset == "market_index":
            provider = feed.where.get("dataProvider", "APXMIDP")
            rows = matching(records("/balancing/pricing/market-index", **span), {"dataProvider": provider})
            # A period without trades has a price of 0, which is no price.
            return _column([row for row in rows if row.get("volume") != 0], "price")
        if feed.dataset == "wind_forecast":
            rows = records("/datasets/WINDFOR", publishDateTimeFrom=first, publishDateTimeTo=last)
            return _column(rows, "generation", "publishTime")
        if feed.dataset == "unit_output":
            rows = records("/datasets/B1610/stream", **span, bmUnit=feed.area)
            # Each row is a half-hour's MWh, stamped at its end.
            return [
                Reading(utc(row["halfHourEndTime"]) - _HALF_HOUR, 2 * row["quantity"])
                for row in rows
                if row["quantity"] is not None
            ]
        rows = sorted(records("/generation/actual/per-type/wind-and-solar", **span), key=_issue)
        parts = (matching(rows, {"psrType": kind}) for kind in _TYPES[feed.dataset])
        return summed(_column(part, "quantity", "publishTime") for part in parts)


def _issue(row: Mapping[str, Any]) -> str:
    return str(row.get("publishTime"))


def _column(rows: Iterable[Mapping[str, Any]], column: str, issued: str = "") -> list[Reading]:
    return [
        Reading(utc(row["startTime"]), float(row[column]), utc(row[issued]) if row.get(issued) else None)
        for row in rows
        if row[column] is not None
    ]
