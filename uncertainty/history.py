"""What was known at the gate. Every method gets its data here, so none can see more."""

import datetime as dt
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.errors import Fault, InputError, MissingDataError
from windbid.series.source import SeriesSource, day_values
from windbid.series.tables.table import fold, listing
from windbid.series.times.calendar import Calendar
from windbid.series.times.past_days import PastDays, past_days
from windbid.series.times.periods import Flags, to_periods
from windbid.series.times.public_holidays import weekdays
from windbid.uncertainty import meter_faults
from windbid.uncertainty.bounds import refuse_wrong_unit
from windbid.uncertainty.factor import Limit
from windbid.uncertainty.published import day_so_far, newest_forecast, update_sources
from windbid.uncertainty.skips import skipped_periods, with_holes_filled
from windbid.uncertainty.spec import FactorSpec, SeriesSpec

_FRESH_DAYS = 3
_DARK_DAYS = 14
_DARK_SHARE = 1e-3
_MOST_LEVEL_RATIO = 3


@dataclass(frozen=True)
class Timing:
    """What the day's auctions mean for its series."""

    auctioned: Collection[str] | None = None
    """The auctions' prices, of which the whole day before delivery is published at the gate."""
    published: Mapping[str, Floats] = field(default_factory=dict)
    """The delivery day's prices, of the auctions that have closed."""
    hours: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """The clock times that a price exists for, if not all day."""
    optional: Collection[str] = ()
    """Other auctions' factors, which are made only if something needs them."""


@dataclass(frozen=True)
class Setting:
    """What the factors of one case share."""

    specs: Mapping[str, FactorSpec]
    calendar: Calendar
    base: Path
    limits: Mapping[str, Limit]
    notes: list[str]
    timing: Timing = Timing()

    def __post_init__(self) -> None:
        # Only here is it known which series feed an asset, and so are power rather than prices.
        specs = {
            name: spec.model_copy(
                update={
                    "series": {k: s.as_physical() if k in self.limits else s for k, s in spec.series.items()}
                }
            )
            for name, spec in self.specs.items()
        }
        object.__setattr__(self, "specs", specs)

    def is_auctioned(self, series: str) -> bool:
        """Whether all of the day before delivery is published at the gate, as an auction's prices are."""
        if self.timing.auctioned is not None:
            return series in self.timing.auctioned
        # Among several prices the auction's cannot be told, and the others must not be read past the gate.
        prices = [
            key
            for spec in self.specs.values()
            for key, one in spec.series.items()
            if spec.revealed == "day_ahead" and key not in self.limits and not one.relative_to
        ]
        return prices == [series]


class History:
    """One factor's series on past days, as far as they were known at the gate.

    A *table* has a row for each past day, oldest first, and a column for each *slot*: a period of an ordinary
    24-hour day. What was not known, or is skipped, is NaN.
    """

    def __init__(self, name: str, setting: Setting, usual_days: int) -> None:
        self.name, self.setting = name, setting
        self.spec = setting.specs[name]
        self._count = self.spec.history_days or usual_days
        self._filled: dict[tuple[str, str], Flags] = {}
        self._coverage: dict[tuple[str, str], str] = {}
        self._holes: dict[str, Flags] = {}
        self._faulty_until_gate: set[str] = set()

    @property
    def day(self) -> dt.date:
        """The delivery day."""
        return self._needs_day()

    def _needs_day(self) -> dt.date:
        if self.setting.calendar.day is None:
            message = (
                f"the method `{self.spec.chosen_method}` reads dated files, so `[delivery]` needs `day` and "
                "`timezone` in place of `periods`"
            )
            raise InputError(Fault(f"uncertainty.{self.name}", message))
        return self.setting.calendar.day

    @cached_property
    def past(self) -> PastDays:
        """The dates of the tables' rows, and the slot of each period of the delivery day."""
        calendar = self.setting.calendar
        return past_days(self.day, calendar.timezone, calendar.period_minutes, self._count)

    @cached_property
    def weekdays(self) -> Indices:
        """For each past day and the delivery day, from 0 for Monday. A public holiday counts as a Sunday."""
        return np.array(weekdays([*self.past.dates, self.day], self.setting.calendar.country))

    def measured(self, series: str) -> Floats:
        """The series' table, or with `relative_to` that of its differences from the other series."""
        values = self._measured(self.spec, series)
        base = self.spec.series[series].relative_to
        if base is None:
            return values
        owner = self._owner(base)
        if owner is None or not owner.series[base].has_history or owner.chosen_method == "wind_speed":
            message = f"`{base}` has no history column of its own to take the differences from"
            raise InputError(Fault(f"uncertainty.{self.name}.series.{series}.relative_to", message))
        spread = values - self._measured(owner, base)
        return spread * self._traded_slots(series) if series in self.setting.timing.hours else spread

    def so_far(self, series: str) -> Floats | None:
        """Like `measured`, for the periods of the delivery day that are over at the gate."""
        one, setting = self.spec.series[series], self.setting
        if setting.calendar.gate_days_later < 0 or one.relative_to or setting.is_auctioned(series):
            return None
        source, calendar = one.source(one.column), setting.calendar
        values = day_so_far(source, calendar, setting.base, setting.notes, calendar.gate_utc)
        known = values[~np.isnan(values)]
        if series in self._faulty_until_gate and len(known) and np.ptp(known) == 0:
            return None
        return np.where(self._skipped(one)[-calendar.periods :], np.nan, values)

    def mended(self, table: Floats) -> Floats:
        """The table with its skipped periods taken from similar days, so that their own days are whole."""
        return with_holes_filled(table, np.any(list(self._holes.values()), axis=0)) if self._holes else table

    def without_meter_faults(self, series: str, table: Floats, forecast: Floats | None) -> Floats:
        """An output's table without what is stuck, or zero for days against the table of its forecast."""
        name, dates = self._column_name(series), self.past.dates
        faults = {"repeats one value": meter_faults.stuck(table, forecast)}
        if forecast is not None:
            faults["is zero against its forecast"] = meter_faults.dead(table, forecast)
        for what, found in faults.items():
            if not found.any():
                continue
            days = meter_faults.days_in_words(found, dates)
            text = f"`{name}` {what} on {days}, which is left out of the fit"
            if found.ravel()[np.flatnonzero(~np.isnan(table))[-1]]:
                self._faulty_until_gate.add(series)
                text += ". It still did at the gate: if the plant is out of service, set its `available_mw`"
            self.note(text)
            self._holes[f"{series} {what}"] = found
            table = np.where(found, np.nan, table)
        if forecast is not None and (found := meter_faults.looks_curtailed(table, forecast)).any():
            self.note(
                f"`{name}` is zero in {found.sum()} periods with a high forecast, on "
                f"{meter_faults.days_in_words(found, dates, 2)}. If that was curtailment or an outage, "
                "name those periods in `skip`, or they are learnt as weather"
            )
        return table

    def _column_name(self, series: str) -> str:
        return (self._owner(series) or self.spec).series[series].column or series

    def _skipped(self, one: SeriesSpec) -> Flags:
        setting = self.setting
        source, span = one.source(one.column), self.past.span
        return skipped_periods(one.skip, source, setting.base, span, setting.calendar.timezone)

    def _screened(self, one: SeriesSpec, series: str, table: Floats) -> Floats:
        """An output's table without its meter's faults, and with warnings of what only the user can judge."""
        name, limit = self._column_name(series), self.setting.limits[series]
        forecast = self._past_forecast(one, limit) if one.forecast else None
        table = self.without_meter_faults(series, table, forecast)
        if forecast is None and not one.weather and (zeros := meter_faults.long_zeros(table)).any():
            days = meter_faults.days_in_words(zeros, self.past.dates)
            self.note(f"`{name}` is zero on {days}; if that was an outage or a dead meter, name it in `skip`")
        if forecast is not None and (both := ~np.isnan(table + forecast)).sum() > 3 * table.shape[1]:
            means = table[both].mean(), forecast[both].mean()
            if max(means) > _MOST_LEVEL_RATIO * min(means) > 0:
                self.note(
                    f"`{name}` averages {means[0]:.3g} MW, but its forecast {means[1]:.3g}; "
                    "are they in one unit?"
                )
        return table

    def _traded_slots(self, series: str) -> Flags:
        minutes = self.setting.calendar.period_minutes
        return Calendar(1440 // minutes, minutes).between(*self.setting.timing.hours[series])

    def of(self, series: str) -> Floats:
        """The table of any factor's series that has a history, never as a difference."""
        return self._measured(self._owner(series) or self.spec, series)

    def forecasts_of(self, series: str) -> Floats | None:
        """Any factor's series' `forecast`, or else its middle quantile, up to and with the delivery day."""
        one = (self._owner(series) or self.spec).series[series]
        if one.forecast:
            return self.with_delivery_day(self._past_forecast(one, None), self._newest(one))
        if not one.quantiles:
            return None
        columns = quantile_columns(one, self.setting.base)
        return self.known_ahead(one.source(columns[min(columns, key=lambda q: abs(q - 0.5))], forecast=True))

    def known_ahead(self, source: SeriesSource) -> Floats:
        """A column that is published before the day it describes, up to and with the delivery day."""
        past = self._by_day(source, self.past.span.end_s, None)
        setting = self.setting
        return self.with_delivery_day(past, day_values(source, setting.calendar, setting.base, setting.notes))

    def with_delivery_day(self, table: Floats, by_period: Floats | None = None) -> Floats:
        """The table with one more row, which holds those values or is unknown."""
        row = np.full(table.shape[1], np.nan)
        if by_period is not None:
            row[self.past.slots] = by_period
        return np.vstack([table, row])

    def dark_periods(self, series: str) -> Flags:
        """Where an output has been nil on all recent days and is not forecast: the night, for solar."""
        one, limit = self.spec.series[series], self._limit(self.spec, series)
        if limit is None or limit.lower != 0 or one.relative_to:
            return np.zeros(len(self.past.slots), dtype=bool)
        recent = self.measured(series)[-_DARK_DAYS:]
        known, highest = (~np.isnan(recent)).sum(axis=0), np.nan_to_num(recent).max(axis=0)
        # Zero output all day is an outage and not the night, so then a threshold of −1 marks no slot.
        nil = _DARK_SHARE * highest.max() or -1
        dark: Flags = ((highest <= nil) & (known >= min(_DARK_DAYS // 3, len(recent))))[self.past.slots]
        if one.forecast and dark.any():
            dark &= self.forecast(series) <= nil
        return dark

    def past_forecast(self, series: str, column: str | None = None) -> Floats:
        """The table of the series' `forecast`, or of another column, as of each day's own gate."""
        one = self.spec.series[series]
        if column is None:
            return self._past_forecast(one, self._limit(self.spec, series))
        return self._by_day(
            one.source(column, forecast=True), self.past.span.end_s, self._limit(self.spec, series)
        )

    def _past_forecast(self, one: SeriesSpec, limit: Limit | None) -> Floats:
        """As it stood at this time on each past day, so that its errors are those of today's."""
        table = self._by_day(one.source(one.forecast, forecast=True), self.past.span.end_s, limit)
        for source in update_sources(one, self.setting.calendar):
            update = self._by_day(source, self.past.span.end_s, limit)
            table = np.where(np.isnan(update), table, update)
        return table

    def _newest(self, one: SeriesSpec) -> Floats:
        return newest_forecast(one, self.setting.calendar, self.setting.base, self.setting.notes)

    def forecast(self, series: str, column: str | None = None) -> Floats:
        """The series' newest `forecast` at the gate, or another column, by period of the delivery day."""
        one, setting = self.spec.series[series], self.setting
        source = one.source(column or one.forecast, forecast=True)
        self._needs_day()
        values = (
            day_values(source, setting.calendar, setting.base, setting.notes) if column else self._newest(one)
        )
        if (limit := self._limit(self.spec, series)) and values.max() > limit.upper:
            # One windy day may lie a little above capacity, so the unit is judged with the days before it.
            far_above = values.max() > 2 * limit.upper
            judged = values if far_above else np.append(self.past_forecast(series, column), values)
            refuse_wrong_unit(judged, limit, source.label, str(source.column))
        return values

    def errors(self, series: str) -> Floats:
        """What the forecast missed by; without a forecast, the values themselves."""
        measured = self.measured(series)
        return measured - self.past_forecast(series) if self.spec.series[series].forecast else measured

    def on_delivery_day(self, by_slot: Floats) -> Floats:
        """Rows of slots as rows of the delivery day's periods, which may span 23 or 25 hours."""
        return by_slot[..., self.past.slots]

    def whole_days(self, tables: Iterable[Floats], most: int | None = None) -> Indices:
        """The rows that are complete in all the tables: the latest `most` of them, oldest first.

        Days that are left out get a warning. Raises MissingDataError if none is complete.
        """
        whole = ~np.any([np.isnan(table).any(axis=1) for table in tables], axis=0)
        days = np.flatnonzero(whole)[-most if most else 0 :]
        if not len(days):
            raise self.too_little("no whole day")
        # Days that are skipped, or that a meter's fault spoils, need no second warning.
        is_explained = whole | np.any([holes.any(axis=1) for holes in self._holes.values()], axis=0)
        broken = [str(self.past.dates[day]) for day in range(days[0], days[-1]) if not is_explained[day]]
        if broken:
            self.note(f"{len(broken)} past days left out for long gaps: {listing(broken[::-1], 3)}")
        if self.age_days(days[-1]) > _FRESH_DAYS:
            self.note(f"the latest whole day of history is {self.past.dates[days[-1]]}")
        self.note_filled(days)
        return days

    def age_days(self, day: int) -> int:
        """How many days before the delivery day a table's row lies."""
        return len(self.past.dates) - int(day)

    def note_filled(self, days: Indices | slice) -> None:
        """Warn of the short gaps that were interpolated in those rows."""
        if counts := [
            f"{n} in `{name}`" for (_, name), filled in self._filled.items() if (n := filled[days].sum())
        ]:
            self.note(f"periods filled by interpolation in short gaps: {', '.join(counts[:4])}")

    def note(self, text: str) -> None:
        """Add a warning, which the result shows under the factor's name."""
        if (note := f"uncertainty.{self.name}: {text}") not in self.setting.notes:
            self.setting.notes.append(note)

    def too_little(self, what: str) -> MissingDataError:
        """The error for a history that has `what`, such as "no whole day". A backtest skips the day."""
        coverage = "; ".join(list(self._coverage.values())[:3])
        message = f"the history has {what} in the {len(self.past.dates)} days before {self.day} ({coverage})"
        return MissingDataError(Fault(f"uncertainty.{self.name}", message))

    def _owner(self, series: str) -> FactorSpec | None:
        return next((spec for spec in self.setting.specs.values() if series in spec.series), None)

    def _limit(self, spec: FactorSpec, series: str) -> Limit | None:
        # A wind speed is not bounded by the farm's capacity.
        return None if spec.chosen_method == "wind_speed" else self.setting.limits.get(series)

    def _measured(self, spec: FactorSpec, series: str) -> Floats:
        one, calendar = spec.series[series], self.setting.calendar
        self._needs_day()
        until = one.known_until or ("midnight" if self.setting.is_auctioned(series) else "gate")
        known_until = calendar.instant_utc(dt.time()) if until == "midnight" else calendar.gate_utc
        source, limit = one.source(one.column), self._limit(spec, series)
        table = self._by_day(source, int(known_until.timestamp()), limit, is_forecast=False)
        if one.skip:
            self._holes[series] = holes = self._skipped(one)[self.past.periods]
            table = np.where(holes, np.nan, table)
        if limit is not None and limit.is_output:
            table = self._screened(one, series, table)
        if series in self.setting.timing.hours:
            # Outside its hours an auction has no price, and its first or last one holds the place.
            traded = np.flatnonzero(self._traded_slots(series))
            table = table[:, np.arange(table.shape[1]).clip(traded[0], traded[-1])]
        return table

    def _by_day(
        self, source: SeriesSource, known_until_s: int, limit: Limit | None, *, is_forecast: bool = True
    ) -> Floats:
        """A forecast's rows count as they stood at each day's own gate, and others as at today's."""
        setting, gate = self.setting, self.setting.calendar.gate_utc
        as_of = setting.calendar.on_each_day(gate) if is_forecast else None
        column = source.read_past(setting.base, setting.notes, gate, as_of)
        values, filled = to_periods(column, self.past.span, known_until_s, source.max_gap_hours)
        values *= source.scale
        refuse_wrong_unit(values, limit, source.label, column.name)
        if limit and 0 < np.nanmax(values, initial=0) <= 1.01 < limit.upper / 2 < np.inf:
            self.note(
                f"`{column.name}` never exceeds 1, with `{limit.key}` = {limit.upper:g}; if it is a share of "
                f"capacity, set `scale` = {limit.upper:g}"
            )
        self._filled[source.label, column.name] = filled[self.past.periods]
        self._coverage[source.label, column.name] = f"{source.label}, `{column.name}`: {column.coverage}"
        return values[self.past.periods]


def quantile_columns(one: SeriesSpec, base: Path) -> dict[float, str]:
    """The columns that fit the series' `quantiles` pattern, by rising level between 0 and 1."""
    source = one.source(None, forecast=True)
    names = source.column_names(base)
    pattern = re.compile(r"(\d*[.,]?\d+) ?%?".join(map(re.escape, fold(one.quantiles or "").split("*"))))
    found = {name: float(m[1].replace(",", ".")) for name in names if (m := pattern.fullmatch(fold(name)))}
    per_one = 100 if max(found.values(), default=0) > 1 else 1
    levels = {level / per_one: name for name, level in found.items()}
    if len(levels) < max(len(found), 2) or not all(0 <= level <= 1 for level in levels):
        message = (
            f'`quantiles` = "{one.quantiles}" must fit two or more columns, each with its own level in '
            f"percent or as a share in place of `*`. It fits {listing(list(found)) or 'none'} "
            f"among {listing(names)}"
        )
        raise InputError(Fault(source.label, message))
    return dict(sorted(levels.items()))
