"""From a regression's past out-of-sample errors to scenarios around its forecast, a whole day at a time."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Protocol

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.uncertainty.factor import Limit

_HALF_LIFE_DAYS = 90
_ONE_SIDED_SHARE = 0.01
_CELLS_A_BAND = 200
_MOST_BANDS = 12
_BIAS_PENALTY_DAYS = 10
_LEVELS = (np.arange(200) + 0.5) / 200
_SCORES = np.array([NormalDist().inv_cdf(level) for level in _LEVELS])


@dataclass(frozen=True, eq=False)
class Picks:
    """The past days behind some scenarios. All series of a factor share them, and so stay correlated."""

    days: Indices
    partners: Indices
    """The day that each is blended with. That is itself, until there are more scenarios than days."""
    exact: bool
    """Whether the sample is moved to the forecast's exact mean, so that no bid bets on sampling noise."""

    @classmethod
    def draw(cls, rng: np.random.Generator, ages: Indices, count: int, exact: bool) -> "Picks":
        """Without replacement, and recent days more likely."""
        order = np.argsort(np.log(2) * ages / _HALF_LIFE_DAYS - rng.gumbel(size=len(ages)))
        days = np.resize(order, count)
        partners = (days + rng.integers(1, len(ages), count)) % len(ages)
        return cls(days, np.where(np.arange(count) < len(ages), days, partners), exact)

    def of(self, scores: Floats) -> Floats:
        """Scores have mean zero, so a blend has the variance of a single day."""
        blend = (scores[self.days] + scores[self.partners]) / np.sqrt(2)
        return np.where((self.days == self.partners)[:, None], scores[self.days], blend)


class ErrorPaths(Protocol):
    """A way of putting past days' errors around a forecast."""

    def around(self, forecast: Floats, picks: Picks) -> Floats:
        """Scenarios × periods."""


class Added:
    """Errors added as they were, less their mean, and each day's spikes on top."""

    def __init__(self, errors: Floats, spikes: Floats, spikes_apart: bool) -> None:
        """With `spikes_apart`, the forecast is the mean without the spikes, and else with them."""
        self._errors, self._spikes, self._spikes_apart = errors - errors.mean(axis=0), spikes, spikes_apart

    def around(self, forecast: Floats, picks: Picks) -> Floats:
        errors, spikes = picks.of(self._errors), self._spikes[picks.days]
        if not self._spikes_apart:
            spikes = spikes - (spikes if picks.exact else self._spikes).mean(axis=0)
        paths: Floats = forecast + errors - picks.exact * errors.mean(axis=0) + spikes
        return paths


class OneSided:
    """A spread that is zero or of one sign, such as an up-regulating price's, keeps both by being scaled."""

    def __init__(self, spreads: Floats, fitted: Floats, sign: int) -> None:
        self._sizes, self._sign = np.maximum(sign * spreads, 0), sign
        # The fit saw clipped spreads. With one sign, clipping only lowers the mean, so it is scaled back up.
        foreseen = np.maximum(sign * fitted, 0).sum()
        self._with_spikes = float(np.clip(self._sizes.sum() / foreseen, 1, 2)) if foreseen else 1.0

    @staticmethod
    def sign_of(spreads: Floats) -> int:
        """Zero for a spread that takes both signs, beyond a rare slip in the data."""
        above, below = int(np.sum(spreads > 1e-6)), int(np.sum(spreads < -1e-6))
        return int(np.sign(above - below)) if min(above, below) <= _ONE_SIDED_SHARE * max(above, below) else 0

    def around(self, forecast: Floats, picks: Picks) -> Floats:
        sizes = self._sizes[picks.days]
        mean = (sizes if picks.exact else self._sizes).mean(axis=0)
        shares = np.divide(sizes, mean, out=np.ones_like(sizes), where=mean > 0)
        paths: Floats = self._sign * np.maximum(self._sign * forecast, 0) * self._with_spikes * shares
        return paths


class ByLevel:
    """An output's errors are those of past periods with a like forecast: small near zero and capacity."""

    def __init__(self, fitted: Floats, errors: Floats, slots: Indices, limit: Limit, ages: Indices) -> None:
        """The tables are whole days × slots. `ages` says how many days ago each was."""
        self._limit = limit
        # A solar farm's nights are left out, or every low forecast would seem to have no error.
        # So are skipped periods that had no forecast.
        idle = np.isnan(fitted) | ((fitted <= limit.lower) & (fitted + errors <= limit.lower))
        cells = np.flatnonzero(~idle if not idle.all() else idle)
        cells = cells[np.argsort(fitted.flat[cells], kind="stable")]
        bands = np.array_split(cells, min(max(len(cells) // _CELLS_A_BAND, 1), _MOST_BANDS))
        self._centres = np.array([fitted.flat[band].mean() for band in bands])
        # Each band's mean error is weighted to recent days, and shrunk towards zero where they are few.
        weights = np.repeat(0.5 ** (ages / _HALF_LIFE_DAYS), fitted.shape[1])
        quantiles = np.array([np.quantile(errors.flat[band], _LEVELS) for band in bands])
        penalty = _BIAS_PENALTY_DAYS * len(cells) / len(bands) / len(ages)
        biases = [
            (weights[band] * errors.flat[band]).sum() / (weights[band].sum() + penalty) for band in bands
        ]
        self._quantiles = quantiles - quantiles.mean(axis=1, keepdims=True) + np.array(biases)[:, None]
        scores = np.zeros(fitted.shape)
        for band in bands:
            scores.flat[band] = np.interp(stratified(errors.flat[band]), _LEVELS, _SCORES)
        self._scores = scores[:, slots]

    def around(self, forecast: Floats, picks: Picks) -> Floats:
        scores, limit = picks.of(self._scores), self._limit
        ranks = stratified(scores) if picks.exact else np.interp(scores, _SCORES, _LEVELS)
        band = np.interp(forecast, self._centres, np.arange(len(self._centres)))
        below, share = band.astype(np.intp), (band % 1)[:, None]
        errors = (1 - share) * self._quantiles[below] + share * self._quantiles[np.ceil(band).astype(np.intp)]
        curves = (forecast[:, None] + errors).clip(limit.lower, limit.upper)
        return np.transpose(
            [np.interp(rank, _LEVELS, curve) for rank, curve in zip(ranks.T, curves, strict=True)]
        )


def stratified(scores: Floats) -> Floats:
    """Evenly spaced levels between 0 and 1 down each column, in the order of its scores."""
    ranks = np.argsort(np.argsort(scores, axis=0, kind="stable"), axis=0)
    levels: Floats = (ranks + 0.5) / len(scores)
    return levels
