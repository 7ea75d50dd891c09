"""Fraunhofer ISE's energy-charts: day-ahead prices, without a key."""

import datetime as dt
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from windbid.feeds.service import FeedError, Reading, Service

if TYPE_CHECKING:
    from windbid.feeds.client import Client
    from windbid.feeds.spec import Feed


class EnergyCharts(Service):
    URL = "https://api.energy-charts.info"
    DATASETS = ("day_ahead",)

    def problems(self, feed: "Feed") -> Iterator[str]:
        yield from super().problems(feed)
        if feed.area is None:
            yield "`area` is needed, such as DE-LU or DK1"

    def readings(
        self, feed: "Feed", start: dt.datetime, end: dt.datetime, client: "Client"
    ) -> Iterable[Reading]:
        # A bare date is local, so the day before holds the first hours in UTC. The end day is included.
        days = {"start": f"{start - dt.timedelta(hours=12):%Y-%m-%d}", "end": f"{end:%Y-%m-%d}"}
        reply = client.get("/price", {"bzn": feed.area, **days}, no_data=[404])
        if reply.is_empty:
            return []
        body = reply.json()
        times, prices = body["unix_seconds"] or [], body["price"] or []
        if len(times) != len(prices):
            raise FeedError(f"the reply is cut short: it has {len(prices)} prices for {len(times)} times")
        return [
            Reading(dt.datetime.fromtimestamp(time, dt.UTC), price)
            for time, price in zip(times, prices, strict=True)
            if price is not None
        ]
