"""The delivery day's values as far as they are published: cleared prices, and the newest forecasts."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.series.source import SeriesSource, day_span, day_values
from windbid.series.times.calendar import Calendar, DayTime
from windbid.series.times.periods import to_periods
from windbid.series.times.stamps import DAY_S
from windbid.uncertainty.factor import Factor
from windbid.uncertainty.spec import FactorSpec, SeriesSpec

END_OF_TIME = pd.Timestamp("2250-01-01", tz="UTC")


def day_so_far(
    source: SeriesSource, calendar: Calendar, base: Path, notes: list[str], now: pd.Timestamp = END_OF_TIME
) -> Floats:
    """Each period of the delivery day that had ended by `now`. A gap is NaN, unless its `fill` is `hold`."""
    span = day_span(calendar)
    column = source.read(base, notes, now)
    return to_periods(column, span, min(span.end_s + DAY_S, int(now.timestamp())), 0)[0] * source.scale


def update_sources(one: SeriesSpec, calendar: Calendar) -> list[SeriesSource]:
    """Those of its `updates` that are published by the gate, the oldest first."""
    gate = DayTime(calendar.gate_days_later, calendar.gate)
    updates = sorted(one.updates or (), key=lambda update: DayTime.parse(update.published))
    return [one.source(x.column, forecast=True) for x in updates if DayTime.parse(x.published) <= gate]


def newest_forecast(one: SeriesSpec, calendar: Calendar, base: Path, notes: list[str]) -> Floats:
    """For each period, the latest update that has a value, or else the `forecast`."""
    values = day_values(one.source(one.forecast, forecast=True), calendar, base, notes)
    for source in update_sources(one, calendar):
        span = day_span(calendar)
        column = source.read(base, notes, calendar.gate_utc)
        update = to_periods(column, span, span.end_s, source.max_gap_hours)[0] * source.scale
        if (missing := np.isnan(update) & (calendar.starts_utc >= calendar.gate_utc)).any():
            notes.append(
                f"{source.label}: the update `{column.name}` lacks {missing.sum()} periods of "
                f"{calendar.day}, so an older forecast stands in for them"
            )
        values = np.where(np.isnan(update), values, update)
    return values


def published_factor(
    name: str, spec: FactorSpec, parent: Factor | None, values: Mapping[str, Floats]
) -> Factor:
    """One outcome under each of the parent's."""
    count = len(parent) if parent else 1
    series = {key: np.tile(values[key], (count, 1)) for key in spec.series}
    given, rows = (parent.name, np.arange(count)) if parent else (None, None)
    return Factor(name, spec.revealed, ("published",) * count, np.ones(count), series, given, rows)


def nearest_outcome(factor: Factor, values: Mapping[str, Floats]) -> Factor:
    """A scenario file's outcome that lies nearest to the published values, which then replace its own."""
    known = {key: path for key, path in values.items() if key in factor.series}
    distance = sum(np.nansum((factor.series[key] - path) ** 2, axis=1) for key, path in known.items())
    row = [int(np.argmin(distance))]
    series = {key: paths[row] for key, paths in factor.series.items()}
    series |= {key: np.where(np.isnan(path), series[key], path) for key, path in known.items()}
    parent = None if factor.parent is None else factor.parent[row]
    return replace(
        factor, labels=(factor.labels[row[0]],), probability=np.ones(1), series=series, parent=parent
    )
