"""The Python call behind `read`."""

import datetime as dt
import logging
import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from windbid.series.reader import read_series

log = logging.getLogger(__name__)


def read(
    source: "str | os.PathLike[str] | pd.DataFrame | pd.Series[float]",
    column: str | None = None,
    *,
    timezone: str | None = None,
    where: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    time_column: str | None = None,
    stamped: str | None = None,
    sheet: str | None = None,
    sum_over: str | None = None,
    issued: str | None = None,
    as_of: str | dt.datetime | None = None,
) -> "pd.Series[float]":
    """Read one column of a file, or of pandas data, as a time series.

    Returns its values by the start of their periods in UTC, oldest first, without the missing ones and in the
    file's own unit. `column` may be left out if there is only one. The other arguments settle what the file
    leaves unsaid, as the flags of `windbid read` do. `as_of` keeps the rows that were issued by then.
    Raises InputError if the file can be read in two ways, or in none.
    """
    notes: list[str] = []
    series = read_series(
        source if isinstance(source, pd.DataFrame | pd.Series) else Path(source),
        column,
        timezone=timezone,
        where=where,
        day_first=day_first,
        decimal=decimal,
        time_column=time_column,
        stamped=stamped,
        sheet=sheet,
        sum_over=sum_over,
        issued=issued,
        as_of=as_of,
        notes=notes,
    )
    for note in notes:
        log.warning(note)
    return series
