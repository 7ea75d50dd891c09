"""When each row of a forecast was issued, in UTC."""

import numpy as np

from windbid.series.tables.options import ReadOptions
from windbid.series.tables.table import Table
from windbid.series.times.clock_changes import candidates
from windbid.series.times.stamps import Seconds, read_stamps
from windbid.series.times.zones import named_zone, stated_zone


def read_issue_times(
    table: Table, column: str, delivery_zone: str, options: ReadOptions
) -> tuple[Seconds, list[str]]:
    """The times, and notes on what had to be assumed."""
    cells = table.columns[column]
    day_first = table.conventions.day_first if options.day_first is None else options.day_first
    stamps = read_stamps(table, column, day_first)
    notes = [stamps.note] if stamps.note else []
    if all(len(cell) <= len("2025-06-13") for cell in cells) and not (stamps.clock % 86_400).any():
        notes.append(f"`{column}` has no time of day, so rows count as issued at the start of their day")
    unstated = np.isnan(stamps.offset_s)
    issued: Seconds = stamps.clock - np.nan_to_num(stamps.offset_s).astype(np.int64)
    if not unstated.any():
        return issued, notes
    name = stated_zone(column, table.titles) or options.timezone or delivery_zone
    zone = named_zone(name)
    if zone is None:
        raise table.fault(None, f"does not state the time zone of `{column}`. Set `timezone` (--timezone)")
    if not stated_zone(column, table.titles) and options.timezone != delivery_zone:
        notes.append(f"the times in `{column}` are read in {name}")
    # Of a time that the clock showed twice, the later one lets no row be known too soon.
    later = candidates(stamps.clock, zone)[1]
    if (skipped := unstated & (later == np.iinfo(np.int64).min)).any():
        row = int(np.argmax(skipped))
        raise table.fault(row, f"`{cells[row]}` in `{column}` is a time that the clocks skipped in {name}")
    return np.where(unstated, later, issued), notes
