"""The Python call behind `run`. It imports little until it knows that there is work."""

import datetime as dt
import logging
import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from windbid.api.times import as_instant
from windbid.desk.book import FILE, open_book
from windbid.desk.idle import file_states, is_idle
from windbid.errors import Fault, InputError
from windbid.locking import locked

if TYPE_CHECKING:
    from windbid.models.case.loading import CaseLike
    from windbid.models.case.schema import Case
    from windbid.runners.own_policies import PolicyLike
    from windbid.runners.policy import Policy

log = logging.getLogger(__name__)

WAIT_SECONDS = 60.0
"""How long a run waits for another that holds the book."""


@dataclass(frozen=True)
class Run:
    """What one run did."""

    steps: tuple[tuple[dt.date, str, str, str], ...] = ()
    """For each, its delivery day, its kind, its auction, market or period, and its status."""
    was_locked_out: bool = False
    """Another run held the book all the while, so this one did nothing."""

    def __str__(self) -> str:
        if self.was_locked_out:
            return "Another run holds the book, so this one did nothing."
        lines = [f"{day}  {f'{kind} {name}'.strip()}: {status}" for day, kind, name, status in self.steps]
        return "\n".join(lines) or "Nothing is due."


def run(
    case: "CaseLike",
    book: str | os.PathLike[str],
    *,
    now: dt.datetime | str | None = None,
    paper: bool = False,
    since: dt.datetime | str | None = None,
    overrides: Mapping[str, Any] | None = None,
    policy: "PolicyLike | None" = None,
) -> Run:
    """Do whatever is due: fetch, bid, record trades, write setpoints and settle. `book` is the folder for it.

    `now` stands in for the clock, and is local unless it has an offset. With `paper` the plant is simulated
    on the history's measurements, and `since` begins a new book at an earlier time, from which every step is
    replayed. Trouble with data or a solve raises nothing: it becomes a fallback order and an alert.
    `policy` is one of your own, as `backtest` takes them.
    """
    if since is not None and not paper:
        raise InputError(Fault("since", "replays past gates, which only --paper can do"))
    folder = Path(book)
    # Only a case that is a file can be told to be the same as the last run's, without loading it.
    is_comparable = isinstance(case, str | os.PathLike)
    given = [os.path.realpath(str(case)), paper, str(since), overrides, _policy_state(policy)]
    arguments = repr(given) if is_comparable else ""
    loaded = None if (folder / FILE).is_file() else _load(case, overrides)
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(folder / ".lock", WAIT_SECONDS))
        except TimeoutError:
            return Run(was_locked_out=True)
        except OSError as error:
            raise InputError(Fault(str(folder), f"cannot be written: {error.strerror}")) from None
        opened = stack.enter_context(open_book(folder, create=True))
        about = opened.fact("about")
        if arguments and about and is_idle(opened, _time(now, about["timezone"]), now is None, arguments):
            return Run()
        from windbid.desk.running import Desk, open_records, without_solver_lines

        loaded = loaded or _load(case, overrides)
        zone = loaded.delivery.timezone or "UTC"
        time, first = _time(now, zone), None if since is None else as_instant(since, "since", zone)
        if first is not None and first > time:
            raise InputError(Fault("since", f"is {since}, which is after the time of this run"))
        records = open_records(
            opened, loaded, _policy(policy), time, first, paper=paper, is_real_clock=now is None
        )
        reached = opened.fact("clock", about or {})
        if (at := reached.get("at") or reached.get("started")) and time < dt.datetime.fromisoformat(at):
            log.warning("the book stands at %s already, so nothing is done for an earlier time", at)
            return Run()
        with without_solver_lines():
            Desk(records).run(arguments)
        return Run(tuple(records.done))


def _policy_state(given: "PolicyLike | None") -> Any:
    """What changes when another policy is given, or its file is mended."""
    if isinstance(given, str | os.PathLike):
        return str(given), file_states([str(given).partition(".py:")[0].removesuffix(".py") + ".py"])
    if given is None:
        return None
    from windbid.runners.own_policies import policy_key

    return policy_key(_policy(given))


def _policy(given: "PolicyLike | None") -> "Policy":
    from windbid.runners.own_policies import own_policies
    from windbid.runners.policy import Policy

    policy, *others = [Policy()] if given is None else own_policies([given])
    if others:
        raise InputError(Fault("policy", f"{given} defines several; name one, as in FILE.py:CLASS"))
    return policy


def _time(now: dt.datetime | str | None, timezone: str) -> dt.datetime:
    time = dt.datetime.now(dt.UTC) if now is None else as_instant(now, "now", timezone)
    return time.replace(microsecond=0)


def _load(case: "CaseLike", overrides: Mapping[str, Any] | None) -> "Case":
    """For an ordinary day of 24 hours, whichever the case itself names."""
    from windbid.cluster.days import on_day

    return on_day(case, dt.date(2025, 1, 15), overrides)
