"""A statement and the status, from the book alone."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from windbid.desk.book import BID, CLEAR, DISPATCH, SETTLE, Book
from windbid.errors import Fault, InputError
from windbid.feeds.store import Progress
from windbid.reports.results.statement import Statement
from windbid.reports.results.status import Status

_OVERDUE = dt.timedelta(minutes=20)
_RECENT, _MOST_ALERTS = dt.timedelta(days=7), 30
_time = dt.datetime.fromisoformat


def about(book: Book) -> dict[str, Any]:
    """The case's name, currency, time zone and period, whether the book is on paper, and when it started."""
    if (facts := book.fact("about")) is None:
        raise InputError(Fault(str(book.folder), "no run has written to this book yet"))
    return dict(facts)


def statement_of(book: Book, first_day: dt.date, last_day: dt.date) -> Statement:
    settlements = defaultdict(list)
    for entry in book.entries(SETTLE, first_day, last_day):
        settlements[entry.day].append(entry.data)
    waiting = {dt.date.fromisoformat(day): why for day, why in book.fact("unsettled", {}).items()}
    open_days = dict.fromkeys(book.days(BID), "it is not over yet") | waiting
    unsettled = {
        day: why for day, why in open_days.items() if first_day <= day <= last_day and day not in settlements
    }
    return Statement(about(book), first_day, last_day, dict(settlements), unsettled)


def status_of(book: Book, now: dt.datetime | None) -> Status:
    """Without `now`, it is the real time; or the last run's, if that was given a time of its own."""
    facts, clock = about(book), book.fact("clock")
    if now is None:
        now = _time(clock["at"]) if clock and not clock["is_real"] else dt.datetime.now(dt.UTC)
    zone, outlook = ZoneInfo(facts["timezone"]), book.fact("outlook", {"steps": [], "gates": [], "feeds": []})
    today = now.astimezone(zone).date()
    days = (today, today + dt.timedelta(days=1))

    def local(time: dt.datetime) -> str:
        return f"{time.astimezone(zone):%d %b %H:%M}"

    steps, alerts = [(_time(at), what) for at, what in outlook["steps"]], book.alerts()
    feeds = [(x["file"], Progress.of(Path(x["path"])), x["stale_hours"]) for x in outlook["feeds"]]

    def attention() -> Iterator[str]:
        if clock is None:
            yield "no run has come to its end yet"
        elif steps and now - steps[0][0] > _OVERDUE:
            yield f"a run was due at {local(steps[0][0])}, and none has ended since"
        yield from filter(None, [book.fact("alert_failure")])
        yield from (x.text for x in alerts if x.is_open(now) and not x.topic.startswith("feed "))
        for file, progress, stale_hours in feeds:
            if trouble := progress.trouble(now, stale_hours):
                yield f"the feed {file}: {trouble}"

    plan = book.fact("plan", {"day": None, "at": None, "levels": {}, "setpoints": {}})
    trades = [
        (day, period, market, entry.data["is_reserve"], volume, price)
        for day in days
        for entry in sorted(book.latest(day, CLEAR).values(), key=lambda entry: entry.at)
        for period, market, volume, price in entry.data["trades"]
    ]
    for entry in book.entries(DISPATCH, today, today):
        made = (row for row in entry.data["trades"] if row[1] not in book.latest(today, CLEAR))
        trades += [(today, period, market, False, volume, price) for period, market, volume, price in made]
    orders = [
        (day, name, bid.status.replace("_", " "), next(iter(bid.data["files"]), ""))
        for day in days
        for name, bid in sorted(book.latest(day, BID).items(), key=lambda pair: pair[1].at)
    ]
    ages = [
        (
            file,
            "failed" if progress.error else "stale" if progress.trouble(now, stale_hours) else "ok",
            local(_time(progress.newest)) if progress.newest else "",
            max((now - _time(progress.fetched)).total_seconds() / 3600, 0.0)
            if progress.fetched
            else math.nan,
        )
        for file, progress, stale_hours in feeds
    ]
    recent = [
        (local(x.at), "open" if x.is_open(now) else "over", x.text)
        for x in reversed(alerts)
        if x.is_open(now) or now - x.at < _RECENT
    ]
    columns = ["day", "period", "market", "is_reserve", "volume_mw", "price"]
    return Status(
        about=facts,
        now=now,
        attention=list(attention()),
        trades=pd.DataFrame(trades, columns=columns).astype({"is_reserve": bool, "volume_mw": float}),
        levels=plan["levels"],
        levels_at=plan["at"] and _time(plan["at"]),
        plan=pd.DataFrame(plan["setpoints"] if plan["day"] == str(today) else {}),
        next_steps=steps[:6],
        next_gate=next(((_time(at), what) for at, what in outlook["gates"] if _time(at) >= now), None),
        orders=pd.DataFrame(orders, columns=["day", "auction", "status", "file"]),
        feeds=pd.DataFrame(ages, columns=["file", "state", "newest", "fetched"]),
        alerts=pd.DataFrame(recent[:_MOST_ALERTS], columns=["time", "state", "text"]),
        month=statement_of(book, today.replace(day=1), today),
    )
