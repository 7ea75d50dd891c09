"""A column of the user's files, as a case names it."""

import glob
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator, PositiveFloat, PrivateAttr, StringConstraints

from windbid.errors import Fault, InputError, MissingDataError
from windbid.series.tables.column import AsOf, Column
from windbid.series.tables.numbers import Floats
from windbid.series.tables.options import ReadOptions
from windbid.series.tables.stated_units import M_S_PER
from windbid.series.tables.units import in_one_currency, standard_factors, unit_note, units_in, with_unit
from windbid.series.times.calendar import Calendar
from windbid.series.times.periods import Span, to_periods
from windbid.series.times.stamps import DAY_S

if TYPE_CHECKING:
    from windbid.series.reader import Data

# A value may be repeated all day, but a whole day without a row is missing.
_LONGEST_HOLD_HOURS = 23.99


def _files(value: object) -> object:
    if isinstance(value, pd.Series | pd.DataFrame):
        return value
    if isinstance(value, str | Path) and str(value):
        return str(value)
    if isinstance(value, list | tuple) and value and all(isinstance(name, str | Path) for name in value):
        return [str(name) for name in value]
    raise ValueError("must be a file name, a glob or a list of them")


Files = Annotated[Any, PlainValidator(_files)]
"""A path, a glob, a list of them, or from Python a pandas Series or DataFrame."""


def find_paths(files: Files, base: Path) -> list[Path]:
    """A glob that matches nothing is returned as it is, so that reading it reports the name."""
    if not isinstance(files, str | list):
        return []
    paths = []
    for name in [files] if isinstance(files, str) else files:
        pattern = str(Path(name).expanduser())
        is_glob = glob.has_magic(pattern) and not (base / pattern).exists()
        matches = sorted(glob.glob(pattern, root_dir=base, recursive=True)) if is_glob else []  # noqa: PTH207
        paths += [base / match for match in matches or [pattern]]
    return list(dict.fromkeys(paths))


Unit = Literal["kW", "MW", "kWh", "MWh"]
Rates = dict[Annotated[str, StringConstraints(pattern="^[A-Za-z]{3}$", to_upper=True)], PositiveFloat]


class SeriesSource(ReadOptions):
    """A column of one or more files, and how to bring it to MW or to the case's currency."""

    file: Files
    column: str | None = None
    """May be left out where there is only one."""
    scale: float = 1.0
    max_gap_hours: float = Field(default=3, ge=0, le=24)
    unit: Unit | None = None
    """What the column is in. It is converted to MW, before `scale`."""
    rates: Rates | None = None
    """For each foreign currency that the file states, its units for one of the case's."""

    _follows_file: bool = PrivateAttr(default=False)

    def in_stated_unit(self) -> Self:
        """For a column of power or wind speed: the unit that the file states is converted, and `unit` holds
        only for rows that state none. A `scale` without `unit` is taken to be the conversion.
        """
        source = self.model_copy()
        source._follows_file = True
        return source

    def paths(self, base: Path) -> list[Path]:
        """Its files, with globs expanded from the folder `base`; none for pandas data."""
        return find_paths(self.file, base)

    def data(self, base: Path) -> "list[Data]":
        """Its files, or its pandas data."""
        return [*self.paths(base)] or [self.file]

    def read(self, base: Path, notes: list[str], as_of: AsOf | None = None) -> Column:
        """The column in MW or in the case's currency, but before `scale`.

        With times of issue, each period has the newest row issued by `as_of`, or else the newest of all.
        """
        return self._finished(self._every_issue(base).as_of(as_of), notes)

    def read_past(self, base: Path, notes: list[str], now: pd.Timestamp, as_of: AsOf | None = None) -> Column:
        """Like `read`, for the history that a decision at `now` learns from.

        A past forecast is read as it stood at `as_of`. Without `as_of`, the column is of measured or cleared
        values. A feed stamps the history that it fetches afterwards with the time of fetching, so there the
        first version stands in: of a forecast if it was issued by `now`, and of a measured value if `now`
        lies before the feed began.
        """
        every = self._every_issue(base)
        column = every.as_of(now if as_of is None else as_of)
        if every.is_feed and every.issued is not None:
            began_s = every.issued[every.issued > 0].min(initial=np.iinfo(np.int64).max)
            first = every.first_issued(None if as_of is None and now.timestamp() < began_s else now)
            stands_in = np.isnan(column.values) & ~np.isnan(first.values)
            if (stands_in & (column.starts < now.timestamp())).any():
                note = (
                    "past forecasts that were fetched after their own day's gate are learnt from, and may be "
                    "better than those of a real gate"
                    if as_of is not None
                    else "the feed began after this decision, so its history counts as published on time"
                )
                values = np.where(stands_in, first.values, column.values)
                column = replace(column, values=values, notes=(*column.notes, f"{self.label}: {note}"))
        return self._finished(column, notes)

    def marked_rows(self, base: Path, marks: Mapping[str, tuple[str, ...]]) -> Column:
        """The column with 1 in the rows whose other columns have those values, and 0 in the rest."""
        return self._held(self._every_issue(base, marks).as_of(None))

    def _every_issue(self, base: Path, marks: Mapping[str, tuple[str, ...]] | None = None) -> Column:
        # Imported here because a case whose scenarios are given needs none of the readers.
        from windbid.series.reader import read_column

        return read_column(self.data(base), self.column, self, marks)

    def _held(self, column: Column) -> Column:
        if self.fill != "hold":
            return column
        is_limited = "max_gap_hours" in self.model_fields_set
        return replace(column, hold_hours=self.max_gap_hours if is_limited else _LONGEST_HOLD_HOURS)

    def _finished(self, column: Column, notes: list[str]) -> Column:
        column, note = self._converted(self._held(column))
        found = [*column.notes, f"{self.label}: {note}"] if note else column.notes
        notes.extend(note for note in found if note not in notes)
        return column

    def _converted(self, column: Column) -> tuple[Column, str | None]:
        """In windbid's units, with a note on a conversion that was not asked for, or may be missing."""
        has_scale = "scale" in self.model_fields_set
        if self.unit is not None:
            column = with_unit(column, self.unit, overrule=not self._follows_file)
            return replace(column, values=column.values * standard_factors(column)), None
        column = in_one_currency(column, self.rates or {}, self.label)
        factors = standard_factors(column) if self._follows_file else np.ones(1)
        if (factors == 1).all():
            return column, None if has_scale else unit_note(column)
        stated = f"`{column.name}` is stated in {' and '.join(units_in(column))}"
        if not has_scale:
            converted = replace(column, values=column.values * factors)
            if set(units_in(column)) <= M_S_PER.keys():
                return converted, None
            return converted, f"{stated}, and is converted; set `unit` if the file is wrong"
        if np.allclose(factors[~np.isnan(column.values)], abs(self.scale), rtol=1e-3):
            return column, None
        return column, f"{stated}, and only `scale` converts it; set `unit` to have both applied"

    def column_names(self, base: Path) -> list[str]:
        """Those of the first file."""
        from windbid.series.reader import column_names

        return column_names(self.data(base)[0], self)

    @property
    def label(self) -> str:
        """What messages call the files."""
        if isinstance(self.file, list):
            return ", ".join(self.file)
        return self.file if isinstance(self.file, str) else "the pandas data"


def day_span(calendar: Calendar) -> Span:
    """The delivery day's periods, in seconds."""
    return Span(int(calendar.starts_utc[0].timestamp()), calendar.period_minutes * 60, calendar.periods)


def day_values(
    source: SeriesSource, calendar: Calendar, base: Path, notes: list[str], as_of: pd.Timestamp | None = None
) -> Floats:
    """The column's value in each period of the delivery day.

    With `issued`, only rows issued by `as_of` count. That is the gate, unless it is given.
    """
    if calendar.day is None:
        raise InputError(
            Fault(source.label, "a column of a file needs `delivery.day` and `delivery.timezone`")
        )
    as_of = calendar.gate_utc if as_of is None else as_of
    column = source.read(base, notes, as_of)
    span = day_span(calendar)
    # A row may begin within the day and last beyond it, as a block from 23:00 does.
    values, filled = to_periods(column, span, span.end_s + DAY_S, source.max_gap_hours)
    if (missing := np.isnan(values)).any():
        first = calendar.starts_utc[int(np.argmax(missing))].tz_convert(calendar.timezone)
        message = (
            f"`{column.name}` has no value for {missing.sum()} of the {len(values)} periods of "
            f"{calendar.day}, the first at {first:%H:%M}; {column.coverage}"
        )
        if source.issued is not None or column.is_feed:
            message += f", in the rows issued by {as_of.tz_convert(calendar.timezone):%Y-%m-%d %H:%M}"
        raise MissingDataError(Fault(source.label, message))
    if filled.any():
        notes.append(
            f"{source.label}: filled gaps in `{column.name}` in {filled.sum()} periods of {calendar.day}"
            ' by interpolation; if the file leaves out repeats, set `fill` to "hold"'
        )
    return values * source.scale
