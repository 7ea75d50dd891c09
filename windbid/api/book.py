"""The Python calls behind `status` and `statement`, which only read a book."""

import datetime as dt
import logging
from pathlib import Path

from windbid.api.loading import PathLike
from windbid.api.times import as_day, as_instant
from windbid.desk.book import open_book
from windbid.desk.reading import about, statement_of, status_of
from windbid.errors import Fault, InputError
from windbid.reports.files import write_whole
from windbid.reports.folder import check_writable
from windbid.reports.notes import log_note
from windbid.reports.results.statement import STATEMENT_FILES, Statement
from windbid.reports.results.status import Status

log = logging.getLogger(__name__)

STATUS_PAGE = "status.html"


def status(book: PathLike, *, now: dt.datetime | str | None = None, report: bool = True) -> Status:
    """The position, the levels, the feeds' ages, the next steps, and in `attention` what someone should see.

    `book` is the folder of `run`, into which `report` writes status.html. `now` stands in for the clock. By
    default it is the real time, or the last run's `now` if that had one.
    """
    with open_book(Path(book)) as opened, opened.snapshot():
        result = status_of(opened, None if now is None else as_instant(now, "now", about(opened)["timezone"]))
    if report:
        write_whole(Path(book) / STATUS_PAGE, result.page().html().encode())
    return result


def statement(
    book: PathLike,
    first_day: dt.date | str,
    last_day: dt.date | str,
    out: PathLike | None = None,
    *,
    report: bool = True,
) -> Statement:
    """What the settled days earned, both ends included. See `.realised_profit`, `.table` and `.owners`.

    It stands beside what was expected at the gate, and beside what bidding the forecast would have earned.
    """
    first, last = as_day(first_day, "from"), as_day(last_day, "to")
    if last < first:
        raise InputError(Fault("to", f"{last} is before the first day, {first}"))
    if out is not None:
        check_writable(Path(out), STATEMENT_FILES)
    with open_book(Path(book)) as opened, opened.snapshot():
        result = statement_of(opened, first, last)
    for note in result.warnings:
        log_note(log, note)
    if out is not None:
        result.write(out, report=report)
    return result
