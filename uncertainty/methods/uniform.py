"""`uniform`: draws between two bounds."""

from collections.abc import Iterator

import numpy as np

from windbid.arrays import Floats
from windbid.uncertainty.forecaster import Draw, Sampler
from windbid.uncertainty.history import History
from windbid.uncertainty.methods.copula import Correlated
from windbid.uncertainty.spec import SeriesSpec


class Uniform(Correlated):
    """Each period of each series is uniform between its `low` and `high`."""

    def series_problems(self, series: SeriesSpec, method: str) -> Iterator[str]:
        if series.low is None or series.high is None:
            yield "needs `low` and `high` for the method `uniform`, or a `file` for another method"

    def fit(self, history: History) -> Sampler:
        from scipy.special import ndtr

        series = history.spec.series
        copula = self.copula(history, [None] * len(series))
        low, high = np.array([(one.low, one.high) for one in series.values()]).T[..., None, None]

        def sample(draw: Draw) -> dict[str, Floats]:
            shares = ndtr(copula.draw(draw.rng, draw.count, history.setting.calendar.periods))
            return dict(zip(series, low + shares * (high - low), strict=True))

        return sample
