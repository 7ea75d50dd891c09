"""`arima` and `wind_speed`: paths simulated on from the last known hour."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from windbid.arrays import Floats
from windbid.errors import Fault, InputError
from windbid.uncertainty.forecaster import Draw, Forecaster, Sampler
from windbid.uncertainty.history import History
from windbid.uncertainty.methods.copula import Copula, correlation_matrix
from windbid.uncertainty.methods.sarima import DAY_HOURS, Sarima
from windbid.uncertainty.power_curve import farm_curve
from windbid.uncertainty.spec import SeriesSpec

_FEWEST_DAYS = 7
_STALE_DAYS = 7

Order = Annotated[list[Annotated[int, Field(ge=0, le=6)]], Field(min_length=3, max_length=3)]
Simulator = Callable[[np.random.Generator, int], dict[str, Floats]]


class Arima(Forecaster):
    """A seasonal ARIMA of each series, or of its forecast's errors, with correlated shocks."""

    order: Order | None = None
    seasonal_order: Order | None = None

    def fit(self, history: History) -> Sampler:
        tables, centres = _tables_and_centres(history)
        simulate = _simulator(history, tables, self.order, self.seasonal_order or (1, 0, 0))
        lit = {key: ~history.dark_periods(key) for key in tables}

        def sample(draw: Draw) -> dict[str, Floats]:
            paths = simulate(draw.rng, draw.count)
            return {key: np.where(lit[key], centres[key] + paths[key], 0.0) for key in paths}

        return sample


class WindSpeed(Arima):
    """Speeds are skewed and never negative, so the ARMA is of their normal scores."""

    HISTORY_DAYS: ClassVar[int] = 56

    power_curve_file: str | None = None
    capacity_mw: float | None = Field(default=None, gt=0)

    def series_problems(self, series: SeriesSpec, method: str) -> Iterator[str]:
        if series.relative_to:
            yield "cannot be `relative_to` another and have a power curve of its own"
        yield from super().series_problems(series, method)

    def fit(self, history: History) -> Sampler:
        curves = {key: farm_curve(history.name, key, history.setting) for key in history.spec.series}
        tables, centres = _tables_and_centres(history)
        knots = {key: _normal_scores(table) for key, table in tables.items()}
        scores = {key: np.interp(table, *knots[key]) for key, table in tables.items()}
        simulate = _simulator(history, scores, self.order, self.seasonal_order or (0, 0, 0))

        def sample(draw: Draw) -> dict[str, Floats]:
            return {
                key: curves[key].output_mw(centres[key] + np.interp(paths, *knots[key][::-1]))
                for key, paths in simulate(draw.rng, draw.count).items()
            }

        return sample


def _tables_and_centres(history: History) -> tuple[dict[str, Floats], dict[str, Floats | float]]:
    """Where there is a forecast, it is its errors that are modelled."""
    series = history.spec.series
    tables = {key: history.errors(key) for key in series}
    for key, table in tables.items():
        known = ~np.isnan(table)
        if known.sum() < _FEWEST_DAYS * table.shape[1]:
            raise history.too_little(f"fewer than {_FEWEST_DAYS} days of `{key}`")
        if not known[-_STALE_DAYS:].any():
            raise history.too_little(f"nothing for the last {_STALE_DAYS} days of `{key}`")
        first, last = np.flatnonzero(known)[[0, -1]]
        if unknown := int((~known.ravel()[first:last]).sum()):
            history.note(f"{unknown} periods of `{key}` in long gaps are left out of the fit")
    history.note_filled(slice(None))
    return tables, {key: history.forecast(key) if one.forecast else 0.0 for key, one in series.items()}


def _normal_scores(table: Floats) -> tuple[Floats, Floats]:
    """The distinct values, and the normal score of each one's mean rank."""
    from scipy.special import ndtri

    values, counts = np.unique(table[~np.isnan(table)], return_counts=True)
    return values, ndtri((np.cumsum(counts) - counts / 2) / counts.sum())


def _simulator(
    history: History, tables: Mapping[str, Floats], order: Sequence[int] | None, seasonal_order: Sequence[int]
) -> Simulator:
    """The models are hourly: a season of 96 quarter-hours would take minutes to fit.

    Each path gets the movement within hours of one past day, the same day for all series.
    """
    by_hour = {key: table.reshape(len(table), DAY_HOURS, -1) for key, table in tables.items()}
    models = {
        key: _fit(history, key, table.mean(axis=2), order or (2, 0, 1), seasonal_order)
        for key, table in by_hour.items()
    }
    within = {key: np.nan_to_num(table - table.mean(axis=2, keepdims=True)) for key, table in by_hour.items()}
    known_hours = np.sum([~np.isnan(table).any(axis=2) for table in by_hour.values()], axis=(0, 2))
    fullest_days = np.flatnonzero(known_hours == known_hours.max())
    copula = Copula(correlation_matrix([model.residuals for model in models.values()]), persistence=0)
    hours = DAY_HOURS + max(model.unknown_hours for model in models.values())

    def simulate(rng: np.random.Generator, count: int) -> dict[str, Floats]:
        shocks = dict(zip(models, copula.draw(rng, count, hours), strict=True))
        days = rng.choice(fullest_days, count)
        paths = {key: models[key].simulate(rng, shocks[key])[..., None] + within[key][days] for key in models}
        return {key: history.on_delivery_day(values.reshape(count, -1)) for key, values in paths.items()}

    return simulate


def _fit(
    history: History, series: str, hourly: Floats, order: Sequence[int], seasonal_order: Sequence[int]
) -> Sarima:
    try:
        model = Sarima(hourly, order, seasonal_order)
    except (ValueError, IndexError) as error:
        message = f"no ARIMA could be fitted to `{series}` ({error}); lower `order`, or use another method"
        raise InputError(Fault(f"uncertainty.{history.name}", message)) from None
    if not model.converged:
        history.note(f"the ARIMA fit of `{series}` did not converge; consider a lower `order`")
    return model
