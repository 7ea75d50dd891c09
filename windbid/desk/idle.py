"""Tell at once that a run has nothing to do. This module imports nothing heavy, since most runs end here."""

import datetime as dt
import glob
from collections.abc import Iterable
from pathlib import Path

from windbid.desk.book import Book, as_text
from windbid.version import __version__

_FACT = "idle"


def file_states(patterns: Iterable[str]) -> dict[str, list[list[int]]]:
    """For each path or glob, what changes whenever one of its files does."""

    def states(pattern: str) -> list[list[int]]:
        names = [pattern] if Path(pattern).exists() else sorted(glob.glob(pattern, recursive=True))  # noqa: PTH207
        return [
            [x.st_ino, x.st_size, x.st_mtime_ns]
            for x in (Path(name).stat() for name in names if Path(name).exists())
        ]

    return {pattern: states(pattern) for pattern in patterns}


def rest_until(book: Book, until: dt.datetime, arguments: str, files: dict[str, list[list[int]]]) -> None:
    """Note that nothing falls due before then, unless a file or the arguments change."""
    book.keep_fact(_FACT, {"until": as_text(until), "arguments": [__version__, arguments], "files": files})


def wake(book: Book) -> None:
    """Forget that note, so that a run that is killed is taken up again."""
    book.keep_fact(_FACT, None)


def is_idle(book: Book, now: dt.datetime, is_real_clock: bool, arguments: str) -> bool:
    """Whether the last run found that one with these `arguments` would have nothing to do now."""
    rest, clock = book.fact(_FACT), book.fact("clock")
    if not rest or rest["arguments"] != [__version__, arguments] or clock["is_real"] != is_real_clock:
        return False
    return bool(clock["at"] <= as_text(now) < rest["until"] and file_states(rest["files"]) == rest["files"])
