"""The Python call behind `dispatch`."""

import datetime as dt
import json
import logging
import re
from contextlib import suppress
from pathlib import Path

import pandas as pd

from windbid.api.loading import Overrides, PathLike
from windbid.api.state import Rows, as_table, state_from
from windbid.errors import Fault, InputError
from windbid.models.case.loading import CaseLike, load_case
from windbid.models.day.live import with_pending_bids
from windbid.models.day.meter_file import Meter
from windbid.models.day.missed import missed_in_words
from windbid.models.day.trades_file import open_table
from windbid.models.markets.balancing_energy import BalancingEnergy
from windbid.reports.folder import check_writable
from windbid.reports.notes import log_note
from windbid.reports.results.setpoints import DISPATCH_FILES, DispatchResult
from windbid.reports.results.solve import Result
from windbid.runners.live import dispatch_now
from windbid.series.reader import checked_options
from windbid.series.times.calendar import Calendar, DayTime

log = logging.getLogger(__name__)


def dispatch(
    case: CaseLike,
    out: PathLike | None = None,
    *,
    trades: Rows,
    at: dt.datetime | dt.time | str,
    meter: Rows | None = None,
    gate: Result | PathLike | None = None,
    bids: Rows | None = None,
    overrides: Overrides = None,
    timezone: str | None = None,
    decimal: str | None = None,
) -> DispatchResult:
    """What each asset should do `at` that time, from the `trades` and all that is known by then.

    The time is local unless it has an offset. Levels come from the `meter`'s `NAME_mwh` columns, or else from
    its power readings, or else from the case's initial keys. `timezone` and `decimal` are the meter file's.
    `gate` is the result whose contracts, commitments and reserve stand. `bids` are the energy bids that were
    sent before: by default the bids.csv in `out`. See `DispatchResult.now`, `.setpoints` and `.bids`.
    """
    if out is not None:
        check_writable(Path(out), DISPATCH_FILES)
    loaded, notes = load_case(case, overrides), list[str]()
    calendar = loaded.delivery.calendar()
    now, period = _moment(at, calendar)
    state = state_from(loaded, trades, gate, period, notes)
    if bids is None and out is not None and _is_of_day(Path(out), calendar):
        bids = Path(out) / "bids.csv"
    if bids is not None:
        state = with_pending_bids(state, open_table(as_table(bids), "the bids"), loaded, period, notes)
    elif loaded.each(BalancingEnergy) and period > 1:
        notes.append("no earlier bids.csv is given, so no energy bid is taken to be pending")
    readings = None
    if meter is not None:
        options = checked_options(timezone=timezone, decimal=decimal)
        readings = Meter(as_table(meter), calendar, options, notes, period - 1)
    live = dispatch_now(loaded, state, now, period, readings, notes)
    notes += [missed_in_words(each, calendar) for each in live.ledger.missed_limits]
    result = DispatchResult(live, tuple(dict.fromkeys(notes)))
    for note in result.notes:
        log_note(log, note)
    if out is not None:
        result.write(out)
    return result


def _is_of_day(folder: Path, calendar: Calendar) -> bool:
    """Whether it holds an earlier dispatch of this day."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        return "setpoints_mw" in summary and str(summary["day"]) == str(calendar.day)
    return False


def _moment(at: dt.datetime | dt.time | str, calendar: Calendar) -> tuple[DayTime, int]:
    """The local time, and the period that holds it. The evening before stands for period 1."""
    text = at.isoformat() if isinstance(at, dt.time | dt.datetime) else str(at).strip()
    clock = re.fullmatch(r"(?:D +)?([01]?\d|2[0-3]):([0-5]\d)(?::\d\d)?", text)
    if calendar.day is None:
        if clock is None:
            raise InputError(
                Fault("at", f"is `{text}`, but the case has no delivery.day; give a time like 11:30")
            )
        minutes = 60 * int(clock[1]) + int(clock[2])
        now = DayTime(0, dt.time(int(clock[1]), int(clock[2])))
    else:
        instant = _instant(f"{calendar.day} {int(clock[1]):02}:{clock[2]}" if clock else text, calendar)
        local = instant.tz_convert(calendar.timezone)
        now = DayTime((local.date() - calendar.day).days, local.time().replace(second=0, microsecond=0))
        if now.days_later not in (-1, 0):
            message = f"is on {local.date()}, but the case is for {calendar.day}; set delivery.day"
            raise InputError(Fault("at", message))
        minutes = max(int((instant - calendar.starts_utc[0]).total_seconds() // 60), 0)
    if (period := 1 + minutes // calendar.period_minutes) > calendar.periods:
        raise InputError(Fault("at", f"is {text}, when the case's {calendar.periods} periods are over"))
    return now, period


def _instant(text: str, calendar: Calendar) -> pd.Timestamp:
    try:
        given = pd.Timestamp(dt.datetime.fromisoformat(text))
    except ValueError:
        advice = "must be a time like 11:30, 2025-06-11T11:30 or 2025-06-11T09:30Z"
        raise InputError(Fault("at", f"is `{text}`, but {advice}")) from None
    if given.tzinfo is not None:
        return given
    if isinstance(local := given.tz_localize(calendar.timezone, "NaT", "NaT"), pd.Timestamp):
        return local
    why = f"the clocks of {calendar.timezone} skip it or show it twice; give its offset, as in 02:30+02:00"
    raise InputError(Fault("at", f"is `{text}`, but {why}"))
