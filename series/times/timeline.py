"""When each row's period starts in UTC."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from windbid.series.tables.options import ReadOptions
from windbid.series.tables.table import Table
from windbid.series.times.clock_changes import Instants, candidates, midnights, to_utc
from windbid.series.times.day_parts import read_day_parts
from windbid.series.times.end_evidence import column_that_shows_ends
from windbid.series.times.period_ends import looks_like_ends, names_a_start, names_an_end, starts_from_ends
from windbid.series.times.row_zones import row_zones
from windbid.series.times.stamps import DAY_S, HOUR_S, Seconds, Stamps, read_stamps
from windbid.series.times.time_columns import TimeColumns
from windbid.series.times.zones import OFFSET_HOURS, named_zone, offset_minutes, offsets_in, stated_zone


@dataclass(frozen=True)
class Timeline:
    starts: Seconds
    """For each row of the table."""
    skipped: NDArray[np.bool_]
    """Rows for a time that the clock never showed."""
    zone: str
    notes: tuple[str, ...]
    ends: Seconds | None = None
    """Where the file states how long each row lasts."""


def read_timeline(
    table: Table, columns: TimeColumns, options: ReadOptions, runs: Seconds | None = None
) -> Timeline:
    """`runs` numbers each row's turbine or forecast, where several share the table."""
    usual = table.conventions
    day_first = usual.day_first if options.day_first is None else options.day_first
    stamps = read_stamps(table, columns.date, day_first, has_hours=columns.day_part is not None)
    notes = [stamps.note] if stamps.note else []
    if columns.day_part is not None:
        # A date's own offset holds at midnight only.
        stamps = replace(stamps, offset_s=np.full(len(stamps.clock), np.nan))
    stated = _stated_zone(table, columns)
    if zones := row_zones(table, columns.day_part):
        offsets = {zone: offset_minutes(zone) for zone in set(zones)}
        stated = zones[0] if len(set(map(named_zone, offsets))) == 1 else None
        if len(offsets) > 1:
            by_row = np.array([offsets[zone] for zone in zones], dtype=float) * 60
            stamps = replace(stamps, offset_s=np.where(np.isnan(stamps.offset_s), by_row, stamps.offset_s))
    zone_name, zone = _zone(table, columns, stated, stamps, options, notes)
    stamped, ends = options.stamped, None
    if columns.day_part is not None:
        midnight, day_lengths_s = midnights(stamps.clock, zone)
        parts = read_day_parts(table, columns.day_part, stamps.clock, day_lengths_s)
        notes += [parts.note] if parts.note else []
        if not parts.is_clock_text and not np.isnan(stamps.offset_s).any() and stated is None:
            message = "has both numbered periods and offsets from UTC. Remove the offsets, and set `timezone`"
            raise table.fault(None, message)
        if parts.elapsed:
            return Timeline(midnight + parts.seconds, np.zeros(len(midnight), bool), zone_name, tuple(notes))
        if parts.end_seconds is not None:
            ends = candidates(stamps.clock + parts.end_seconds, zone)[1]
        ends_at_24 = bool(parts.seconds.max() == DAY_S and parts.seconds.min() > 0)
        stamps = Stamps(stamps.clock + parts.seconds, stamps.offset_s, ends_at_24, is_range=parts.is_range)
        if parts.counts_from_one or parts.end_seconds is not None:
            stamped = "start"  # A number or a product names a whole period.
        elif not parts.is_clock_text:
            stamped = stamped or "start"
    elif usual.end_column in table.columns:
        stated_ends = read_stamps(table, str(usual.end_column), day_first)
        ends = to_utc(stated_ends.clock, zone, stated_ends.offset_s, runs).utc
    if (stamped or _stamped(table, columns, stamps, zone, notes)) == "end":
        instants = starts_from_ends(stamps, zone, _lone_period_s(table, columns, stamps, notes), runs)
    else:
        instants = to_utc(stamps.clock, zone, stamps.offset_s, runs)
    notes += _clock_change_notes(table, instants)
    ends = ends if ends is not None and (ends > instants.utc).all() else None
    return Timeline(instants.utc, instants.skipped, zone_name, tuple(notes), ends)


def _stamped(table: Table, columns: TimeColumns, stamps: Stamps, zone: dt.tzinfo, notes: list[str]) -> str:
    """Which end of its period a time marks, when the user has not said."""
    header, usual = columns.day_part or columns.date, table.conventions
    if names_an_end(columns.date) and not names_a_start(header):
        header = columns.date
    if stamps.is_range:
        return "start"
    if stamps.ends_at_24 or names_an_end(header) or (usual.stamped == "end" and not names_a_start(header)):
        whose = f", as {usual.publisher} writes them" if usual.stamped else ""
        notes.append(f'times are read as period ends{whose}; set `stamped` to "start" if they are not')
        return "end"
    if not names_a_start(header) and (other := column_that_shows_ends(table, columns, stamps, zone)):
        notes.append(
            f'times are read as period ends, as `{other}` shows; set `stamped` to "start" if they are not'
        )
        return "end"
    if not names_a_start(header) and looks_like_ends(stamps.clock):
        first, last = (
            f"{time // HOUR_S % 24:02}:{time // 60 % 60:02}" for time in np.sort(stamps.clock)[[0, -1]]
        )
        notes.append(
            f"its days run from {first} to {last}, as period ends do, but nothing says so and they are "
            'read as starts. Set `stamped` to "end" (--stamped end) or to "start"'
        )
    return "start"


def _lone_period_s(table: Table, columns: TimeColumns, stamps: Stamps, notes: list[str]) -> int:
    """How far before its end a period starts, if no second time shows it."""
    if np.ptp(stamps.clock) or table.conventions.period_s:
        return table.conventions.period_s or HOUR_S
    if stamps.clock[0] % HOUR_S:
        message = f"has only one period end in `{columns.date}`, so its start is unknown. Add further rows"
        raise table.fault(None, message)
    notes.append("has only one period end, which is taken to end an hour")
    return HOUR_S


def _clock_change_notes(table: Table, instants: Instants) -> list[str]:
    notes = []
    if instants.is_shuffled:
        notes.append(
            "rows are in no order, so of a time that the clock showed twice the first is summer time"
        )
    if instants.unpaired.any():
        place = table.place(int(np.argmax(instants.unpaired)))
        notes.append(f"{place} has a time that the clock showed twice, but only once; taken as summer time")
    return notes


def _stated_zone(table: Table, columns: TimeColumns) -> str | None:
    """In the times' header, in the titles, or at the end of the first time."""
    in_headers = (stated_zone(name, table.titles) for name in (columns.date, columns.day_part) if name)
    in_cell = stated_zone(table.columns[columns.date][0], ()) if columns.day_part is None else None
    return next(filter(None, in_headers), in_cell)


def _zone(
    table: Table,
    columns: TimeColumns,
    stated: str | None,
    stamps: Stamps,
    options: ReadOptions,
    notes: list[str],
) -> tuple[str, dt.tzinfo]:
    asked = named_zone(options.timezone or "")
    has_offset = ~np.isnan(stamps.offset_s)
    if asked is not None and has_offset.any():
        clock = stamps.clock[has_offset]
        if not _agrees(clock, clock - stamps.offset_s[has_offset].astype(np.int64), asked):
            notes.append(f"gives its times' offsets from UTC, which are used in place of {options.timezone}")
    if has_offset.all() and (stated is None or columns.day_part is None):
        return "the offset beside each time", dt.UTC
    zone = named_zone(stated or "")
    usual = table.conventions
    if zone is None and usual.zone and (usual_zone := named_zone(usual.zone)):
        if asked is None:
            notes.append(f"times are read in {usual.zone}, as {usual.publisher} writes them")
            return usual.zone, usual_zone
        if not _agrees(stamps.clock, candidates(stamps.clock, usual_zone)[0], asked):
            notes.append(
                f"{options.timezone} is used, but {usual.publisher} writes its times in {usual.zone}"
            )
    if stated is None or zone is None:
        if options.timezone is None or asked is None:
            message = (
                f"does not state the time zone of `{columns.date}`. Set `timezone` (--timezone on the "
                "command line), such as Europe/Copenhagen or UTC"
            )
            raise table.fault(None, message)
        return options.timezone, asked
    if options.timezone is not None and asked is not None:
        # "CET" may also mean UTC+1 all year, which only the user can know.
        if stated in OFFSET_HOURS and asked == dt.timezone(dt.timedelta(hours=OFFSET_HOURS[stated])):
            return options.timezone, asked
        if asked in map(named_zone, offsets_in((columns.date, *table.titles))):
            return options.timezone, asked
        # Some write the offset of the day of the download over times that follow summer time.
        seasons = [dt.datetime(2024, month, 1) for month in (1, 7)]
        is_one_season = zone.utcoffset(None) in map(asked.utcoffset, seasons)
        if is_one_season and _changes_clocks_with(stamps.clock, asked):
            notes.append(
                f"states {stated}, but its clock changes are those of {options.timezone}, which is used"
            )
            return options.timezone, asked
        differs = any(asked.utcoffset(time) != zone.utcoffset(time) for time in seasons)
        if differs or not _agrees(stamps.clock, candidates(stamps.clock, zone)[0], asked):
            notes.append(f"states its times in {stated}, which is used in place of {options.timezone}")
    if "/" in stated and options.timezone is None:
        # Beside a zone's name, a bare offset may be that of every row or only that of the download.
        utc = candidates(stamps.clock, zone)[0]
        for offset in offsets_in((columns.date, *table.titles))[:1]:
            if not _agrees(stamps.clock, utc, named_zone(offset) or zone):
                notes.append(
                    f"states both {stated}, which is used, and {offset}. Set `timezone` to the right one"
                )
    return stated, zone


def _agrees(clock: Seconds, utc: Seconds, zone: dt.tzinfo) -> bool:
    """Whether the zone's clock showed these times at these instants."""
    earlier, later = candidates(clock, zone)
    return bool(((utc == earlier) | (utc == later)).all())


def _changes_clocks_with(clock: Seconds, zone: dt.tzinfo) -> bool:
    """Whether the rows skip or repeat an hour just where the zone does, and are evenly spaced otherwise."""
    instants = to_utc(clock, zone)
    steps = (np.unique(np.diff(np.sort(times))) for times in (instants.utc, clock))
    return not instants.skipped.any() and len(next(steps)) == 1 < len(next(steps))
