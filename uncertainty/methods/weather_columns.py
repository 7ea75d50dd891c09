"""The columns of a series' `weather`, as tables that end with the delivery day."""

import re
from dataclasses import replace

import numpy as np

from windbid.arrays import Floats
from windbid.series.source import SeriesSource
from windbid.series.tables.column import Column
from windbid.series.tables.options import ReadOptions
from windbid.series.tables.table import fold
from windbid.uncertainty.history import History
from windbid.uncertainty.methods.known_columns import known_at_gate
from windbid.uncertainty.spec import Feature, SeriesSpec, Weather


class _Bearing(SeriesSource):
    """The cosine of a column of degrees, less `turn`. The mean of 359° and 1° must not be 180°."""

    turn: float = 0

    def _converted(self, column: Column) -> tuple[Column, str | None]:
        return replace(column, values=np.cos(np.radians(column.values - self.turn))), None


class WeatherColumns:
    """Reads one series' weather forecast, in m/s whatever unit the file states."""

    def __init__(self, history: History, series: SeriesSpec, weather: Weather, where: str) -> None:
        self._history, self._series, self._weather, self._where = history, series, weather, where

    def drivers(self) -> list[Floats]:
        """What the output follows: the irradiance, if there is one, and the wind speed at each height."""
        weather = self._weather
        tables = [self._table(one) for one in (weather.irradiance, weather.speed) if one is not None]
        pairs = [(weather.u, weather.v)] if weather.u is not None and weather.v is not None else []
        tables += [np.hypot(self._table(u), self._table(v)) for u, v in (*pairs, *self._further_pairs())]
        return tables + [self._table(one) for one in weather.more if _is_speed(one)]

    def direction(self) -> list[Floats]:
        """The wind's direction as the two components of a unit vector, or nothing."""
        weather = self._weather
        if weather.u is not None and weather.v is not None:
            angle = np.arctan2(self._table(weather.u), self._table(weather.v))
            return [np.cos(angle), np.sin(angle)]
        return [] if weather.direction is None else self._bearings(weather.direction)

    def others(self) -> list[Floats]:
        """The rest of `more`, such as the temperature or the cloud cover."""
        paired = [one for pair in self._further_pairs() for one in pair]
        rest = [one for one in self._weather.more if one not in paired and not _is_speed(one)]
        return [
            table
            for one in rest
            for table in (self._bearings(one) if "direction" in _name(one) else [self._table(one)])
        ]

    def _further_pairs(self) -> list[tuple[Feature, Feature]]:
        """Components in `more` whose names differ only in a `u` and a `v`, such as `u10` and `v10`."""
        named = {_name(one): one for one in self._weather.more}
        partners = {name: re.sub(r"(?<![a-z])u(?![a-z])", "v", name) for name in named}
        return [(named[u], named[v]) for u, v in partners.items() if u != v and v in named]

    def _bearings(self, column: Feature) -> list[Floats]:
        source = self._source(column)
        keys = {key: getattr(source, key) for key in source.model_fields_set}
        return [self._known(_Bearing.model_construct(**keys, turn=turn)) for turn in (0, 90)]

    def _table(self, column: Feature) -> Floats:
        return self._known(self._source(column).in_stated_unit())

    def _known(self, source: SeriesSource) -> Floats:
        return known_at_gate(self._history, source, self._where)

    def _source(self, column: Feature) -> SeriesSource:
        """Beside the series' own columns it is read as they are. Another file shares only their time zone."""
        if not isinstance(column, str):
            return column
        weather, beside = self._weather, self._series.source(column, forecast=True)
        shared = {*ReadOptions.model_fields, "max_gap_hours"} if weather.file is None else {"timezone"}
        keys = {key: getattr(beside, key) for key in shared & beside.model_fields_set}
        keys |= {
            key: getattr(weather, key) for key in ReadOptions.model_fields.keys() & weather.model_fields_set
        }
        file = beside.file if weather.file is None else weather.file
        return SeriesSource.model_construct(file=file, column=column, **keys)


def _name(column: Feature) -> str:
    """A feed's file has one column, so its own name says what it holds."""
    return fold(column if isinstance(column, str) else f"{column.column or ''} {column.label}")


def _is_speed(column: Feature) -> bool:
    return re.search(r"speed|(?<![a-z])ws(?![a-z])", _name(column)) is not None
