"""The feeds within a run: which are due, how long they may take, and which need attention."""

import datetime as dt
import logging
from collections.abc import Sequence
from pathlib import Path

from windbid.desk.records import Records
from windbid.desk.schedule import Gate
from windbid.feeds.fetching import feed_path, fetch_feeds
from windbid.feeds.service import utc
from windbid.feeds.spec import Feed
from windbid.feeds.store import Progress

log = logging.getLogger(__name__)

_MOST_SECONDS = 180.0


def feed_due_at(feed: Feed, folder: Path, now: dt.datetime) -> dt.datetime:
    tried = Progress.of(feed_path(feed, folder)).tried
    # A try that lies after `now` was made under another clock.
    return utc(tried) + dt.timedelta(minutes=feed.every_minutes) if tried and utc(tried) <= now else now


def fetch_due(records: Records, due_gates: Sequence[Gate]) -> None:
    """Fetch the feeds whose time has come, and all of them before a gate's bids, and keep their alerts."""
    case, book, now = records.case, records.book, records.now
    replayed_days = 0 if book.fact("clock") else (now - records.started).days
    feeds = [
        feed.model_copy(update={"history_days": feed.history_days + replayed_days})
        for feed in case.feed
        if (due := feed_due_at(feed, case.folder, now)) <= now
        or (due_gates and due < now + dt.timedelta(minutes=feed.every_minutes))
    ]
    if not records.is_real_clock and not all(feed.base_url for feed in feeds):
        # A real service has data from after the pretended time, which would be stored as known by then.
        log.warning("with --now only feeds that have a base_url are fetched; `windbid fetch` gets the others")
        feeds = [feed for feed in feeds if feed.base_url]
    # A service that hangs may take only a part of the time that is left before a gate.
    left = [max((gate.closes - now).total_seconds() / 4, 5.0) for gate in due_gates if not records.is_paper]
    reasons = {
        x.file: x.reason for x in fetch_feeds(feeds, case.folder, now, seconds=min([_MOST_SECONDS, *left]))
    }
    with book.transaction():
        for feed in case.feed:
            progress, topic = Progress.of(feed_path(feed, case.folder)), f"feed {feed.file}"
            if trouble := reasons.get(feed.file) or progress.trouble(now, feed.stale_hours):
                book.alert(topic, now, f"the feed {feed.file} ({feed.service}): {trouble}")
            else:
                book.resolve(topic, now)
        topics = {f"feed {feed.file}" for feed in case.feed}
        for alert in book.alerts():
            if alert.until is None and alert.topic.startswith("feed ") and alert.topic not in topics:
                book.resolve(alert.topic, now)
