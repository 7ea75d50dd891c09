"""`weather`: output learnt from past weather forecasts, with the model's out-of-sample errors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.uncertainty.factor import Limit
from windbid.uncertainty.history import History
from windbid.uncertainty.methods import power_model
from windbid.uncertainty.methods.error_paths import ByLevel, ErrorPaths
from windbid.uncertainty.methods.features import features_of
from windbid.uncertainty.methods.regression import Fit, Regression
from windbid.uncertainty.methods.weather_columns import WeatherColumns
from windbid.uncertainty.spec import FactorSpec, Feature, SeriesSpec, Weather

_FEWEST_DAYS = 14
_ANY_OUTPUT = Limit(0, math.inf, "weather")


class FromWeather(Regression):
    """Series without `weather` may share the factor, and are fitted as `regression` fits them."""

    HISTORY_DAYS: ClassVar[int] = 730
    USES_WEATHER: ClassVar[bool] = True

    def problems(self, spec: FactorSpec) -> Iterator[str]:
        if not any(one.weather for one in spec.series.values()):
            yield 'the method `weather` needs a series with `weather`, such as { u = "u100", v = "v100" }'

    def series_problems(self, series: SeriesSpec, method: str) -> Iterator[str]:
        if series.weather and series.relative_to:
            yield "cannot be `relative_to` another and have `weather`"
        yield from super().series_problems(series, method)

    def fitted(self, history: History, series: str) -> Fit:
        one = history.spec.series[series]
        if one.weather is None:
            return super().fitted(history, series)
        return WeatherFit(history, series, one.weather, [*(self.features or ()), *(one.features or ())])


class WeatherFit:
    """One plant's output. The model is hourly; shorter periods get their own errors around it."""

    def __init__(self, history: History, series: str, weather: Weather, features: Sequence[Feature]) -> None:
        self._history, self._limit = history, history.setting.limits.get(series, _ANY_OUTPUT)
        one, measured = history.spec.series[series], history.measured(series)
        where = f"uncertainty.{history.name}.series.{series}.weather"
        columns = WeatherColumns(history, one, weather, where)
        drivers = columns.drivers()
        # A vendor's forecast of the output is one more thing that the output follows.
        if (own := history.forecasts_of(series)) is not None:
            drivers.append(own)
        others = [*columns.others(), *features_of(history, series, features)]
        tables = [[_hourly(table) for table in group] for group in (drivers, columns.direction(), others)]
        is_usable = ~np.isnan(sum(table for group in tables for table in group)[:-1] + _hourly(measured))  # type: ignore[index]
        if is_usable.sum() < _FEWEST_DAYS * 24:
            raise history.too_little(f"fewer than {_FEWEST_DAYS} days of both `{series}` and its weather")

        self._first_day = int(np.argmax(is_usable.any(axis=1)))
        is_solar = weather.irradiance is not None and weather.u is None and weather.speed is None
        recent = ([table[self._first_day :] for table in group] for group in tables)
        self._inputs = power_model.regressors(*recent, is_solar=is_solar)
        self._is_lit = (
            self._daylight(drivers[0], measured) if is_solar else np.ones(drivers[0].shape, dtype=bool)
        )
        self._fitted = self._fit(measured)
        # Only now is there a forecast against which a dead meter shows.
        sound = history.without_meter_faults(series, measured, self._fitted[:-1])
        if np.isnan(sound).sum() > np.isnan(measured).sum():
            self._fitted = self._fit(sound)
        self.errors = history.mended(sound - self._fitted[:-1])
        self.lit = history.on_delivery_day(self._is_lit[-1]).astype(bool)

    @staticmethod
    def _daylight(irradiance: Floats, measured: Floats) -> Floats:
        """Where the sun is up by the forecast, or the plant has lately produced at that time of day."""
        lately = np.nan_to_num(measured[-14:])
        is_lit: Floats = (irradiance > 0) | (lately.max(axis=0) > 0.02 * lately.max())
        return is_lit

    def _fit(self, measured: Floats) -> Floats:
        """Days × slots, up to and with the delivery day."""
        output = _hourly(self._history.with_delivery_day(measured))
        hourly = np.full(output.shape, np.nan)
        hourly[self._first_day :] = power_model.cross_fitted(self._inputs, output[self._first_day :])
        # The hour that the clocks skip has no weather, but the periods beside it are interpolated from it.
        if len(known := np.flatnonzero(~np.isnan(hourly[-1]))):
            hourly[-1] = np.interp(np.arange(len(hourly[-1])), known, hourly[-1, known])
        fitted: Floats = _by_slot(hourly, measured.shape[1]).clip(self._limit.lower, self._limit.upper)
        return fitted * self._is_lit

    def forecast(self, given: Mapping[str, Floats]) -> Floats:
        return self._history.on_delivery_day(self._fitted[-1])

    def error_paths(self, days: Indices) -> ErrorPaths:
        slots, ages = self._history.past.slots, len(self.errors) - days
        return ByLevel(self._fitted[days], self.errors[days], slots, self._limit, ages)


def _hourly(table: Floats) -> Floats:
    means: Floats = table.reshape(len(table), 24, -1).mean(axis=2)
    return means


def _by_slot(hourly: Floats, slots: int) -> Floats:
    """On straight lines between the middles of the hours."""
    position = ((np.arange(slots) + 0.5) * 24 / slots - 0.5).clip(0, 23)
    before, after, share = np.floor(position).astype(int), np.ceil(position).astype(int), position % 1
    values: Floats = (1 - share) * hourly[:, before] + share * hourly[:, after]
    return values
