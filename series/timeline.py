"""When each row's period starts in UTC."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from windbid.series.clock_changes import Instants, midnights, to_utc
from windbid.series.day_parts import names_an_end, read_day_parts
from windbid.series.options import ReadOptions
from windbid.series.row_zones import row_zones
from windbid.series.stamps import DAY_S, HOUR_S, Seconds, Stamps, read_stamps
from windbid.series.table import Table
from windbid.series.time_columns import TimeColumns
from windbid.series.zones import OFFSET_HOURS, named_zone, offset_minutes, stated_zone


@dataclass(frozen=True)
class Timeline:
    starts: Seconds
    """For each row of the table."""
    skipped: NDArray[np.bool_]
    """Rows for a time that the clock never showed."""
    zone: str
    notes: tuple[str, ...]


def read_timeline(table: Table, columns: TimeColumns, options: ReadOptions) -> Timeline:
    stamps = read_stamps(table, columns.date, options.day_first, has_hours=columns.day_part is not None)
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
    is_end = stamps.ends_at_24 or names_an_end(columns.date)
    if columns.day_part is not None:
        midnight, day_lengths_s = midnights(stamps.clock, zone)
        parts = read_day_parts(table, columns.day_part, stamps.clock, day_lengths_s)
        notes += [parts.note] if parts.note else []
        if not parts.is_clock_text and not np.isnan(stamps.offset_s).any() and stated is None:
            message = "has both numbered periods and offsets from UTC. Remove the offsets, and set `timezone`"
            raise table.fault(None, message)
        if parts.elapsed:
            return Timeline(midnight + parts.seconds, np.zeros(len(midnight), bool), zone_name, tuple(notes))
        stamps = Stamps(stamps.clock + parts.seconds, stamps.offset_s)
        ends_at_24 = parts.seconds.max() == DAY_S and parts.seconds.min() > 0
        is_end = parts.is_clock_text and (ends_at_24 or names_an_end(columns.day_part))
        if parts.counts_from_one:
            options = options.model_copy(update={"stamped": "start"})  # A number names a whole period.
    if options.stamped == "end" or (is_end and options.stamped is None):
        instants = _starts_from_ends(stamps, zone)
        if options.stamped is None:
            notes.append('times are read as period ends; set `stamped` to "start" if they are not')
    else:
        instants = to_utc(stamps.clock, zone, stamps.offset_s)
    if instants.is_shuffled:
        notes.append(
            "rows are in no order, so of a time that the clock showed twice the first is summer time"
        )
    if instants.unpaired.any():
        line = table.lines[int(np.argmax(instants.unpaired))]
        notes.append(
            f"line {line} has a time that the clock showed twice, but only once; taken as summer time"
        )
    return Timeline(instants.utc, instants.skipped, zone_name, tuple(notes))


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
    if not np.isnan(stamps.offset_s).any() and (stated is None or columns.day_part is None):
        return "the offset beside each time", dt.UTC
    asked = named_zone(options.timezone or "")
    zone = named_zone(stated or "")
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
        # Some write the offset of the day of the download over times that follow summer time.
        seasons = [dt.datetime(2024, month, 1) for month in (1, 7)]
        is_one_season = zone.utcoffset(None) in map(asked.utcoffset, seasons)
        if is_one_season and _changes_clocks_with(stamps.clock, asked):
            notes.append(
                f"states {stated}, but its clock changes are those of {options.timezone}, which is used"
            )
            return options.timezone, asked
        if any(asked.utcoffset(time) != zone.utcoffset(time) for time in seasons):
            notes.append(f"states its times in {stated}, which is used in place of {options.timezone}")
    return stated, zone


def _changes_clocks_with(clock: Seconds, zone: dt.tzinfo) -> bool:
    """Whether the rows skip or repeat an hour just where the zone does, and are evenly spaced otherwise."""
    instants = to_utc(clock, zone)
    steps = (np.unique(np.diff(np.sort(times))) for times in (instants.utc, clock))
    return not instants.skipped.any() and len(next(steps)) == 1 < len(next(steps))


def _starts_from_ends(stamps: Stamps, zone: dt.tzinfo) -> Instants:
    """An end is a true clock reading, or a label such as "hour ending 02:00" on the night without one."""
    ends = np.unique(stamps.clock)
    spacing = np.diff(ends) if len(ends) > 1 else np.array([HOUR_S])
    # A period is as long as the shortest step around it: steps grow at gaps, and may shrink for good.
    padded = np.pad(spacing, (2, 0), mode="edge")
    lengths = np.minimum(padded[:-1], padded[1:])[: len(ends)]
    length_s = np.minimum.accumulate(lengths)[np.searchsorted(ends, stamps.clock)]
    true_ends = to_utc(stamps.clock, zone, stamps.offset_s)
    readings = (
        replace(true_ends, utc=true_ends.utc - length_s),
        to_utc(stamps.clock - length_s, zone, stamps.offset_s),
    )
    return max(readings, key=lambda reading: len(np.unique(reading.utc[~reading.skipped])))
