"""What a service is: something that turns a feed and a span of time into readings."""

import datetime as dt
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from windbid.errors import WindbidError, suggestion

if TYPE_CHECKING:
    from windbid.feeds.client import Client
    from windbid.feeds.spec import Feed


class FeedError(WindbidError):
    """A service did not answer, or its reply cannot be used. Its message holds no key."""


class Reading(NamedTuple):
    """One value of a series."""

    time: dt.datetime
    """The start of its period, with a time zone."""
    value: float
    issued: dt.datetime | None = None
    """When the publisher issued it, if it says."""


class Service:
    """A publisher's API. Subclass it, write `readings`, and register it with `register_service`."""

    URL: ClassVar[str] = ""
    """The scheme and the host, which a feed's `base_url` replaces."""
    DATASETS: ClassVar[Collection[str]] = ()
    """Those that a feed may name. If it is empty, any name is let through."""
    KEY_VARIABLE: ClassVar[str | None] = None
    """The environment variable that holds its key, which is then kept out of every message."""
    DAYS_A_REQUEST: ClassVar[int] = 365
    REVISED_DAYS: ClassVar[int] = 3
    """Each fetch asks again for this many days before the last one, to find late and revised values."""

    def readings(
        self, feed: "Feed", start: dt.datetime, end: dt.datetime, client: "Client"
    ) -> Iterable[Reading]:
        """The feed's values from `start` up to `end`, which are midnights in UTC. None at all is no fault.

        Make each request with `client.get`, and raise FeedError for a reply that cannot be used. Readings
        that were yielded before an error are kept.
        """
        raise NotImplementedError

    def spans(
        self, feed: "Feed", start: dt.datetime, end: dt.datetime
    ) -> Iterator[tuple[dt.datetime, dt.datetime]]:
        """The time to fetch, cut into what one call of `readings` takes."""
        return in_steps(start, end, self.DAYS_A_REQUEST)

    def revised_days(self, feed: "Feed") -> int:
        """`REVISED_DAYS`, for services where it depends on the data set."""
        return self.REVISED_DAYS

    def problems(self, feed: "Feed") -> Iterator[str]:
        """What is wrong with the feed's keys, in the user's words."""
        if self.DATASETS and feed.dataset not in self.DATASETS:
            yield f"{feed.service} has no dataset `{feed.dataset}`; {suggestion(feed.dataset, self.DATASETS)}"


def in_steps(start: dt.datetime, end: dt.datetime, days: int) -> Iterator[tuple[dt.datetime, dt.datetime]]:
    while start < end:
        yield start, (start := min(start + dt.timedelta(days=days), end))


def utc(text: str) -> dt.datetime:
    """An ISO time, which is in UTC unless it has an offset."""
    time = dt.datetime.fromisoformat(text)
    return time.replace(tzinfo=dt.UTC) if time.tzinfo is None else time


def matching(records: Iterable[Mapping[str, Any]], where: Mapping[str, str]) -> list[Mapping[str, Any]]:
    """The records that have all these values."""
    return [row for row in records if all(str(row.get(key)) == value for key, value in where.items())]


def summed(parts: Iterable[Iterable[Reading]]) -> list[Reading]:
    """Series added up, such as wind on land and at sea. A time that one of them lacks is left out."""
    by_time = [{reading.time: reading for reading in part} for part in parts]
    totals = []
    for time in by_time[0] if by_time else ():
        if all(time in table for table in by_time):
            own = [table[time] for table in by_time]
            issued = max((x.issued for x in own if x.issued), default=None)
            totals.append(Reading(time, round(sum(x.value for x in own), 9), issued))
    return totals
