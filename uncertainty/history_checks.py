"""What `windbid check` looks for in a history, beyond what every fit warns of.

These findings change no scenario. Each names something that a fit would learn as if it were the weather.
"""

import datetime as dt
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.series.tables.column import Column
from windbid.series.tables.units import currencies_in
from windbid.series.times.spacing import row_lengths_s
from windbid.uncertainty import meter_faults
from windbid.uncertainty.history import History, Setting

_DAYS = 400
_FLAT_SHARE = 0.02
_FLAT_PEAK = 6
_RATED_SHARE = 0.9
_CHANGE_RATIO = 1.25
_FEWEST_WEEKS = 3
_MOST_SHIFT_HOURS = 3
# A shift must lower the error's spread by this share, which timing errors of a forecast do not.
_SHIFT_GAIN = 0.1
_STEADY_ROWS = 24


def history_findings(name: str, setting: Setting, currency: str | None) -> Iterator[str]:
    """Warnings about the history of one factor's series. `currency` is the case's, if it names one."""
    history, calendar = History(name, setting, _DAYS), setting.calendar
    for series, one in history.spec.series.items():
        if not one.has_history or calendar.day is None:
            continue
        column = one.source(one.column).read_past(setting.base, [], calendar.gate_utc)
        table, limit, dates = history.of(series), setting.limits.get(series), history.past.dates
        found = list(_resolution_changes(column, history.past.span.start_s, calendar.timezone))
        foreign = [code for code in currencies_in(column) if code not in {currency, *(one.rates or ())}]
        if foreign and currency and len(currency) == 3 and "scale" not in one.model_fields_set:
            found.append(f"is in {foreign[0]}, but the case's `currency` is {currency}; set `rates`")
        forecast = history.past_forecast(series) if one.forecast else None
        if limit is not None and limit.is_output and history.spec.chosen_method != "wind_speed":
            found += [*_flat_top(table, limit.upper, dates), *_capacity_change(table, forecast, dates)]
        elif (stuck := meter_faults.stuck(table, None) & (np.ptp(table, axis=1) == 0)[:, None]).any():
            found.append(f"repeats one value all day on {meter_faults.days_in_words(stuck, dates)}")
        if forecast is not None:
            found += _shift(table, forecast)
        yield from (f"uncertainty.{name}: `{column.name}` {text}" for text in found)


def _resolution_changes(column: Column, since_s: int, timezone: str) -> Iterator[str]:
    lengths_s = row_lengths_s(column.starts, 3600) if column.ends is None else column.ends - column.starts
    stretches = sorted(
        (run.start, int(length_s))
        for length_s in np.unique(lengths_s[lengths_s <= 3600])
        for run in meter_faults.runs(lengths_s == length_s, _STEADY_ROWS)
    )
    changes = [
        (a, row, b) for (_, a), (row, b) in pairwise(stretches) if a != b and column.starts[row] > since_s
    ]
    for before_s, row, after_s in changes[-3:]:
        day = pd.Timestamp(column.starts[row], unit="s", tz="UTC").tz_convert(timezone).date()
        yield (
            f"changes from rows of {before_s / 60:g} minutes to {after_s / 60:g} on {day}; if it is "
            "energy for each row and does not say so, set `unit`"
        )


def _flat_top(table: Floats, capacity_mw: float, dates: Sequence[dt.date]) -> Iterator[str]:
    """A level below the rated power at which the output sits far more often than just under it."""
    values = table[table > 0.1 * capacity_mw]
    bins, counts = np.unique(np.round(values / (0.0025 * capacity_mw)), return_counts=True)
    for peak in np.argsort(-counts)[:3]:
        level, below = bins[peak] * 0.0025 * capacity_mw, counts[max(peak - 12, 0) : max(peak - 2, 0)]
        is_frequent = counts[peak] >= max(_FLAT_SHARE * len(values), table.shape[1] / 2)
        if is_frequent and len(below) and counts[peak] >= _FLAT_PEAK * np.median(below):
            if level > _RATED_SHARE * capacity_mw:
                continue
            days = meter_faults.days_in_words(np.abs(table - level) <= 0.00125 * capacity_mw, dates, 2)
            yield (
                f"has a flat top at {level:.3g} MW in {counts[peak]} periods, on {days}; if that was a limit "
                "which no longer holds, name those periods in `skip`"
            )
            return


def _capacity_change(table: Floats, forecast: Floats | None, dates: Sequence[dt.date]) -> Iterator[str]:
    """A step between two steady levels: of each week's highest output, or of its ratio to the forecast.

    The seasons move a solar farm's highest output too, but not in one step.
    """
    days = np.arange(len(table) % 7, len(table)).reshape(-1, 7)
    days = days[np.isnan(table[days]).mean(axis=(1, 2)) < 0.5]
    measures = {"highest output": np.nanmax(table[days], axis=(1, 2), initial=0)}
    if forecast is not None:
        sums = [
            np.nansum((one + 0 * other)[days], axis=(1, 2))
            for one, other in ((table, forecast), (forecast, table))
        ]
        measures["ratio to its forecast"] = sums[0] / np.where(sums[1] > 0, sums[1], np.nan)
    for what, weekly in measures.items():
        steps = []
        for week in range(_FEWEST_WEEKS, len(weekly) - _FEWEST_WEEKS + 1):
            sides = weekly[max(week - 8, 0) : week], weekly[week : week + 8]
            before, after = (float(np.median(side)) for side in sides)
            scatter = [np.abs(side / (np.median(side) or np.nan) - 1) for side in sides]
            is_steady = all(np.quantile(one, 0.7) < 0.07 for one in scatter)
            if is_steady and max(before, after) > _CHANGE_RATIO * min(before, after):
                steps.append((float(np.concatenate(scatter).mean()), week, before, after))
        if steps:
            _, week, before, after = min(steps)
            yield (
                f"seems to change its capacity around {dates[days[week, 0]]}: its {what} goes from "
                f"{before:.3g} to {after:.3g}. Leave out the earlier days with `skip` or `history_days`"
            )
            return


def _shift(table: Floats, forecast: Floats) -> Iterator[str]:
    """A wrong time zone, or period ends that are read as starts."""
    slots = table.shape[1]
    most = _MOST_SHIFT_HOURS * slots // 24
    measured, expected = table.ravel()[most:-most], forecast.ravel()
    moved = {lag: expected[most - lag : len(expected) - most - lag] for lag in range(-most, most + 1)}
    known = ~np.isnan(measured + sum(moved.values()))
    if known.sum() < 7 * slots:
        return
    spread = {lag: float(np.std((measured - values)[known])) for lag, values in moved.items()}
    best = min(spread, key=lambda lag: (spread[lag], abs(lag)))
    if spread[best] < (1 - _SHIFT_GAIN) * spread[0]:
        yield (
            f"seems to run {abs(best) * 1440 // slots} minutes {'behind' if best > 0 else 'ahead of'} its "
            f"forecast: moved by that, it misses by {1 - spread[best] / spread[0]:.0%} less. Check "
            "`timezone` and `stamped`"
        )
