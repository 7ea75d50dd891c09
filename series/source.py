"""A column of the user's files, as a case names it."""

import glob
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator

from windbid.errors import Fault, InputError, MissingDataError
from windbid.series.tables.column import AsOf, Column
from windbid.series.tables.numbers import Floats
from windbid.series.tables.options import ReadOptions
from windbid.series.tables.units import unit_note
from windbid.series.times.calendar import Calendar
from windbid.series.times.periods import Span, to_periods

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


class SeriesSource(ReadOptions):
    file: Files
    column: str | None = None
    """May be left out where there is only one."""
    scale: float = 1.0
    max_gap_hours: float = Field(default=3, ge=0, le=24)

    def paths(self, base: Path) -> list[Path]:
        return find_paths(self.file, base)

    def data(self, base: Path) -> "list[Data]":
        return [*self.paths(base)] or [self.file]

    def read(self, base: Path, notes: list[str], as_of: AsOf | None = None) -> Column:
        """The column as the files have it, before `scale`.

        With `issued`, each period has the newest row issued by `as_of`, or the newest of all without it.
        """
        # A case whose scenarios are given needs none of the readers.
        from windbid.series.reader import read_column

        column = read_column(self.data(base), self.column, self).as_of(as_of)
        if self.fill == "hold":
            is_limited = "max_gap_hours" in self.model_fields_set
            column = replace(column, hold_hours=self.max_gap_hours if is_limited else _LONGEST_HOLD_HOURS)
        unit = unit_note(column) if "scale" not in self.model_fields_set else None
        found = [*column.notes, f"{self.label}: {unit}"] if unit else column.notes
        notes.extend(note for note in found if note not in notes)
        return column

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
    span = Span(int(calendar.starts_utc[0].timestamp()), calendar.period_minutes * 60, calendar.periods)
    values, filled = to_periods(column, span, span.end_s, source.max_gap_hours)
    if (missing := np.isnan(values)).any():
        first = calendar.starts_utc[int(np.argmax(missing))].tz_convert(calendar.timezone)
        message = (
            f"`{column.name}` has no value for {missing.sum()} of the {len(values)} periods of "
            f"{calendar.day}, the first at {first:%H:%M}; {column.coverage}"
        )
        if source.issued is not None:
            message += f", in the rows issued by {as_of.tz_convert(calendar.timezone):%Y-%m-%d %H:%M}"
        raise MissingDataError(Fault(source.label, message))
    if filled.any():
        notes.append(
            f"{source.label}: filled gaps in `{column.name}` in {filled.sum()} periods of {calendar.day}"
            ' by interpolation; if the file leaves out repeats, set `fill` to "hold"'
        )
    return values * source.scale
