"""Running means and a ridge regression that walk forward: each day's row uses only earlier days.

Tables are days × slots with NaN where unknown, and their last row is the delivery day. One pass gives
tomorrow's forecast and every past day's out-of-sample one, so no fit is made twice or has to be stored.
"""

from collections.abc import Sequence

import numpy as np

from windbid.arrays import Floats


def earlier(table: Floats, days: int) -> Floats:
    """Each row replaced by the one that many days before it."""
    shifted = np.full(table.shape, np.nan)
    shifted[days:] = table[: max(len(table) - days, 0)]
    return shifted


def day_mean(table: Floats) -> Floats:
    """The mean of each day's known slots, as days × 1."""
    known = ~np.isnan(table)
    return ratio(np.where(known, table, 0).sum(axis=1, keepdims=True), known.sum(axis=1, keepdims=True))


def ratio(top: Floats, bottom: Floats) -> Floats:
    """NaN where the bottom is not above zero."""
    shape = np.broadcast_shapes(top.shape, bottom.shape)
    quotient: Floats = np.divide(top, bottom, out=np.full(shape, np.nan), where=bottom > 0)
    return quotient


def running_mean(table: Floats, half_life_days: float, lag: int, weights: Floats | float = 1.0) -> Floats:
    """For each day and slot, the exponentially weighted mean of the days at least `lag` before it."""
    known = ~np.isnan(table)
    terms = np.stack([np.where(known, table, 0) * weights, known * weights], axis=1)
    sums = _fading_sums(terms, half_life_days)
    return earlier(ratio(sums[:, 0], sums[:, 1]), lag)


def walk_forward(
    regressors: Sequence[Floats], target: Floats, penalties: Floats, half_life_days: float, lag: int
) -> tuple[Floats, Floats]:
    """Each day's out-of-sample prediction, and the coefficients for the last day.

    A penalty is in days: with regressors of size one, that many days of data halve the shrinkage.
    A regressor that is unknown counts as zero, so regressors should be departures from what is usual.
    """
    days, slots = target.shape
    x = np.zeros((days, len(regressors), slots))
    for index, regressor in enumerate(regressors):
        x[:, index] = np.where(np.isnan(regressor), 0, regressor)
    used = x * (~np.isnan(target) / slots)[:, None]
    gram = _fading_sums(used @ x.transpose(0, 2, 1), half_life_days)
    moments = _fading_sums(np.einsum("dps,ds->dp", used, np.nan_to_num(target)), half_life_days)
    fitted = np.linalg.solve(gram + np.diag(penalties), moments[..., None])[..., 0].astype(float)
    coefficients = np.nan_to_num(earlier(fitted, lag))
    return np.einsum("dps,dp->ds", x, coefficients), coefficients[-1]


def walk_forward_by_slot(
    inputs: Floats, target: Floats, penalty: float, half_life_days: float, lag: int
) -> Floats:
    """The same with one row of inputs a day, and coefficients of its own for each slot. Refitted weekly."""
    inputs, predicted = np.nan_to_num(inputs), np.zeros(target.shape)
    used = inputs * ~np.isnan(target).any(axis=1, keepdims=True)
    both = np.hstack([inputs, np.nan_to_num(target)])
    count, learnt = inputs.shape[1], 0
    sums = np.zeros((count, both.shape[1]))
    for first in range((len(target) - 1) % 7, len(target), 7):
        new = slice(learnt, max(first - lag + 1, 0))
        learnt = new.stop
        sums = sums * 0.5 ** (7 / half_life_days) + used[new].T @ both[new]
        week = inputs[first : first + 7]
        weights = np.linalg.solve(sums[:, :count] + penalty * np.eye(count), week.T)
        predicted[first : first + 7] = weights.T @ sums[:, count:]
    return predicted


def _fading_sums(terms: Floats, half_life_days: float) -> Floats:
    """Replace each day's terms, in place, by the exponentially weighted sum of all days up to it."""
    kept = 0.5 ** (1 / half_life_days)
    for day in range(1, len(terms)):
        terms[day] += kept * terms[day - 1]
    return terms
