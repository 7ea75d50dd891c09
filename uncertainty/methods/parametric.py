"""`normal` and `roulette`: a centre plus errors of a stated or measured spread."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from windbid.arrays import Floats
from windbid.uncertainty.forecaster import Draw, Sampler
from windbid.uncertainty.history import History
from windbid.uncertainty.methods.copula import FEWEST_DAYS, Correlated, fitted_persistence
from windbid.uncertainty.spec import ErrorShare, SeriesSpec

_WHEEL_SIGMAS = 7


class _Parametric(Correlated):
    error_share: ErrorShare | None = None

    def shaped(self, scores: Floats) -> Floats:
        """Errors, in standard deviations, from standard normal scores."""
        raise NotImplementedError

    def series_problems(self, series: SeriesSpec, method: str) -> Iterator[str]:
        if not series.forecast or (series.error_share is None and self.error_share is None):
            for problem in super().series_problems(series, method):
                yield f"{problem}, or a `forecast` and `error_share`"

    def fit(self, history: History) -> Sampler:
        spec, calendar = history.spec, history.setting.calendar
        centres, sigmas, past = {}, {}, []
        for key, one in spec.series.items():
            share = self.error_share if one.error_share is None else one.error_share
            errors = history.mended(history.errors(key)) if one.has_history else None
            if errors is not None and (share is None or not one.forecast):
                whole = errors[history.whole_days([errors])]
                if len(whole) < FEWEST_DAYS:
                    raise history.too_little(f"fewer than {FEWEST_DAYS} whole days")
                if not one.forecast:
                    centres[key] = history.on_delivery_day(whole.mean(axis=0))
                    errors, whole = errors - whole.mean(axis=0), whole - whole.mean(axis=0)
                sigmas[key] = history.on_delivery_day(np.sqrt(np.mean(whole**2, axis=0)))
            if one.forecast:
                centres[key] = history.forecast(key)
            if share is not None:
                sigmas[key] = share * np.abs(centres[key])
            past.append(errors)
        copula = self.copula(history, past, fitted_persistence(past, calendar.period_hours) or 0)

        def sample(draw: Draw) -> dict[str, Floats]:
            errors = self.shaped(copula.draw(draw.rng, draw.count, calendar.periods))
            return {key: centres[key] + sigmas[key] * errors[k] for k, key in enumerate(spec.series)}

        return sample


class Normal(_Parametric):
    """Normal errors, cut off at `truncate_sigmas`."""

    truncate_sigmas: float = Field(default=3.0, gt=0)

    def shaped(self, scores: Floats) -> Floats:
        from scipy.special import ndtr, ndtri

        tail = ndtr(-self.truncate_sigmas)
        errors: Floats = ndtri((tail + ndtr(scores) * (1 - 2 * tail)).clip(1e-16, 1 - 1e-16))
        return errors


class Roulette(_Parametric):
    """Normal errors, rounded to the midpoints of `intervals` equal intervals."""

    intervals: int = Field(default=7, ge=2, le=101)

    def shaped(self, scores: Floats) -> Floats:
        """Each interval has its normal probability as its share of the wheel, and stands for its midpoint."""
        from scipy.special import ndtr

        edges = np.linspace(-_WHEEL_SIGMAS / 2, _WHEEL_SIGMAS / 2, self.intervals + 1)
        wheel = (ndtr(edges) - ndtr(edges[0])) / (ndtr(edges[-1]) - ndtr(edges[0]))
        midpoints = (edges[:-1] + edges[1:]) / 2
        errors: Floats = midpoints[np.searchsorted(wheel[1:-1], ndtr(scores))]
        return errors
