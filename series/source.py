"""A column of the user's files, as a case names it."""

import glob
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator

from windbid.errors import Fault, InputError, MissingDataError
from windbid.series.calendar import Calendar
from windbid.series.numbers import Floats
from windbid.series.options import ReadOptions
from windbid.series.periods import Span, to_periods
from windbid.series.reader import Data, read_column
from windbid.series.sheet import Column
from windbid.series.units import unit_note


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

    def data(self, base: Path) -> list[Data]:
        return [*self.paths(base)] or [self.file]

    def read(self, base: Path, notes: list[str]) -> Column:
        """The column as the files have it, before `scale`."""
        column = read_column(self.data(base), self.column, self)
        unit = unit_note(column) if "scale" not in self.model_fields_set else None
        found = [*column.notes, f"{self.label}: {unit}"] if unit else column.notes
        notes.extend(note for note in found if note not in notes)
        return column

    @property
    def label(self) -> str:
        """What messages call the files."""
        if isinstance(self.file, list):
            return ", ".join(self.file)
        return self.file if isinstance(self.file, str) else "the pandas data"


def day_values(source: SeriesSource, calendar: Calendar, base: Path, notes: list[str]) -> Floats:
    """The column's value in each period of the delivery day."""
    if calendar.day is None:
        raise InputError(
            Fault(source.label, "a column of a file needs `delivery.day` and `delivery.timezone`")
        )
    column = source.read(base, notes)
    span = Span(int(calendar.starts_utc[0].timestamp()), calendar.period_minutes * 60, calendar.periods)
    values, filled = to_periods(column, span, span.end_s, source.max_gap_hours)
    if (missing := np.isnan(values)).any():
        first = calendar.starts_utc[int(np.argmax(missing))].tz_convert(calendar.timezone)
        message = (
            f"`{column.name}` has no value for {missing.sum()} of the {len(values)} periods of "
            f"{calendar.day}, the first at {first:%H:%M}; {column.coverage}"
        )
        raise MissingDataError(Fault(source.label, message))
    if filled.any():
        notes.append(
            f"{source.label}: filled gaps in `{column.name}` in {filled.sum()} periods of {calendar.day}"
        )
    return values * source.scale
