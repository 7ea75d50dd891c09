"""The book: one SQLite file that holds every step of an unattended run, once.

A step is written in one transaction with the files and the alerts that follow from it. Those are delivered
afterwards, and again after a crash, so a run may be killed at any moment.
"""

import datetime as dt
import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from windbid.errors import Fault, InputError, WindbidError

FILE = "book.sqlite"
FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"wbid", "big")

_TABLES = (
    """CREATE TABLE steps (
        day TEXT NOT NULL, kind TEXT NOT NULL, name TEXT NOT NULL, version INTEGER NOT NULL,
        at TEXT NOT NULL, status TEXT NOT NULL, digest TEXT NOT NULL, data TEXT NOT NULL,
        PRIMARY KEY (day, kind, name, version))""",
    "CREATE TABLE arrays (day TEXT NOT NULL, name TEXT NOT NULL, npz BLOB NOT NULL, PRIMARY KEY (day, name))",
    "CREATE TABLE outbox (path TEXT PRIMARY KEY, content BLOB NOT NULL)",
    """CREATE TABLE alerts (
        id INTEGER PRIMARY KEY, topic TEXT NOT NULL, at TEXT NOT NULL, text TEXT NOT NULL,
        until TEXT, is_sent INTEGER NOT NULL DEFAULT 0)""",
    "CREATE INDEX alerts_by_topic ON alerts (topic)",
    "CREATE TABLE facts (name TEXT PRIMARY KEY, data TEXT NOT NULL)",
)

BID, CLEAR, DISPATCH, DELIVER, SETTLE = "bid", "clear", "dispatch", "deliver", "settle"


class Entry(NamedTuple):
    """One version of one step."""

    day: dt.date
    """Of delivery."""
    kind: str
    name: str
    """The auction, or the period."""
    version: int
    at: dt.datetime
    status: str
    digest: str
    """Of what it was computed from."""
    data: dict[str, Any]


class Alert(NamedTuple):
    """Something that the user should hear of. Its `topic` keeps it from being raised twice."""

    number: int
    topic: str
    at: dt.datetime
    text: str
    until: dt.datetime | None
    """When it stops needing attention. None while its cause lasts."""
    is_sent: bool

    def is_open(self, now: dt.datetime) -> bool:
        return self.until is None or now < self.until


def as_text(time: dt.datetime) -> str:
    """As the book writes times, so that they sort."""
    return f"{time.astimezone(dt.UTC):%Y-%m-%dT%H:%M:%SZ}"


@contextmanager
def open_book(folder: Path, *, create: bool = False) -> Iterator["Book"]:
    """The book in that folder. One that is damaged or of a later format is refused, and left as it is."""
    path = folder / FILE
    if not (create or path.is_file()):
        raise InputError(
            Fault(str(folder), f"has no {FILE}; give the folder that `windbid run` had as --book")
        )
    try:
        with closing(sqlite3.connect(path, timeout=60, isolation_level=None)) as connection:
            book = Book(connection, folder)
            book.check_format(create)
            yield book
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorcode", None) in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
            raise InputError(
                Fault(str(path), f"is damaged, or not a book ({error}); restore a copy")
            ) from None
        raise WindbidError(f"{path}: {error}") from None


class Book:
    """An open book. A write outside `transaction` is one of its own."""

    def __init__(self, connection: sqlite3.Connection, folder: Path) -> None:
        self._sql, self.folder = connection, folder

    def check_format(self, create: bool) -> None:
        """Also lays out a new book."""
        where = str(self.folder / FILE)
        if self._one("SELECT count(*) FROM sqlite_master") == 0:
            if not create:
                raise InputError(Fault(where, "is empty: no run has written to it yet"))
            with self.transaction():
                for statement in _TABLES:
                    self._sql.execute(statement)
                self._sql.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                self._sql.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        if self._one("PRAGMA application_id") != _APPLICATION_ID:
            raise InputError(Fault(where, "is a database, but not a book of windbid's"))
        if (version := self._one("PRAGMA user_version")) != FORMAT_VERSION:
            raise InputError(
                Fault(where, f"has format {version}, and this windbid reads {FORMAT_VERSION}; upgrade it")
            )

    def _one(self, query: str, *values: Any) -> Any:
        row = self._sql.execute(query, values).fetchone()
        return None if row is None else row[0]

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All that is written within it is kept, or none of it."""
        self._sql.execute("BEGIN IMMEDIATE")
        with self._sql:
            yield

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """All that is read within it is of one moment, even while a run writes."""
        self._sql.execute("BEGIN")
        with self._sql:
            yield

    def add(
        self, day: dt.date, kind: str, name: str, at: dt.datetime, status: str, digest: str, data: Any
    ) -> None:
        """Record a step, or a further version of it. Earlier versions stay."""
        key = (str(day), kind, name)
        earlier = self._one("SELECT count(*) FROM steps WHERE day = ? AND kind = ? AND name = ?", *key)
        row = (*key, earlier + 1, as_text(at), status, digest, json.dumps(data))
        self._sql.execute("INSERT INTO steps VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)

    def entries(self, kind: str, first: dt.date, last: dt.date) -> list[Entry]:
        """Every version of the steps of this kind on these days, in order."""
        query = "SELECT * FROM steps WHERE day BETWEEN ? AND ? AND kind = ? ORDER BY day, name, version"
        return [
            Entry(
                dt.date.fromisoformat(day),
                kind,
                name,
                version,
                dt.datetime.fromisoformat(at),
                status,
                digest,
                json.loads(data),
            )
            for day, _, name, version, at, status, digest, data in self._sql.execute(
                query, (str(first), str(last), kind)
            )
        ]

    def latest(self, day: dt.date, kind: str) -> dict[str, Entry]:
        """The day's steps of this kind by name, each in its latest version."""
        return {entry.name: entry for entry in self.entries(kind, day, day)}

    def days(self, kind: str) -> list[dt.date]:
        """Those that have a step of this kind."""
        rows = self._sql.execute("SELECT DISTINCT day FROM steps WHERE kind = ? ORDER BY day", (kind,))
        return [dt.date.fromisoformat(day) for (day,) in rows]

    def arrays(self, day: dt.date, name: str) -> bytes | None:
        """A stored solution or state, as `models.archive` writes them."""
        content: bytes | None = self._one("SELECT npz FROM arrays WHERE day = ? AND name = ?", str(day), name)
        return content

    def keep_arrays(self, day: dt.date, name: str, content: bytes) -> None:
        self._sql.execute("INSERT OR REPLACE INTO arrays VALUES (?, ?, ?)", (str(day), name, content))

    def drop_arrays(self, day: dt.date, name: str) -> None:
        self._sql.execute("DELETE FROM arrays WHERE day = ? AND name = ?", (str(day), name))

    def fact(self, name: str, default: Any = None) -> Any:
        """Plain data about the book as a whole, such as its case's name."""
        text = self._one("SELECT data FROM facts WHERE name = ?", name)
        return default if text is None else json.loads(text)

    def keep_fact(self, name: str, data: Any) -> None:
        """An unchanged fact is not written."""
        if self._one("SELECT data FROM facts WHERE name = ?", name) != (text := json.dumps(data)):
            self._sql.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (name, text))

    def post(self, files: Mapping[str, bytes]) -> None:
        """Files to be written into the book's folder, once the transaction holds."""
        self._sql.executemany("INSERT OR REPLACE INTO outbox VALUES (?, ?)", files.items())

    def outbox(self) -> dict[str, bytes]:
        return dict(self._sql.execute("SELECT path, content FROM outbox ORDER BY rowid"))

    def mark_written(self, path: str) -> None:
        self._sql.execute("DELETE FROM outbox WHERE path = ?", (path,))

    def alert(self, topic: str, at: dt.datetime, text: str, until: dt.datetime | None = None) -> None:
        """Raise an alert: for an event, once; and without `until`, once for as long as its cause lasts."""
        lasting = "" if until else " AND until IS NULL"
        if not self._one(f"SELECT count(*) FROM alerts WHERE topic = ?{lasting}", topic):
            row = (topic, as_text(at), text, until and as_text(until))
            self._sql.execute("INSERT INTO alerts (topic, at, text, until) VALUES (?, ?, ?, ?)", row)

    def resolve(self, topic: str, at: dt.datetime) -> None:
        """The cause of an alert has gone."""
        still_open, time = "topic = ?1 AND (until IS NULL OR until > ?2)", as_text(at)
        if self._one(f"SELECT count(*) FROM alerts WHERE {still_open}", topic, time):
            self._sql.execute(f"UPDATE alerts SET until = ?2 WHERE {still_open}", (topic, time))

    def alerts(self, *, only_unsent: bool = False) -> list[Alert]:
        """The oldest first."""
        time = dt.datetime.fromisoformat
        rows = self._sql.execute(f"SELECT * FROM alerts {'WHERE NOT is_sent' * only_unsent} ORDER BY id")
        return [
            Alert(number, topic, time(at), text, until and time(until), bool(is_sent))
            for number, topic, at, text, until, is_sent in rows
        ]

    def mark_sent(self, alert: Alert) -> None:
        self._sql.execute("UPDATE alerts SET is_sent = 1 WHERE id = ?", (alert.number,))
