"""`regression`: a penalised regression's forecast, plus its own out-of-sample errors on past days."""

from collections.abc import Mapping
from typing import ClassVar, Protocol

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.series.times.periods import Flags
from windbid.uncertainty.forecaster import Draw, Forecaster, Sampler
from windbid.uncertainty.history import History
from windbid.uncertainty.methods import regressors
from windbid.uncertainty.methods.error_paths import Added, ByLevel, ErrorPaths, OneSided, Picks
from windbid.uncertainty.methods.features import features_of, parents_of
from windbid.uncertainty.methods.ridge import day_mean, running_mean
from windbid.uncertainty.spec import FactorSpec, Feature
from windbid.uncertainty.spikes import past_spikes

_FEWEST_DAYS = 7
_WARM_UP_DAYS = 3
_STALE_DAYS = 7
_STALE_SPREAD_DAYS = 31


class Regression(Forecaster):
    """Each series has its own fit. All take their errors from the same past days."""

    HISTORY_DAYS: ClassVar[int] = 400
    RESTORES_MEAN: ClassVar[bool] = True

    features: list[Feature] | None = None

    def samples(self, spec: FactorSpec) -> int:
        return 60 if spec.is_spread else self.SAMPLES

    def fit(self, history: History) -> Sampler:
        spec = history.spec
        fits = {key: self.fitted(history, key) for key in spec.series}
        days = history.whole_days([fit.errors for fit in fits.values()])
        if len(days) < _FEWEST_DAYS:
            raise history.too_little(f"fewer than {_FEWEST_DAYS} whole days to learn the errors from")
        paths = {key: fit.error_paths(days) for key, fit in fits.items()}

        def sample(draw: Draw) -> dict[str, Floats]:
            picks = Picks.draw(draw.rng, days[-1] - days, draw.count, exact=spec.restore_mean is not False)
            return {
                key: paths[key].around(fit.forecast(draw.given), picks) * fit.lit for key, fit in fits.items()
            }

        return sample

    def fitted(self, history: History, series: str) -> "Fit":
        """One series' model."""
        return SeriesFit(history, series, self.features or [])


class Fit(Protocol):
    """A series' point forecast, with the errors that the same model made out of sample on past days."""

    errors: Floats
    """Days × slots."""
    lit: Flags
    """The periods of the delivery day in which the series can be other than zero."""

    def forecast(self, given: Mapping[str, Floats]) -> Floats:
        """For the periods of the delivery day, under one outcome of the parent."""

    def error_paths(self, days: Indices) -> ErrorPaths:
        """How the errors of those days are put around a forecast."""


class SeriesFit:
    """One series' regression, walked forward over its history."""

    def __init__(self, history: History, series: str, features: list[Feature]) -> None:
        self._history, self._one = history, history.spec.series[series]
        self._limit = None if self._one.relative_to else history.setting.limits.get(series)
        self._values = history.with_delivery_day(history.measured(series), history.so_far(series))
        self._spikes = self._spikes_of(series)
        self._values = self._values - self._spikes
        self._design = design = self._designed(series)
        for feature in features_of(history, series, [*features, *(self._one.features or ())]):
            design.add(design.feature_penalty, *regressors.feature_regressors(feature, design.lag))
        self._parents = [_Parent(history, name) for name in parents_of(history)]
        design.add(design.feature_penalty, *(parent.past for parent in self._parents))

        change, coefficients = design.fit()
        self._parent_weights = coefficients[len(coefficients) - len(self._parents) :]
        self._change = history.on_delivery_day(change[-1])
        self._fitted = self._as_values(change, design.baseline, design.scale)
        self.errors = history.mended((self._values - self._fitted)[:-1])
        if not self._one.forecast:
            self.errors[np.flatnonzero(~np.isnan(self.errors).all(axis=1))[:_WARM_UP_DAYS]] = np.nan
        self.lit = ~history.dark_periods(series)

    def _spikes_of(self, series: str) -> Floats:
        """A price's spikes are kept out of the fit, and come back in the scenarios of their own days."""
        history, values = self._history, self._values
        if self._limit or (self._one.relative_to and OneSided.sign_of(values)):
            return np.zeros(values.shape)
        if self._one.forecast:
            values = values - history.with_delivery_day(history.past_forecast(series))
        return past_spikes(values)

    def _designed(self, series: str) -> regressors.Design:
        history, one, values = self._history, self._one, self._values
        if one.forecast:
            self._own = history.forecast(series)
            return regressors.forecast_design(
                values, history.with_delivery_day(history.past_forecast(series), self._own)
            )
        # Old errors still describe a forecast, but old prices say little about tomorrow.
        days = _STALE_SPREAD_DAYS if one.relative_to else _STALE_DAYS
        if np.isnan(values[-1 - days :]).all():
            raise history.too_little(f"nothing for the last {days} days of `{series}`")
        if one.relative_to:
            is_imbalance = history.spec.revealed == "settlement" and not OneSided.sign_of(values)
            design = regressors.imbalance_design if is_imbalance else regressors.spread_design
            return design(values, history.with_delivery_day(history.of(one.relative_to)))
        return regressors.level_design(values, history.weekdays)

    def _as_values(self, change: Floats, baseline: Floats, scale: Floats) -> Floats:
        change = scale * regressors.untamed(change)
        level = day_mean(change)
        values = baseline + level + self._design.shape_trust * (change - level)
        return values.clip(self._limit.lower, self._limit.upper) if self._limit else values

    def forecast(self, given: Mapping[str, Floats]) -> Floats:
        """For the periods of the delivery day, under one outcome of the parent."""
        design, change = self._design, self._change
        for parent, weight in zip(self._parents, self._parent_weights, strict=True):
            change = change + weight * parent.surprise(given[parent.name])
        baseline = self._own if self._one.forecast else self._history.on_delivery_day(design.baseline[-1])
        path: Floats = self._as_values(change[None], baseline, design.scale[-1])[0]
        return path

    def error_paths(self, days: Indices) -> ErrorPaths:
        slots, scale, errors = self._history.past.slots, self._design.scale, self.errors[days]
        values = self._history.mended((self._values + self._spikes)[:-1])[days]
        if self._limit:
            return ByLevel(self._fitted[days], errors, slots, self._limit, len(self.errors) - days)
        if self._one.relative_to and (sign := OneSided.sign_of(values)):
            return OneSided(values[:, slots], self._fitted[days][:, slots], sign)
        # Each day's errors are rescaled from the volatility of its own time to today's.
        scaled = (errors * scale[-1] / scale[days])[:, slots]
        return Added(scaled, self._spikes[days][:, slots], self._history.spec.keeps_spikes_apart)


class _Parent:
    """A series of the `given` factor as a regressor: how far it lies from what was expected.

    Each period sees only its own value, since that is all that an offer curve can depend on.
    """

    def __init__(self, history: History, name: str) -> None:
        self.name = name
        values = history.with_delivery_day(history.of(name))
        lag = regressors.lag_days(values)
        expected = history.forecasts_of(name)
        if expected is None:
            level = day_mean(running_mean(values, 14, lag))
            expected = level + np.nan_to_num(running_mean(values - level, 45, lag))
        scale = regressors.usual_size(values - expected, 30, lag)
        self.past = regressors.tamed((values - expected) / scale)
        self._expected, self._scale = history.on_delivery_day(expected[-1]), scale[-1]

    def surprise(self, path: Floats) -> Floats:
        return np.nan_to_num(regressors.tamed((path - self._expected) / self._scale))
