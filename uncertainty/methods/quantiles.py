"""`quantiles`: a quantile forecast, joined over time and between series by a Gaussian copula."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import ClassVar

import numpy as np

from windbid.arrays import Floats
from windbid.uncertainty.forecaster import Draw, Sampler
from windbid.uncertainty.history import History, quantile_columns
from windbid.uncertainty.methods.copula import Correlated, fitted_persistence
from windbid.uncertainty.methods.error_paths import stratified
from windbid.uncertainty.spec import SeriesSpec

_USUAL_AUTOCORRELATION = 0.8
_OUTERMOST_LEVEL = 1e-4
_MOST_PAST_SCORE = 3.0


class Quantiles(Correlated):
    """Each period follows its forecast quantiles, and the copula is fitted to past measurements."""

    HISTORY_DAYS: ClassVar[int] = 90

    def series_problems(self, series: SeriesSpec, method: str) -> Iterator[str]:
        if series.quantiles is None:
            yield 'needs `quantiles`, such as "wind_q*_mw", for the method `quantiles`'

    def fit(self, history: History) -> Sampler:
        from scipy.special import ndtri

        setting = history.setting
        knots, curves, past = {}, {}, []
        for key, one in history.spec.series.items():
            columns = quantile_columns(one, setting.base)
            levels = np.clip(list(columns), _OUTERMOST_LEVEL, 1 - _OUTERMOST_LEVEL)
            knots[key] = np.array([NormalDist().inv_cdf(level) for level in levels])
            first_note = len(setting.notes)
            curve = np.array([history.forecast(key, column) for column in columns.values()])
            del setting.notes[first_note + 1 :]  # The columns share their gaps.
            if crossing := int((np.diff(curve, axis=0) < 0).any(axis=0).sum()):
                history.note(f"the quantiles of `{key}` cross in {crossing} periods and were put in order")
            curves[key] = np.sort(curve, axis=0)
            past.append(
                _past_scores(history, key, list(columns.values()), knots[key]) if one.has_history else None
            )

        hours = setting.calendar.period_hours
        persistence = fitted_persistence(past, hours)
        if persistence is None:
            persistence = _USUAL_AUTOCORRELATION**hours
            if self.autocorrelation is None:
                history.note(
                    f"too few measurements to fit `autocorrelation`; taken as {_USUAL_AUTOCORRELATION}"
                )
        copula = self.copula(history, past, persistence)

        def sample(draw: Draw) -> dict[str, Floats]:
            scores = copula.draw(draw.rng, draw.count, setting.calendar.periods)
            if history.spec.method is None and history.spec.restore_mean is not False:
                # A bid is one of the quantiles, so a sample's noise in them costs money.
                scores = ndtri([stratified(each) for each in scores])
            return {key: _values(scores[k], knots[key], curves[key]) for k, key in enumerate(curves)}

        return sample


def _values(scores: Floats, knots: Floats, curve: Floats) -> Floats:
    """Linear in the normal score between the quantiles, and beyond the outer ones: normal tails."""
    piece = (np.searchsorted(knots, scores) - 1).clip(0, len(knots) - 2)
    period = np.arange(scores.shape[1])
    low, high = curve[piece, period], curve[piece + 1, period]
    values: Floats = low + (high - low) * (scores - knots[piece]) / np.diff(knots)[piece]
    return values


def _past_scores(history: History, series: str, columns: list[str], knots: Floats) -> Floats:
    """Where each measurement fell in its own forecast, as a normal score."""
    curve = np.sort([history.past_forecast(series, column) for column in columns], axis=0)
    measured = history.measured(series)
    piece = ((curve < measured).sum(axis=0) - 1).clip(0, len(knots) - 2)
    low, high = (np.take_along_axis(curve, (piece + step)[None], axis=0)[0] for step in (0, 1))
    share = np.divide(measured - low, high - low, out=np.full(measured.shape, 0.5), where=high > low)
    scores = (knots[piece] + share * np.diff(knots)[piece]).clip(-_MOST_PAST_SCORE, _MOST_PAST_SCORE)
    return np.where(np.isnan(measured + curve[-1]), np.nan, scores)
