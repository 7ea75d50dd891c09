"""Standard normal scores that are correlated between series and over time: a Gaussian copula."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from windbid.arrays import Floats
from windbid.errors import Fault, InputError
from windbid.uncertainty.forecaster import Forecaster
from windbid.uncertainty.history import History

FEWEST_DAYS = 5
"""Below this, a correlation is not estimated."""
_FITTED_LAG_HOURS = 8


@dataclass(frozen=True, eq=False)
class Copula:
    """A separable correlation: one matrix between series, and one geometric decay over time."""

    between: Floats
    """The correlation matrix of the series."""
    persistence: float
    """The correlation of one period with the next; it falls off geometrically."""

    def draw(self, rng: np.random.Generator, count: int, periods: int) -> Floats:
        """Series × count × periods."""
        independent = rng.standard_normal((len(self.between), count, periods))
        scores: Floats = np.einsum("ab,bnt->ant", matrix_root(self.between), independent)
        fresh = np.sqrt(1 - self.persistence**2)
        for period in range(1, periods):
            scores[..., period] = self.persistence * scores[..., period - 1] + fresh * scores[..., period]
        return scores


class Correlated(Forecaster):
    """A method whose draws are joined by a copula."""

    correlation: float | None = Field(default=None, ge=-1, le=1)
    autocorrelation: float | None = Field(default=None, ge=0, le=1)

    def copula(self, history: History, past: Sequence[Floats | None], persistence: float = 0) -> Copula:
        """The factor's own `correlation` and `autocorrelation`, or else what its past scores show."""
        if self.autocorrelation is not None:
            persistence = self.autocorrelation**history.setting.calendar.period_hours
        if self.correlation is None:
            return Copula(correlation_matrix(past), persistence)
        count = len(past)
        if count > 1 and self.correlation < (least := -1 / (count - 1)):
            message = f"{self.correlation:g} is impossible among {count} series; the least is {least:.3g}"
            raise InputError(Fault(f"uncertainty.{history.name}.correlation", message))
        return Copula(np.where(np.eye(count), 1.0, self.correlation), persistence)


def correlation_matrix(past: Sequence[Floats | None]) -> Floats:
    """From the periods known in all. A series without a past, or without variation, is left independent."""
    matrix = np.eye(len(past))
    known = {index: table.ravel() for index, table in enumerate(past) if table is not None}
    if len(known) < 2:
        return matrix
    stacked = np.array(list(known.values()))
    stacked = stacked[:, ~np.isnan(stacked).any(axis=0)]
    if stacked.shape[1] > 2 and (varies := np.ptp(stacked, axis=1) > 0).any():
        indices = np.array(list(known))[varies]
        centred = stacked[varies] - stacked[varies].mean(axis=1, keepdims=True)
        scaled = centred / np.sqrt((centred**2).sum(axis=1, keepdims=True))
        matrix[np.ix_(indices, indices)] = np.einsum("an,bn->ab", scaled, scaled)
    return matrix


def fitted_persistence(past: Sequence[Floats | None], period_hours: float) -> float | None:
    """The geometric decay nearest to the correlation within a day, if there are enough whole days.

    The tables are days × slots, and each counts alike whatever its unit.
    """
    whole = (table[~np.isnan(table).any(axis=1)] for table in past if table is not None)
    usable = [table for table in whole if len(table) >= FEWEST_DAYS and np.ptp(table) > 0]
    if not usable:
        return None
    scores = np.vstack([(table - table.mean()) / table.std() for table in usable])
    lags = np.arange(1, round(_FITTED_LAG_HOURS / period_hours) + 1)
    observed = np.array([np.mean(scores[:, lag:] * scores[:, :-lag]) for lag in lags])
    candidates = np.linspace(0, 1, 1001)
    return float(candidates[np.argmin(((candidates[:, None] ** lags - observed) ** 2).sum(axis=1))])


def matrix_root(covariance: Floats) -> Floats:
    """The symmetric root, which exists for perfectly correlated series too."""
    values, vectors = np.linalg.eigh(covariance)
    root: Floats = np.einsum("ik,k,jk->ij", vectors, np.sqrt(values.clip(0)), vectors)
    return root
