"""Bring feeds up to date. One that fails stops no other, and loses nothing that its file holds."""

import datetime as dt
import math
import time
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from windbid.errors import Fault, InputError, collecting
from windbid.feeds.client import Busy, Client
from windbid.feeds.registry import service_for
from windbid.feeds.service import FeedError, Reading, Service, utc
from windbid.feeds.spec import Feed
from windbid.feeds.store import FeedFile, Progress, stamp
from windbid.locking import locked

# Tomorrow's prices and forecasts end within this many days of today's midnight in UTC.
_DAYS_AHEAD = 3


@dataclass(frozen=True)
class Fetched:
    """What one fetch did to one feed."""

    file: str
    status: str
    """`ok`; `incomplete` if it added rows before a fault; or `failed`."""
    added: int = 0
    revised: int = 0
    newest: str | None = None
    """The last time that the file has a value for."""
    reason: str | None = None


def feed_faults(feeds: Sequence[Feed], folder: Path) -> list[Fault]:
    """Unknown services and data sets, and files that two feeds share."""
    faults: list[Fault] = []
    files = [feed_path(feed, folder).resolve() for feed in feeds]
    for k, feed in enumerate(feeds):
        if files[k] in files[:k]:
            faults.append(Fault(f"feed {feed.file}", "two feeds have this file; each needs its own"))
        with collecting(faults):
            faults.extend(
                Fault(f"feed {feed.file}", text) for text in service_for(feed.service).problems(feed)
            )
    return faults


def feed_path(feed: Feed, folder: Path) -> Path:
    return folder / Path(feed.file).expanduser()


def fetch_feeds(
    feeds: Sequence[Feed],
    folder: Path,
    now: dt.datetime,
    since: dt.date | None = None,
    seconds: float = math.inf,
) -> list[Fetched]:
    """Fetch each feed from `since`, or else from where it stands, within that many `seconds` in all.

    Services are asked side by side, so that one that hangs costs the others no time.
    """
    if faults := feed_faults(feeds, folder):
        raise InputError(*faults)
    until = time.monotonic() + seconds
    by_host: dict[tuple[str, str | None], list[int]] = defaultdict(list)
    for k, feed in enumerate(feeds):
        by_host[feed.service, feed.base_url].append(k)

    def in_turn(numbers: list[int]) -> dict[int, Fetched]:
        return {k: _fetch(feeds[k], feed_path(feeds[k], folder), now, since, until) for k in numbers}

    if len(by_host) < 2:
        return list(in_turn(list(range(len(feeds)))).values())
    threads = ThreadPoolExecutor(len(by_host))
    try:
        done = {k: each for group in threads.map(in_turn, by_host.values()) for k, each in group.items()}
    finally:
        # After Ctrl-C, no further request is made.
        until = -math.inf
        threads.shutdown(wait=False)
    return [done[k] for k in range(len(feeds))]


def _fetch(feed: Feed, path: Path, now: dt.datetime, since: dt.date | None, until: float) -> Fetched:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with locked(path.with_name(f".{path.name}.lock"), min(until - time.monotonic(), 600.0)):
            try:
                return _update(feed, path, now, since, until)
            except FeedError as error:
                replace(Progress.of(path), tried=stamp(now), error=str(error)).save(path)
                raise
    except TimeoutError:
        return Fetched(feed.file, "failed", reason="another fetch of it is still running")
    except OSError as error:
        return Fetched(feed.file, "failed", reason=f"the file cannot be read or written: {error.strerror}")
    except FeedError as error:
        return Fetched(feed.file, "failed", reason=str(error))


def _update(feed: Feed, path: Path, now: dt.datetime, since: dt.date | None, until: float) -> Fetched:
    service, file, progress = service_for(feed.service), FeedFile(path), Progress.of(path)
    place = (
        feed.area,
        feed.latitude,
        feed.longitude,
        *(x for key, x in feed.params.items() if key.endswith("_unit")),
        *(f"{key}={value}" for key, value in sorted(feed.where.items())),
    )
    source = " ".join([feed.service, feed.dataset, *(str(x) for x in place if x is not None)])
    if file.newest is None:
        progress = Progress(source, not_before=progress.not_before)
    if progress.source not in ("", source):
        raise FeedError(f"the file holds {progress.source}; give {source} a file of its own")
    if progress.not_before and now < utc(progress.not_before):
        raise FeedError(f"the service asked for a pause until {progress.not_before}")
    reached = _start(feed, service, file, progress, now, since)
    with Client(feed, service, now, until) as client:
        try:
            for start, end in service.spans(feed, reached, _midnight(now.date(), _DAYS_AHEAD)):
                readings: list[Reading] = []
                try:
                    readings.extend(service.readings(feed, start, end, client))
                finally:
                    file.add(readings, now)
                reached = end
        except Exception as error:
            # A reply of another shape, or a mistake in a user's service, must not stop the other feeds.
            said = str(error) if isinstance(error, FeedError) else f"the reply is not as expected ({error!r})"
            progress.error = client.without_key(said)
            progress.missing_from = (
                min(stamp(reached), progress.missing_from or stamp(reached)) if since else stamp(reached)
            )
            if isinstance(error, Busy):
                progress.not_before = stamp(now + dt.timedelta(seconds=error.seconds))
        else:
            progress.fetched, progress.error = stamp(now), None
            if since is None or (progress.missing_from or "") >= stamp(_midnight(since)):
                progress.missing_from = None
    file.save()
    progress.source, progress.tried, progress.newest = source, stamp(now), file.newest
    progress.save(path)
    status = "ok" if progress.error is None else "incomplete" if file.added + file.revised else "failed"
    return Fetched(feed.file, status, file.added, file.revised, file.newest, progress.error)


def _start(
    feed: Feed, service: Service, file: FeedFile, progress: Progress, now: dt.datetime, since: dt.date | None
) -> dt.datetime:
    if since is not None:
        return _midnight(since)
    if file.newest is None:
        return _midnight(now.date(), -feed.history_days)
    # A service that has been silent for a while may yet fill in those days.
    start = _midnight(min(now, utc(file.newest)).date(), -service.revised_days(feed))
    return min(start, utc(progress.missing_from)) if progress.missing_from else start


def _midnight(day: dt.date, days_later: int = 0) -> dt.datetime:
    return dt.datetime.combine(day + dt.timedelta(days=days_later), dt.time(), dt.UTC)
