"""The `[uncertainty.NAME]` tables of a case file."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    ConfigDict,
    Discriminator,
    Field,
    PrivateAttr,
    Tag,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_core import InitErrorDetails

from windbid.errors import suggestion
from windbid.schema import Strict
from windbid.series.source import Files, Rates, SeriesSource, Unit
from windbid.series.tables.options import ReadOptions
from windbid.series.times.calendar import DayTime
from windbid.uncertainty.forecaster import Forecaster, built_in_forecasters, forecaster_for
from windbid.uncertainty.skips import Skip, as_ranges, rules_of

MAX_SAMPLES = 15_000

ErrorShare = Annotated[float, Field(ge=0, le=10)]
Feature = Annotated[
    Annotated[str, Tag("<name>")] | Annotated[SeriesSource, Tag("<column>")],
    Discriminator(lambda value: "<column>" if isinstance(value, dict | SeriesSource) else "<name>"),
]
"""The name of a series or of a column, or a column of any file."""

_SHARED_KEYS = {"revealed", "given", "keep", "restore_mean"}
_FILE_KEYS = _SHARED_KEYS | {"file", "decimal"}
_GENERATED_KEYS = _SHARED_KEYS | {"method", "samples", "seed", "series", "history_days"}
_METHOD_SERIES_KEYS = ("error_share", "power_curve_file", "capacity_mw", "features")
# Checkpoints are keyed by the case's document, in which these options have always stood in this order.
_FIRST_OPTIONS = (
    "order",
    "seasonal_order",
    "error_share",
    "truncate_sigmas",
    "intervals",
    "correlation",
    "autocorrelation",
    "power_curve_file",
    "capacity_mw",
)


class Update(Strict):
    """A later forecast, in another column of the forecast's file."""

    column: str
    published: str

    @field_validator("published")
    @classmethod
    def _is_a_time(cls, text: str) -> str:
        DayTime.parse(text)
        return text


class Weather(ReadOptions):
    """The columns of a weather forecast. Each is a name, or a table with a `file` of its own."""

    u: Feature | None = None
    v: Feature | None = None
    speed: Feature | None = None
    direction: Feature | None = None
    """In degrees."""
    irradiance: Feature | None = None
    more: list[Feature] = Field(default_factory=list)
    file: Files = None
    """Where the named columns are, if not beside the series' own."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        has_wind = self.u is not None or self.speed is not None
        if (self.u is None) != (self.v is None) or not (has_wind or self.irradiance is not None):
            raise ValueError(
                "needs `u` and `v`, or `speed` (with `direction`, if there is one), or `irradiance`"
            )
        if self.u is not None and (self.speed is not None or self.direction is not None):
            raise ValueError("takes `u` and `v`, or `speed` and `direction`; put the other pair in `more`")
        if self.direction is not None and self.speed is None:
            raise ValueError("has a `direction`, but no `speed`")
        return self


class SeriesSpec(ReadOptions):
    """One series of a generated factor."""

    file: Files = None
    column: str | None = None
    """What was measured or cleared."""
    scale: float = 1.0
    forecast: str | None = None
    quantiles: str | None = None
    """A pattern for the quantile columns, with `*` in place of the level."""
    forecast_file: Files = None
    """Where `forecast` and `quantiles` are, if not in `file`."""
    relative_to: str | None = None
    known_until: Literal["gate", "midnight"] | None = None
    """How much of the day before delivery has been published at the gate."""
    max_gap_hours: float = Field(default=3, ge=0, le=24)
    low: float | None = None
    high: float | None = None
    error_share: ErrorShare | None = None
    power_curve_file: str | None = None
    capacity_mw: float | None = Field(default=None, gt=0)
    features: list[Feature] | None = None
    updates: list[Update] | None = None
    skip: Skip = None
    """`{ COLUMN = VALUE }`, or a list of those or of `{ from, to }`: periods that are not learnt from."""
    unit: Unit | None = None
    rates: Rates | None = None
    weather: Weather | None = None

    _is_physical: bool = PrivateAttr(default=False)

    def as_physical(self) -> Self:
        """As a series of power or wind speed, whose columns are converted from the units that they state."""
        series = self.model_copy()
        series._is_physical = True
        return series

    @property
    def has_history(self) -> bool:
        """With only a forecast named, the file is not taken to hold measurements."""
        only_forecasts = (self.forecast or self.quantiles) and self.forecast_file is None
        return self.file is not None and (self.column is not None or not only_forecasts)

    def source(self, column: str | None, *, forecast: bool = False) -> SeriesSource:
        """One of its columns, with its reading options. With `forecast`, in the file of the forecasts."""
        file = self.forecast_file if forecast and self.forecast_file is not None else self.file
        shared = {*ReadOptions.model_fields, "scale", "max_gap_hours", "unit", "rates"}
        if self.forecast_file is not None and not forecast:
            shared.remove("issued")
        options = {key: getattr(self, key) for key in shared & self.model_fields_set}
        source = SeriesSource.model_construct(file=file, column=column, **options)
        # A forecast may be in MW beside a meter in kWh, so a unit that it states goes before `unit`.
        follows_file = forecast if self.unit else self._is_physical
        return source.in_stated_unit() if follows_file else source


class FactorSpec(Strict):
    """Series that move together: a scenario file, or a method and what it draws from.

    Keys beyond these fields are the options of the method's forecaster, which checks them.
    """

    model_config = ConfigDict(extra="allow")

    revealed: str
    """`day_ahead`, `delivery`, `settlement` or an auction's name."""
    given: str | None = None
    file: Files = None
    decimal: Literal[".", ","] | None = None
    method: str | None = None
    series: dict[str, SeriesSpec] = Field(default_factory=dict)
    samples: int | None = Field(default=None, ge=1)
    keep: int | None = Field(default=None, ge=1)
    restore_mean: bool | None = None
    seed: int = Field(default=0, ge=0)
    history_days: int | None = Field(default=None, ge=1, le=20_000)

    @property
    def methods(self) -> tuple[str, ...]:
        """`method`; or else the default, followed by what stands in for it where history is short."""
        if self.method:
            return (self.method,)
        series = self.series.values()
        if any(one.weather for one in series):
            return ("weather",)
        if self.options.get("features") or any(one.features for one in series):
            return ("regression",)
        if all(one.file is None and one.forecast_file is None for one in series):
            return ("uniform",)
        has_history = all(one.has_history for one in series)
        if has_history and (self.options.get("order") or self.options.get("seasonal_order")):
            return ("arima",)
        if all(one.quantiles for one in series):
            has_errors = has_history and all(one.forecast for one in series)
            return ("regression", "quantiles") if has_errors else ("quantiles",)
        if not has_history:
            return ("normal",)
        days = "forecast_errors" if any(one.forecast for one in series) else "past_days"
        # An imbalance price forecast apart from the day-ahead price would differ from it for no reason.
        is_apart = self.given is None and not any(one.relative_to or one.forecast for one in series)
        return (days,) if self.revealed == "settlement" and is_apart else ("regression", days)

    @property
    def chosen_method(self) -> str:
        """`method`, or the default that is tried first."""
        return self.methods[0]

    @property
    def options(self) -> dict[str, Any]:
        """The keys that belong to the method's forecaster."""
        return self.model_extra or {}

    @property
    def forecaster(self) -> Forecaster:
        """The chosen method, with its options."""
        return self.forecaster_of(self.chosen_method)

    def forecaster_of(self, method: str) -> Forecaster:
        """That method, with those of the factor's options that it has."""
        kind = forecaster_for(method)
        given = {key: value for key, value in self.options.items() if value is not None}
        return kind.model_validate({key: given[key] for key in given if key in kind.model_fields})

    @property
    def stands_alone(self) -> bool:
        """It can be made while another factor's table is faulty."""
        borrows = any(
            one.features or (one.relative_to or key) not in self.series for key, one in self.series.items()
        )
        return self.given is None and not borrows and not self.options.get("features")

    @property
    def is_spread(self) -> bool:
        """Imbalance and intraday prices, whose rare spikes decide their mean."""
        return self.revealed == "settlement" or any(one.relative_to for one in self.series.values())

    @property
    def keeps_spikes_apart(self) -> bool:
        """Whether a spike stays in its own scenario and moves no other.

        A curve depends on an auction's price, so its likely scenarios must lie where the price is likely to.
        Elsewhere only the mean counts, and it must be the forecast: at settlement, where one scenario stands
        for all, and with `restore_mean = true`, which is set for an auction that is bid as a quantity.
        """
        return self.revealed == "day_ahead" and self.keep != 1 and not self.restore_mean and self.file is None

    @property
    def restores_mean(self) -> bool:
        """`restore_mean`, or its default for this factor."""
        if self.restore_mean is not None or self.file is not None:
            return bool(self.restore_mean)
        return self.forecaster.RESTORES_MEAN or (self.method is None and self.is_spread)

    @property
    def is_random(self) -> bool:
        """Whether its scenarios depend on the seed."""
        return self.file is None and self.forecaster.IS_RANDOM

    @property
    def draws_under_each_parent(self) -> bool:
        """Past days are the same under every parent. So is a factor that has one only by `relative_to`."""
        return self.given is not None and self.is_random

    @property
    def sample_count(self) -> int:
        """`samples`, or the method's default, which is at least `keep`."""
        return self.samples or max(self.forecaster.samples(self), min(self.keep or 0, MAX_SAMPLES))

    @field_validator("method")
    @classmethod
    def _known(cls, method: str | None) -> str | None:
        if method is not None and (taken := forecaster_for(method).model_fields.keys() & cls.model_fields):
            raise ValueError(f"its forecaster has an option `{min(taken)}`, a key of every factor; rename it")
        return method

    @field_validator("samples")
    @classmethod
    def _few_enough(cls, samples: int | None) -> int | None:
        if samples is not None and samples > MAX_SAMPLES:
            raise ValueError(
                f"is above the limit of {MAX_SAMPLES:,} samples; a few hundred are usually enough"
            )
        return samples

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_options()
        problems = list(self._file_problems() if self.file is not None else self._method_problems())
        if self.restore_mean and self.keep is None:
            problems.append("`restore_mean` needs `keep`")
        if problems:
            raise ValueError("; ".join(problems))
        return self

    def _check_options(self) -> None:
        """Refuse keys that no method has, and store the others as the forecaster reads them."""
        own = forecaster_for(self.chosen_method).model_fields if self.file is None else {}
        foreign = [key for key in self.options if key not in own]
        defaults = _built_in_defaults() if foreign else {}
        if unknown := [key for key in foreign if key not in defaults]:
            known = {*FactorSpec.model_fields, *own, *defaults}
            raise ValidationError.from_exception_data("factor", [_unknown(key, known) for key in unknown])
        options = self.options | {key: defaults[key] for key in foreign if self.options[key] == defaults[key]}
        if self.file is None:
            options |= self.forecaster.model_dump(exclude_unset=True, warnings=False)
        ordered = {key: options[key] for key in (*_FIRST_OPTIONS, *options) if key in options}
        object.__setattr__(self, "__pydantic_extra__", ordered)

    def _unused(self, used: set[str]) -> list[str]:
        # Defaults are let through so that a dumped case loads again.
        given = sorted(self.model_fields_set - used - {"file"})
        fields = FactorSpec.model_fields
        defaults = {key: field.get_default(call_default_factory=True) for key, field in fields.items()}
        if self.options.keys() - used:
            defaults |= _built_in_defaults()
        return [key for key in given if getattr(self, key) != defaults[key]]

    def _file_problems(self) -> Iterator[str]:
        for key in self._unused(_FILE_KEYS):
            yield f"`{key}` does not apply to a scenario `file`; history files go under `series`"

    def _method_problems(self) -> Iterator[str]:
        if not self.series:
            yield "needs a scenario `file`, or `series` to generate scenarios from"
            return
        method, forecaster = self.chosen_method, self.forecaster
        for key in self._unused(_GENERATED_KEYS | type(forecaster).model_fields.keys()):
            yield f"`{key}` does not apply to the {'' if self.method else 'default '}method `{method}`"
        if self.keep is not None and self.keep > self.sample_count:
            yield f"`keep` = {self.keep} is more than `samples` = {self.sample_count}"
        yield from forecaster.problems(self)
        for name, one in self.series.items():
            for problem in self._series_problems(one, forecaster):
                yield f"`series.{name}` {problem}"

    def _series_problems(self, one: SeriesSpec, forecaster: Forecaster) -> Iterator[str]:
        method = self.chosen_method
        for key in _METHOD_SERIES_KEYS:
            if getattr(one, key) is not None and key not in type(forecaster).model_fields:
                yield f"has `{key}`, which does not apply to the method `{method}`"
        if one.low is not None and one.high is not None and one.low > one.high:
            yield f"has `low` = {one.low:g} above `high` = {one.high:g}"
        if one.relative_to and (one.forecast or one.quantiles):
            yield "cannot be `relative_to` another and have a forecast of its own"
        if one.skip and not one.has_history:
            yield "has `skip`, but no `column` of history to skip in"
        if one.unit and one.rates:
            yield "has both `unit`, which is for power, and `rates`, which is for prices"
        if one.weather and not forecaster.USES_WEATHER:
            yield f"has `weather`, which does not apply to the method `{method}`"
        if one.updates and not one.forecast:
            yield "has `updates`, but no `forecast` for them to update"
        if one.quantiles is not None and one.quantiles.count("*") != 1:
            yield f'has `quantiles` = "{one.quantiles}"; it needs one `*` where the level stands'
        if one.file is None and (
            one.column or (one.forecast_file is None and (one.forecast or one.quantiles))
        ):
            yield "names a column but no `file`"
        else:
            yield from forecaster.series_problems(one, method)


def skip_overrides(
    specs: Mapping[str, FactorSpec], series: str, starts: Iterable[dt.datetime], period_minutes: int
) -> dict[str, Any]:
    """Overrides for `load_case` that add periods to a series' `skip`, beside those that the case names.

    `starts` are the periods' starts, with a time zone: those in which the plant was curtailed, for example.
    There are no overrides if there are no periods, or if the series has no history.
    """
    ranges = as_ranges(starts, period_minutes)
    return {
        f"uncertainty.{name}.series.{series}.skip": [*rules_of(one.skip), *ranges]
        for name, spec in specs.items()
        if ranges and (one := spec.series.get(series)) and one.has_history
    }


def _built_in_defaults() -> dict[str, Any]:
    fields = [field for kind in built_in_forecasters() for field in kind.model_fields.items()]
    return {key: field.get_default(call_default_factory=True) for key, field in fields}


def _unknown(key: str, known: set[str]) -> InitErrorDetails:
    error = ValueError(f"unknown key; {suggestion(key, known)}")
    return InitErrorDetails(type="value_error", loc=(key,), input={}, ctx={"error": error})
