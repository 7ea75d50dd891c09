"""A meter file: `net_mw` by time or by period, and a column for each asset whose cash depends on it."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault, InputError
from windbid.models.day.trades_file import TableLike, known_columns, open_table, periods_of, raise_first
from windbid.models.part import INJECTION
from windbid.series.reader import column_names
from windbid.series.source import SeriesSource
from windbid.series.tables.options import ReadOptions
from windbid.series.tables.table import listing, spells
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.published import day_so_far

if TYPE_CHECKING:
    from windbid.models.part import Part


class Meter:
    """Every column is read for all periods of the day. A hole is an error, and is never filled."""

    def __init__(self, source: TableLike, calendar: Calendar, options: ReadOptions, notes: list[str]) -> None:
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
        return next((name for each in wanted for name in self.names if spells(each, name)), None)

    def values(self, name: str) -> Floats:
        calendar = self._calendar
        if any(unit in name.casefold() for unit in ("kw", "gw", "mwh]", "mwh)")):
            raise InputError(Fault(self.name, f"`{name}` must be the mean power in MW"))
        if self._periods is None:
            keys = self._options.model_dump(exclude_unset=True)
            file = self._source if hasattr(self._source, "columns") else str(self._source)
            values = day_so_far(SeriesSource(file=file, column=name, **keys), calendar, Path(), self._notes)
        else:
            values = np.full(calendar.periods, np.nan)
            values[self._periods.astype(int) - 1] = self._table.numbers(name, self._options.decimal)
        if (holes := np.flatnonzero(np.isnan(values))).size:
            day = f" of {calendar.day}" if calendar.day else ""
            message = f"`{name}` has no reading for {len(holes)} of the {calendar.periods} periods{day}"
            if len(holes) < calendar.periods:
                message += f": {listing([self._label(t) for t in holes.tolist()], 8).replace('`', '')}"
            raise InputError(Fault(self.name, message))
        return values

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
        self._plain = [part.label, *filter(None, [getattr(part, "name", None)])]

    def _column(self, key: str) -> str | None:
        also = [f"{name}{unit}" for name in self._plain for unit in ("_mw", "")] if key == INJECTION else []
        return self._meter.find(f"{self._part.label}.{key}", *also)

    def __contains__(self, key: object) -> bool:
        return self._column(str(key)) is not None

    def get(self, key: str, default: Any = None) -> Any:
        return default if self._column(key) is None else self[key]

    def __getitem__(self, key: str) -> Floats:
        if (name := self._column(key)) is None:
            wanted = f"{self._plain[-1]}_mw" if key == INJECTION else f"{self._part.label}.{key}"
            raise InputError(
                Fault(self._meter.name, f"needs a column `{wanted}`, to settle {self._part.label}")
            )
        return self._meter.values(name)[None, :]

    def __iter__(self) -> Iterator[str]:
        prefix = f"{self._part.label}."
        return (name.removeprefix(prefix) for name in self._meter.names if name.startswith(prefix))

    def __len__(self) -> int:
        return sum(1 for _ in self)
