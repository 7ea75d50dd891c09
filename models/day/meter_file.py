"""A meter file: `net_mw` by time or by period, and a column for each asset whose cash depends on it."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.errors import Fault, InputError
from windbid.models.day.trades_file import TableLike, known_columns, open_table, periods_of, raise_first
from windbid.models.part import INJECTION
from windbid.series.reader import column_names
from windbid.series.source import SeriesSource
from windbid.series.tables.options import ReadOptions
from windbid.series.tables.table import listing, spells
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.published import END_OF_TIME, day_so_far

if TYPE_CHECKING:
    from windbid.models.part import Part

_OTHER_UNIT = r"(?<![a-z])[kg]wh?(?![a-z])"


class Meter:
    """A hole among the periods that are over is an error, and is never filled. Later rows are not read."""

    def __init__(
        self,
        source: TableLike,
        calendar: Calendar,
        options: ReadOptions,
        notes: list[str],
        periods: int | None = None,
    ) -> None:
        self.periods = calendar.periods if periods is None else periods
        """How many are over."""
        self._source, self._calendar, self._options, self._notes = source, calendar, options, notes
        self._table = table = open_table(source, "the meter")
        self.name, known = table.name, known_columns(table)
        if "strategy" in table.columns and len(set(table.columns["strategy"])) > 1:
            raise table.fault(None, "has the readings of several strategies; keep the rows of one")
        has_times = any(cell for name in (known.get("time_utc"),) if name for cell in table.columns[name])
        is_dated = has_times or any(spells("date", name) or spells("day", name) for name in table.columns)
        self._periods: Floats | None = None
        if calendar.day is None or ("period" in known and not is_dated):
            if "period" not in known:
                raise table.fault(None, "needs a column `period`, since the case has no delivery.day")
            faults: list[Fault] = []
            self._periods = periods_of(table, known, calendar, notes, faults)
            for row in sorted(set(range(len(table.lines))) - set(np.unique(self._periods, True)[1])):
                faults.extend(table.fault(row, f"period {self._periods[row]:g} stands twice").faults)
            raise_first(faults, table)
        self.names = list(table.columns) if self._periods is not None else column_names(source, options)

    def find(self, *wanted: str) -> str | None:
        """The meter's own spelling of the first of these columns that it has."""
        return next((name for each in wanted for name in self.names if spells(each, name)), None)

    def so_far(self, name: str) -> Floats:
        """A column of power by period, with NaN where it has no reading or the period is not over."""
        if re.search(rf"{_OTHER_UNIT}|mwh[\])]", name.casefold()):
            raise InputError(Fault(self.name, f"`{name}` must be the mean power in MW"))
        return self._read(name, self._calendar)

    def levels(self, name: str) -> Floats:
        """A store's level at each period's end. Of several rows within a period, the last counts."""
        if re.search(_OTHER_UNIT, name.casefold()):
            raise InputError(Fault(self.name, f"`{name}` must be the stored energy in MWh"))
        minutes = self._calendar.period_minutes if self._periods is None else 1
        by_minute = replace(self._calendar, periods=self._calendar.periods * minutes, period_minutes=1)
        # `unit` keeps the reader from turning energy into power.
        return self._read(name, by_minute, unit="MW")[minutes - 1 :: minutes]

    def _read(self, name: str, calendar: Calendar, **more: Any) -> Floats:
        if self._periods is not None:
            values = np.full(calendar.periods, np.nan)
            values[self._periods.astype(int) - 1] = self._table.numbers(name, self._options.decimal)
            return np.where(np.arange(calendar.periods) < self.periods, values, np.nan)
        keys = self._options.model_dump(exclude_unset=True) | more
        file = self._source if hasattr(self._source, "columns") else str(self._source)
        over = pd.Timedelta(minutes=self.periods * self._calendar.period_minutes)
        now = END_OF_TIME if self.periods == self._calendar.periods else calendar.starts_utc[0] + over
        return day_so_far(SeriesSource(file=file, column=name, **keys), calendar, Path(), self._notes, now)

    def values(self, name: str, first: int = 0) -> Floats:
        """That column, which must have every period that is over, from `first` (counted from 0) on."""
        calendar, values = self._calendar, self.so_far(name)
        if (holes := first + np.flatnonzero(np.isnan(values[first : self.periods]))).size:
            day = f" of {calendar.day}" if calendar.day else ""
            message = f"`{name}` has no reading for {len(holes)} of the {self.periods} periods{day}"
            if len(holes) < self.periods:
                message += f": {listing([self._label(t) for t in holes.tolist()], 8).replace('`', '')}"
            raise InputError(Fault(self.name, message))
        return np.nan_to_num(values)

    def _label(self, t: int) -> str:
        calendar = self._calendar
        clock = f" ({calendar.starts_utc[t].tz_convert(calendar.timezone):%H:%M})" if calendar.day else ""
        return f"period {t + 1}{clock}"

    def net_mw(self) -> Floats:
        if (name := self.find("net_mw", "net")) is None:
            raise InputError(Fault(self.name, f"has no column `net_mw`; it has {listing(self.names)}"))
        return self.values(name)


class Readings(Mapping[str, Floats]):
    """One part's columns, by its own names. `injection_mw` is the column that is named after it."""

    def __init__(self, meter: Meter, part: "Part") -> None:
        self._meter, self._part = meter, part
        self.names = [part.label, *filter(None, [getattr(part, "name", None)])]

    def column(self, key: str) -> str | None:
        """The meter's name for it, if it has that column."""
        also = [f"{name}{unit}" for name in self.names for unit in ("_mw", "")] if key == INJECTION else []
        return self._meter.find(f"{self._part.label}.{key}", *also)

    def __contains__(self, key: object) -> bool:
        return self.column(str(key)) is not None

    def get(self, key: str, default: Any = None) -> Any:
        return default if self.column(key) is None else self[key]

    def __getitem__(self, key: str) -> Floats:
        if (name := self.column(key)) is None:
            wanted = f"{self.names[-1]}_mw" if key == INJECTION else f"{self._part.label}.{key}"
            raise InputError(
                Fault(self._meter.name, f"needs a column `{wanted}`, to settle {self._part.label}")
            )
        return self._meter.values(name)[None, :]

    def __iter__(self) -> Iterator[str]:
        prefix = f"{self._part.label}."
        return (name.removeprefix(prefix) for name in self._meter.names if name.startswith(prefix))

    def __len__(self) -> int:
        return sum(1 for _ in self)
