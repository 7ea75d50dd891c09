"""Open-Meteo's weather forecasts, with past ones only from archives that say when they were known.

Its "historical forecast" archive joins each run's first hours, which no gate could have seen. It is unused.
"""

import datetime as dt
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from windbid.feeds.service import FeedError, Reading, Service, in_steps

if TYPE_CHECKING:
    from windbid.feeds.client import Client
    from windbid.feeds.spec import Feed

_ARCHIVES = ("previous_runs", "single_runs")
_DAYS_AHEAD = re.compile(r"\w+_previous_day(\d)")
# A global model's run appears four to six hours after the time in its name.
_RUN_TAKES = dt.timedelta(hours=6)
_HOUR = dt.timedelta(hours=1)


class OpenMeteo(Service):
    URL = "https://api.open-meteo.com"
    KEY_VARIABLE = "OPEN_METEO_API_KEY"
    REVISED_DAYS = 1

    def problems(self, feed: "Feed") -> Iterator[str]:
        if feed.latitude is None or feed.longitude is None:
            yield "`latitude` and `longitude` are needed"
        if not re.fullmatch(r"\w+", feed.dataset):
            yield f"`dataset` must be one hourly variable, such as wind_speed_100m, and not `{feed.dataset}`"
        if feed.archive not in (None, *_ARCHIVES):
            yield f"`archive` is `{feed.archive}`, but only {' and '.join(_ARCHIVES)} hold no later knowledge"

    def spans(
        self, feed: "Feed", start: dt.datetime, end: dt.datetime
    ) -> Iterator[tuple[dt.datetime, dt.datetime]]:
        if feed.archive is None and not _DAYS_AHEAD.fullmatch(feed.dataset):
            return iter([(start, end)])
        return in_steps(start, end, 1 if feed.archive == "single_runs" else self.DAYS_A_REQUEST)

    def readings(
        self, feed: "Feed", start: dt.datetime, end: dt.datetime, client: "Client"
    ) -> Iterable[Reading]:
        def get(host: str, variable: str, **params: Any) -> list[Reading]:
            place = {"latitude": feed.latitude, "longitude": feed.longitude, "timezone": "GMT"}
            paid, key = ("customer-", {"apikey": client.key}) if client.key else ("", {})
            query = {**place, "hourly": variable, **params, **key}
            reply = client.get("/v1/forecast", query, host=f"https://{paid}{host}.open-meteo.com")
            hourly = {} if reply.is_empty else reply.json()["hourly"]
            if hourly and variable not in hourly:
                raise FeedError(f"the reply has no `{variable}`")
            is_empty = all(value is None for value in hourly.get(variable, ()))
            return [] if is_empty else reply.readings(f"hourly.{variable}")

        def previous_runs(variable: str, days: int) -> Iterator[Reading]:
            dates = {"start_date": f"{start:%Y-%m-%d}", "end_date": f"{end:%Y-%m-%d}"}
            for reading in get("previous-runs-api", variable, **dates):
                # The latest that it can have come out. Radiation is stamped an hour after its period starts.
                issued = reading.time + _HOUR - dt.timedelta(days=days) + _RUN_TAKES
                yield reading._replace(issued=min(issued, client.now))

        if ahead := _DAYS_AHEAD.fullmatch(feed.dataset):
            yield from previous_runs(feed.dataset, int(ahead[1]))
            return
        if feed.archive == "previous_runs":
            past = previous_runs(f"{feed.dataset}_previous_day2", 2)
            yield from (x for x in past if x.issued and x.issued < client.now)
        elif feed.archive == "single_runs" and start + _RUN_TAKES <= client.now:
            run = get("single-runs-api", feed.dataset, run=f"{start:%Y-%m-%dT%H:%M}", forecast_days=3)
            yield from (reading._replace(issued=start + _RUN_TAKES) for reading in run)
        if start <= client.now < end:
            yield from get("api", feed.dataset, forecast_days=3)
