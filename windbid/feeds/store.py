"""A feed's file of `time_utc,value,issued`. Rows are only ever added, and the file is replaced whole."""

import bisect
import datetime as dt
import json
import math
import os
import shutil
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from windbid.feeds.service import FeedError, Reading, utc

HEADER = "time_utc,value,issued"


def stamp(time: dt.datetime) -> str:
    """As every time in a feed's file is written, so that they sort as text."""
    return f"{time.astimezone(dt.UTC):%Y-%m-%dT%H:%M:%SZ}"


class FeedFile:
    """The rows of one file. `add` counts those that are `added` and `revised`, and `save` writes them."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._issues: dict[str, list[tuple[str, float]]] = defaultdict(list)
        """By time, each issue and its value, the oldest first."""
        self._new: list[str] = []
        self._text = ""
        self.added = self.revised = 0
        if path.exists():
            self._read()

    def _read(self) -> None:
        self._text = self._path.read_text(encoding="utf-8-sig", errors="replace").rstrip()
        header, *lines = self._text.splitlines() or [HEADER]
        if header.strip() != HEADER:
            raise FeedError(
                f"the file does not start with `{HEADER}`, so it is not a feed's and is left alone"
            )
        for number, line in enumerate(lines, start=2):
            try:
                if line.strip():
                    time, value, issued = map(str.strip, line.split(","))
                    time, issued = (
                        x if len(x) == 20 and x[-1] == "Z" else stamp(utc(x)) for x in (time, issued)
                    )
                    bisect.insort(self._issues[time], (issued, float(value)))
            except ValueError:
                raise FeedError(f"line {number} of the file is not `{HEADER}`; mend or delete it") from None

    @property
    def newest(self) -> str | None:
        """The last time that has a value."""
        return max(self._issues, default=None)

    def add(self, readings: Iterable[Reading], now: dt.datetime) -> None:
        """Take the readings that say something new. One without an issue time counts as issued `now`."""
        rows = []
        for time, value, issued in readings:
            if time.tzinfo is None or (issued is not None and issued.tzinfo is None):
                raise FeedError(f"the service gave the time {time} without a time zone")
            if math.isfinite(value):
                rows.append((stamp(issued or now), stamp(time), float(value), issued is None))
        for issued_text, time_text, value, is_unstated in sorted(rows, key=lambda row: row[:2]):
            self._add(time_text, value, issued_text, is_unstated, stamp(now))

    def _add(self, time: str, value: float, issued: str, is_unstated: bool, now: str) -> None:
        issues = self._issues[time]
        known = issues if is_unstated else issues[: bisect.bisect(issues, (issued, math.inf))]
        if known and known[-1][1] == value:
            return
        if known and known[-1][0] >= issued:
            # Another value under the same issue time is a revision, which is known only from now on.
            if issues[-1][1] == value:
                return
            issued = max(now, stamp(utc(issues[-1][0]) + dt.timedelta(seconds=1)))
        self.revised, self.added = self.revised + bool(issues), self.added + (not issues)
        bisect.insort(issues, (issued, value))
        self._new.append(f"{time},{value!r},{issued}")

    def save(self) -> None:
        """Without new rows, the file is not touched."""
        if self._new:
            replace_file(self._path, "\n".join([self._text or HEADER, *self._new, ""]))


@dataclass
class Progress:
    """How far a feed has been fetched. It lies in a hidden file beside the feed's. Times are `stamp`s."""

    source: str = ""
    """The service, the data set and the place, so that another series never enters the same file."""
    tried: str | None = None
    fetched: str | None = None
    """When a fetch last ended without a fault."""
    missing_from: str | None = None
    """Where a fetch that failed left off."""
    not_before: str | None = None
    """Until when the service asked for a pause."""
    newest: str | None = None
    error: str | None = None

    def trouble(self, now: dt.datetime, stale_hours: float) -> str | None:
        """Why the feed needs attention, if it does."""
        if self.error or self.newest is None:
            return self.error or "it has no data yet"
        age_hours = (now - utc(self.newest)).total_seconds() / 3600
        return f"it is stale: its newest value is for {self.newest}" if age_hours > stale_hours else None

    @staticmethod
    def path(file: Path) -> Path:
        return file.with_name(f".{file.name}.fetched")

    @classmethod
    def of(cls, file: Path) -> "Progress":
        """It only saves requests, so one that cannot be read is started again."""
        try:
            return cls(**json.loads(cls.path(file).read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            return cls()

    def save(self, file: Path) -> None:
        replace_file(self.path(file), json.dumps(asdict(self), indent=1))


def replace_file(path: Path, text: str) -> None:
    """Whole or not at all. A symbolic link and the file's mode are kept. The caller holds the feed's lock."""
    target = path.resolve()
    draft = target.with_name(f".{target.name}.draft")
    with draft.open("w", encoding="utf-8", newline="") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, draft)
    draft.replace(target)
