"""One unattended run: do what is due, in the order of the clock, and note when there will be more."""

import datetime as dt
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from windbid.desk.bidding import FALLBACK, bid_at, order_terms
from windbid.desk.book import BID, CLEAR, DELIVER, SETTLE, Book, as_text
from windbid.desk.clearing import clear, take_supplied
from windbid.desk.feeding import feed_due_at, fetch_due
from windbid.desk.idle import file_states, rest_until, wake
from windbid.desk.live import LivePlant
from windbid.desk.outbox import send_alerts, write_files
from windbid.desk.paper import PaperPlant
from windbid.desk.plant import Plant, reason_of
from windbid.desk.records import ONE_DAY, Records
from windbid.desk.schedule import Gate, end_of, gates_of, periods_over, start_of
from windbid.desk.settling import settle_day
from windbid.errors import Fault, InputError
from windbid.feeds.fetching import feed_faults, feed_path
from windbid.models.case.schema import Case
from windbid.models.keys import digest
from windbid.reports.orders.listing import known_area
from windbid.runners.policy import Policy

log = logging.getLogger(__name__)

# Revisions are looked for in these days whenever a file changes, and in all the others once a day.
_RECENT_DAYS, _OLDEST_DAYS = 10, 800
_LATE_PRICES, _LATE_SETTLEMENT = dt.timedelta(hours=3), dt.timedelta(days=2)
_GIVEN_UP = dt.timedelta(days=31)
"""How long a day that is not settled needs attention."""


def open_records(
    book: Book,
    case: Case,
    policy: Policy,
    now: dt.datetime,
    since: dt.datetime | None,
    *,
    paper: bool,
    is_real_clock: bool,
) -> Records:
    """Begin a new book, or make sure that this one is for the same plant and the same kind of trading."""
    faults = feed_faults(case.feed, case.folder)
    auctions = [gate.auction for gate in gates_of(case)]
    faults += [
        Fault("desk.products", f"the case has no auction `{x}`")
        for x in case.desk.products
        if x not in auctions
    ]
    if faults:
        raise InputError(*faults)
    known_area(order_terms(case, auctions[0]))
    fixed = {
        "name": case.name,
        "currency": case.currency,
        "timezone": case.delivery.timezone,
        "period_minutes": case.delivery.period_minutes,
        "paper": paper,
    }
    about, where = book.fact("about"), str(book.folder)
    if about is None:
        book.keep_fact("about", about := fixed | {"started": as_text(since or now)})
    if about["paper"] != paper:
        kind, advice = ("paper", "give --paper") if about["paper"] else ("real", "leave out --paper")
        raise InputError(Fault(where, f"is a book of {kind} trades; {advice}, or start another book"))
    for key in (key for key in fixed if fixed[key] != about[key]):
        message = f"was kept for a case with {key} = {about[key]}, and this one has {fixed[key]}"
        raise InputError(Fault(where, f"{message}; start another book"))
    started = dt.datetime.fromisoformat(about["started"])
    if since is not None and since < started:
        raise InputError(
            Fault("since", f"is before {about['started']}, when this book began; start another book")
        )
    return Records(book, case, policy, now, started, paper, is_real_clock)


class Desk:
    """Takes one run through its steps: fetch, bid, clear, dispatch and settle."""

    def __init__(self, records: Records) -> None:
        self._records, self._book, self._now = records, records.book, records.now
        self._plant: Plant = PaperPlant(records) if records.is_paper else LivePlant(records)
        clock = self._book.fact("clock")
        last_run = dt.datetime.fromisoformat(clock["at"]) if clock else records.started
        # A day stays open for as long as the late data of the one before it is waited for.
        self._first_day = max(records.day_of(records.started), records.day_of(last_run) - 4 * ONE_DAY)
        self._gates: list[Gate] = []
        self._passed: set[Gate | dt.date] = set()

    def run(self, arguments: str) -> None:
        """`arguments` stand for all that this run was given besides its time and its files."""
        records, book, now = self._records, self._book, self._now
        wake(book)
        write_files(book)
        fetch_due(records, [gate for gate in records.gates(records.day_of(now)) if self._is_due(gate)])
        files = file_states(self._watched())
        self._take_supplied()
        self._gates = sorted(records.gates(self._first_day))
        for gate in self._gates:
            if self._is_due(gate):
                self._catch_up(gate.closes)
                log.info("bidding in %s", gate)
                bid_at(records, self._plant, gate)
                write_files(book)
                if not records.is_paper:
                    self._send_alerts()
            elif gate.closes < now and gate.auction not in book.latest(gate.day, BID):
                lead = records.case.desk.lead_minutes
                text = f"{gate} got no order, since no run came in the {lead:g} minutes before it closed"
                records.alert_for_day(gate.day, f"{gate.auction} missed", now, text)
        self._catch_up(now)
        self._plant.dispatch()
        write_files(book)
        self._settle(digest(files))
        is_heard = self._send_alerts()
        steps = sorted(self._next_steps())
        with book.transaction():
            book.keep_fact("outlook", self._outlook(steps))
            book.keep_fact("clock", {"at": as_text(now), "is_real": records.is_real_clock})
            if is_heard:
                rest_until(book, min(steps[0][0], now + dt.timedelta(hours=1)), arguments, files)

    def _is_due(self, gate: Gate) -> bool:
        """On paper no gate is missed, since no order has to reach an exchange."""
        bid, is_paper = self._book.latest(gate.day, BID).get(gate.auction), self._records.is_paper
        is_wanted = bid is None or (bid.status == FALLBACK and not is_paper and bid.at < self._now)
        return is_wanted and gate.opens <= self._now and (is_paper or self._now <= gate.closes)

    def _catch_up(self, time: dt.datetime) -> None:
        """Record the trades of the auctions that closed before then, and close the days that have ended."""
        records, time = self._records, min(time, self._now)
        for gate in (x for x in self._gates if x.closes < time and x not in self._passed):
            self._passed.add(gate)
            if not clear(records, gate) and self._now - gate.closes > _LATE_PRICES:
                text = f"the prices of {gate} are not in, so its trades are not known"
                records.alert_for_day(gate.day, f"{gate.auction} prices", gate.closes + _LATE_PRICES, text)
        for day in _days(self._first_day, records.day_of(time) - ONE_DAY):
            if day not in self._passed and records.is_traded(day) and not self._book.latest(day, SETTLE):
                self._passed.add(day)
                self._plant.close_day(day)
                if records.is_paper:
                    self._settle_day(day)

    def _settle(self, files: str) -> None:
        """Days are tried when they have just ended, and when a file has changed."""
        records, book = self._records, self._book
        today, checked = records.day_of(self._now), book.fact("checked", {})
        if checked.get("files") == files and checked.get("day") == str(today):
            return
        days = _RECENT_DAYS if checked.get("day") == str(today) else _OLDEST_DAYS
        fresh = {day for day, kind, *_ in records.done if kind == SETTLE}
        for day in _days(max(records.day_of(records.started), today - days * ONE_DAY), today - ONE_DAY):
            if day not in fresh and records.is_traded(day):
                self._settle_day(day)
        book.keep_fact("checked", {"files": files, "day": str(today)})

    def _settle_day(self, day: dt.date) -> None:
        records, book, why = self._records, self._book, None
        try:
            records.check(day)
            unknown = [gate for gate in gates_of(records.on(day)) if not clear(records, gate)]
            # An intraday auction without prices was not held, unless they are only late.
            is_late = self._now - end_of(records.on(day)) < _LATE_SETTLEMENT and not records.is_paper
            if lacking := [x for x in unknown if is_late or x.auction == records.case.day_ahead.market_name]:
                why = f"the prices of {lacking[0].auction} are not in"
            else:
                settle_day(records, self._plant, day, [x.auction for x in unknown])
        except InputError as error:
            why = reason_of(error)
        if why and book.latest(day, SETTLE):
            # Files that no longer reach back to a settled day revise nothing.
            return
        with book.transaction():
            waiting = book.fact("unsettled", {})
            book.keep_fact("unsettled", {k: x for k, x in (waiting | {str(day): why}).items() if x})
            closed, due = book.latest(day, DELIVER).get(""), end_of(records.on(day)) + _LATE_SETTLEMENT
            if why is None:
                book.resolve(f"{day} unsettled", self._now)
            elif closed and closed.status == "not_simulated":
                book.alert(f"{day} unsettled", due, f"{day} is left out: {why}", due + ONE_DAY)
            elif self._now >= due:
                book.alert(f"{day} unsettled", self._now, f"{day} is not settled: {why}", due + _GIVEN_UP)

    def _trades_file(self) -> Path:
        named = self._records.case.desk.trades
        return (
            self._records.case.folder / Path(named).expanduser()
            if named
            else self._book.folder / "trades.csv"
        )

    def _take_supplied(self) -> None:
        if self._records.is_paper:
            return
        try:
            take_supplied(self._records, self._trades_file())
        except InputError as error:
            self._book.alert("trades", self._now, f"the trades file is not used: {reason_of(error)}")
        else:
            self._book.resolve("trades", self._now)

    def _watched(self) -> list[str]:
        case = self._records.case
        names = [*_file_names(case.document()), str(self._trades_file().absolute())]
        paths = {str(case.folder / Path(name).expanduser()) for name in names}
        return sorted(paths | ({str(case.file.absolute())} if case.file else set()))

    def _send_alerts(self) -> bool:
        case = self._records.case
        failure = send_alerts(self._book, case.desk.alert, case.name or "windbid", case.folder)
        self._book.keep_fact("alert_failure", failure)
        if failure:
            log.warning("%s; the next run tries again", failure)
        return failure is None

    def _next_steps(self) -> Iterator[tuple[dt.datetime, str]]:
        records, now = self._records, self._now
        today = records.on(records.day_of(now))
        for gate in self._gates:
            if gate.opens > now:
                yield gate.opens, f"bid in {gate}"
            elif gate.closes >= now:
                yield (
                    gate.closes + dt.timedelta(seconds=1),
                    f"record the trades of {gate}, once its prices are in",
                )
        if self._book.latest(records.day_of(now), CLEAR):
            period = dt.timedelta(minutes=today.delivery.period_minutes)
            yield start_of(today) + (periods_over(today, now) + 1) * period, "write the setpoints"
            yield end_of(today), f"settle {today.delivery.day}, once its readings and prices are in"
        else:
            yield end_of(today), "begin the next day"
        if due := [feed_due_at(feed, today.folder, now) for feed in today.feed]:
            yield min(due), "fetch the feeds"

    def _outlook(self, steps: list[tuple[dt.datetime, str]]) -> dict[str, Any]:
        """What `status` needs of the case, which it is not given."""
        case = self._records.case
        feeds = [
            {"file": x.file, "path": str(feed_path(x, case.folder)), "stale_hours": x.stale_hours}
            for x in case.feed
        ]
        gates = [(as_text(x.closes), str(x)) for x in self._gates if x.closes >= self._now]
        return {"steps": [(as_text(at), what) for at, what in steps], "gates": gates, "feeds": feeds}


@contextmanager
def without_solver_lines() -> Iterator[None]:
    """A run solves many models, and their progress would bury its own lines in a log."""
    runners = logging.getLogger("windbid.runners")
    level = runners.level
    runners.setLevel(max(level, logging.WARNING))
    try:
        yield
    finally:
        runners.setLevel(level)


def _days(first: dt.date, last: dt.date) -> Iterator[dt.date]:
    return (first + k * ONE_DAY for k in range((last - first).days + 1))


def _file_names(node: Any, key: str = "") -> Iterator[str]:
    """Every path or glob that a case's document names."""
    if isinstance(node, str) and (key == "file" or key.endswith("_file")):
        yield node
    elif isinstance(node, Mapping):
        yield from (name for inner, value in node.items() for name in _file_names(value, inner))
    elif isinstance(node, list):
        yield from (name for item in node for name in _file_names(item, key))
