"""The delivery day itself: what happened, and what was forecast."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from windbid.arrays import Floats
from windbid.series.source import day_values
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.bounds import Cuts
from windbid.uncertainty.factor import Limit
from windbid.uncertainty.history import Setting, quantile_columns
from windbid.uncertainty.power_curve import farm_curve
from windbid.uncertainty.published import END_OF_TIME, newest_forecast
from windbid.uncertainty.spec import FactorSpec


def actual_values(
    specs: Mapping[str, FactorSpec],
    calendar: Calendar,
    base: Path,
    limits: Mapping[str, Limit],
    notes: list[str],
    left_out: Collection[str] = (),
) -> dict[str, Floats]:
    """For every series that has a history column. Raises MissingDataError if one lacks the day."""
    return {
        key: actual_value(specs, name, key, calendar, base, limits, notes)
        for name, spec in specs.items()
        for key, one in spec.series.items()
        if one.has_history and key not in left_out
    }


def actual_value(
    specs: Mapping[str, FactorSpec],
    factor: str,
    series: str,
    calendar: Calendar,
    base: Path,
    limits: Mapping[str, Limit],
    notes: list[str],
) -> Floats:
    """What one series turned out to be in each period of the day. Periods in its `skip` count as recorded."""
    setting, cuts = Setting(specs, calendar, base, limits, notes), Cuts()
    one = setting.specs[factor].series[series]
    values = day_values(one.source(one.column), calendar, base, notes, END_OF_TIME)
    values = cuts.apply(series, _as_output(values, factor, series, setting), limits.get(series))
    notes.extend(cuts.notes("measured"))
    return values


def point_forecasts(
    specs: Mapping[str, FactorSpec], calendar: Calendar, base: Path, limits: Mapping[str, Limit]
) -> dict[str, Floats]:
    """The `forecast` column, or else the median of the `quantiles`, for the series that have one."""
    setting = Setting(specs, calendar, base, limits, [])
    forecasts = {}
    for name, spec in setting.specs.items():
        for key, one in spec.series.items():
            if not (one.forecast or one.quantiles):
                continue
            if one.forecast:
                median = newest_forecast(one, calendar, base, [])
            else:
                columns = quantile_columns(one, base)
                curve = [
                    day_values(one.source(c, forecast=True), calendar, base, []) for c in columns.values()
                ]
                median = np.array([np.interp(0.5, list(columns), at) for at in np.sort(curve, axis=0).T])
            forecasts[key] = Cuts().apply(key, _as_output(median, name, key, setting), limits.get(key))
    return forecasts


def _as_output(values: Floats, factor: str, series: str, setting: Setting) -> Floats:
    is_speed = setting.specs[factor].chosen_method == "wind_speed"
    return farm_curve(factor, series, setting).output_mw(values) if is_speed else values
