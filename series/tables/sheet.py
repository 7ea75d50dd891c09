"""A table with its rows chosen and its times read, from which columns are taken."""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from windbid.errors import InputError
from windbid.series.tables.column import Column
from windbid.series.tables.numbers import Floats, is_missing, is_number
from windbid.series.tables.options import ReadOptions
from windbid.series.tables.row_choice import Marks, RowChoice, has_value, rows_where
from windbid.series.tables.stated_units import stated_units
from windbid.series.tables.table import Table, bare_name, listing, spells
from windbid.series.times.issue_times import read_issue_times
from windbid.series.times.stamps import DAY_S, HOUR_S, Seconds, shows_time_of_day
from windbid.series.times.time_columns import find_time_columns
from windbid.series.times.timeline import Timeline, read_timeline

_MOST_FOOTER_ROWS = 12
_MISSING_MARKS = (-99999, -9999, -999.9, -999)


class Sheet:
    """Applies `where` to a table and reads its times once, for all the columns that are then asked for."""

    def __init__(self, table: Table, options: ReadOptions, notes: Sequence[str] = ()) -> None:
        self.options, self.table = options, table
        self._notes = [*notes, *table.notes]
        if self.table.lines:
            self.times = find_time_columns(self.table, options)
            self._drop_footer()
            for key, value in options.where.items():
                self.table = self.table.select(rows_where(self.table, self.table.find(key), value))
            self._keep_main_rows()

    @cached_property
    def timeline(self) -> Timeline:
        runs = self._codes(self.times.issued) * len(self.table.lines) + self._codes(self._unit_column)
        return read_timeline(self.table, self.times, self.options, runs)

    @cached_property
    def _unit_column(self) -> str | None:
        return self.table.find(self.options.sum_over) if self.options.sum_over is not None else None

    @cached_property
    def _issued(self) -> tuple[Seconds, list[str]]:
        if self.times.issued is None:
            return np.zeros(len(self.table.lines), dtype=np.int64), []
        return read_issue_times(self.table, self.times.issued, self.timeline.zone, self.options)

    @cached_property
    def value_columns(self) -> list[str]:
        if not self.table.lines:
            return list(self.table.columns)
        not_values = (*self.times.every, *self.table.conventions.labels, self._unit_column)
        return [name for name in self.table.columns if name not in not_values and self._is_numeric(name)]

    @cached_property
    def label_columns(self) -> dict[str, list[str]]:
        """The columns of text, each with its values."""
        return {
            name: [cell for cell in dict.fromkeys(cells) if cell]
            for name, cells in self.table.columns.items()
            if name not in self.value_columns and name not in self.times.every and any(cells)
        }

    def column(self, wanted: str | None, marks: Marks | None = None) -> Column:
        """A column by time. With `marks`, its values are 1 in the rows that have all of them, and else 0."""
        table = self.table
        if not table.lines:
            note = f"{table.name}: has no rows of data"
            return Column(wanted or "value", np.empty(0, np.int64), np.empty(0), (note,))
        name = self._find(wanted)
        values, timeline = table.numbers(name, self.options.decimal), self.timeline
        self._refuse_skipped_times(values)
        if marks is not None:
            values = np.all([has_value(table, *mark) for mark in marks.items()], axis=0).astype(float)
        issued, issue_notes = self._issued
        notes = [*self._notes, *timeline.notes, *issue_notes, *self._value_notes(wanted, name, values)]
        choice = RowChoice(table, self.times, self.value_columns, name, self._unit_column)
        keys = np.stack([timeline.starts, issued, self._codes(self._unit_column)])
        rows = np.flatnonzero(~timeline.skipped)
        rows = rows[np.lexsort((np.isnan(values[rows]), *keys[::-1, rows]))]
        is_again = np.append(False, (np.diff(keys[:, rows]) == 0).all(axis=0))[: len(rows)]
        if is_again.any():
            choice.refuse_rivals(rows, np.cumsum(~is_again))
            now, before = rows[is_again], rows[np.flatnonzero(is_again) - 1]
            if (differs := (values[now] != values[before]) & ~np.isnan(values[now])).any():
                raise self._conflict(name, before[differs][0], now[differs][0])
            notes.append(f"{len(now)} rows repeat the time and value of another; each is used once")
        rows = rows[~is_again]
        auction = choice.one_auction(
            rows[~np.isnan(values[rows])], list(map(table.find, self.options.where)), notes
        )
        values = values[rows]
        if self._unit_column is not None:
            rows, values = self._totals(rows, values, keys, notes)
        starts = timeline.starts[rows]
        if self._covers_interval_before(name, starts):
            starts = starts - np.diff(np.unique(starts)).min(initial=HOUR_S)
            notes.append(
                f"`{name}` is moved one period back, as {table.conventions.publisher} gives it for the "
                'interval before its time; set `stamped` to "start" if it does not'
            )
        return Column(
            name,
            starts,
            values,
            tuple(f"{table.name}: {note}" for note in notes),
            ends=None if timeline.ends is None else timeline.ends[rows],
            issued=None if self.times.issued is None else issued[rows],
            auction=auction,
            units=None if (units := stated_units(table, name)) is None else units[rows],
            is_feed=table.conventions.issued_column is not None and self.times.issued is not None,
        )

    def _keep_main_rows(self) -> None:
        """ENTSO-E's reply for a type of plant holds what it consumed beside what it generated."""
        column, note = self.table.conventions.main_rows or ("", "")
        if column not in self.table.columns:
            return
        rows = [row for row, cell in enumerate(self.table.columns[column]) if cell]
        if not rows and not any("outbidding" in key.lower() for key in self.options.where):
            self._notes.append("the rows chosen are all of consumption, and none of generation")
        elif 0 < len(rows) < len(self.table.lines):
            self._notes.append(note)
            self.table = self.table.select(rows)

    def _covers_interval_before(self, name: str, starts: Seconds) -> bool:
        pattern = self.table.conventions.ending_columns
        if pattern is None or self.options.stamped is not None or not re.fullmatch(pattern, bare_name(name)):
            return False
        # Daily values are for the day that they name.
        return len(starts) == 1 or np.diff(np.unique(starts)).min(initial=DAY_S) < DAY_S - HOUR_S

    def _codes(self, column: str | None) -> Seconds:
        """A number for each row that is the same where the column's text is."""
        if column is None:
            return np.zeros(len(self.table.lines), dtype=np.int64)
        return np.unique(self.table.columns[column], return_inverse=True)[1].astype(np.int64)

    def _totals(
        self, rows: Seconds, values: Floats, keys: Seconds, notes: list[str]
    ) -> tuple[Seconds, Floats]:
        """Each time's first row, and its sum. A time that lacks a unit has none: it would be too low."""
        units = list(dict.fromkeys(self.table.columns[str(self._unit_column)]))
        if totals := [
            unit for unit in units if re.fullmatch(r"(?i)(grand )?total|sum(me)?|all|gesamt", unit)
        ]:
            message = f"has a `{totals[0]}` in `{self._unit_column}`. Choose it with `where`, not `sum_over`"
            raise self.table.fault(None, message)
        is_first = np.append(True, (np.diff(keys[:2, rows]) != 0).any(axis=0))[: len(rows)]
        time = np.cumsum(is_first) - 1
        sums = np.where(np.bincount(time) == len(units), np.bincount(time, values), np.nan)
        notes.append(f"the {len(units)} values of `{self._unit_column}` are added up: {listing(units, 5)}")
        if partial := int((np.isnan(sums) & (np.bincount(time, ~np.isnan(values)) > 0)).sum()):
            notes.append(f"{partial} times lack a value for some `{self._unit_column}`, so they have no sum")
        return rows[is_first], sums

    def _refuse_skipped_times(self, values: Floats) -> None:
        table, timeline = self.table, self.timeline
        if (impossible := timeline.skipped & ~np.isnan(values)).any():
            row = int(np.argmax(impossible))
            time = " ".join(table.columns[one][row] for one in (self.times.date, self.times.day_part) if one)
            message = (
                f"`{time}` has a value, but in {timeline.zone} the clocks skipped that time. If the file "
                "ignores summer time, set `timezone` to a fixed offset such as UTC or UTC+1"
            )
            if self.options.stamped is None:
                message += '. If its times are period ends, set `stamped` to "end"'
            raise table.fault(row, message)

    def _value_notes(self, wanted: str | None, name: str, values: Floats) -> list[str]:
        notes = [f"`{name}` has no values"] if np.isnan(values).all() else []
        if wanted is not None and not spells(wanted.removeprefix(self.table.prefix), name):
            notes.append(f"`{wanted}` is taken to mean the column `{name}`")
        notes.extend(
            f"`{name}` is {mark:g} in {count} rows; if that marks a missing value, empty those cells"
            for mark in _MISSING_MARKS
            if (count := int((values == mark).sum()))
        )
        if errors := sum(cell.startswith("#") for cell in self.table.columns[name]):
            notes.append(f"{errors} spreadsheet errors in `{name}` are taken as missing")
        return notes

    def _find(self, wanted: str | None) -> str:
        if wanted is not None:
            # `price` means the numbers, not a `PriceArea` beside them.
            fitting = [name for name in self.table.matches(wanted) if name in self.value_columns]
            return fitting[0] if len(fitting) == 1 else self.table.find(wanted)
        if len(self.value_columns) != 1:
            raise self.table.fault(None, f"set `column` to one of {listing(self.value_columns)}")
        return self.value_columns[0]

    def _is_numeric(self, name: str) -> bool:
        cells = self.table.columns[name]
        present = [cell for cell in cells[:: len(cells) // 200 + 1] if not is_missing(cell)]
        present = present or [cell for cell in set(cells) if not is_missing(cell)]
        return sum(map(is_number, present)) > len(present) / 2

    def _drop_footer(self) -> None:
        """Summaries such as "Peak" or "Average" stand where the dates were."""
        dates = self.table.columns[self.times.date]
        hours = self.table.columns[self.times.day_part or self.times.date]
        end = len(dates)
        while end > max(len(dates) - _MOST_FOOTER_ROWS, 1) and not re.search(r"\d\W*\d", dates[end - 1]):
            if not dates[end - 1] and hours[end - 1][:1].isdigit():
                break
            end -= 1
        if end < len(dates):
            self._notes.append(f"the rows from {self.table.place(end)} on have no time and are left out")
            self.table = self.table.select(range(end))

    def _conflict(self, name: str, row: int, other: int) -> InputError:
        cells = self.table.columns[name]
        message = (
            f"has the same time as {self.table.place(row)} (in {self.timeline.zone}), but `{name}` is "
            f"`{cells[other]}` here and `{cells[row]}` there. Remove one, or check `timezone`"
        )
        if self.times.day_part is None and not shows_time_of_day(self.table.columns[self.times.date]):
            message += ". No time of day was found: give it as 13:00, or in a column named `hour` or `period`"
        return self.table.fault(other, message)
