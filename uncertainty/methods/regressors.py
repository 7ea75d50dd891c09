"""What `regression` explains a series by. The constants were chosen on the tuning periods of the manual."""

from dataclasses import dataclass, field

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.uncertainty.methods.ridge import (
    day_mean,
    earlier,
    running_mean,
    walk_forward,
    walk_forward_by_slot,
)

_FIT_HALF_LIFE_DAYS = 180
_LONGEST_LAG_DAYS = 8
# How much a past working day, Saturday and Sunday count towards each of the three.
_ALIKE = np.array([[1, 0.05, 0.05], [0.05, 1, 0.5], [0.05, 0.5, 1]])
_LEVEL_HALF_LIFE_DAYS = 10
_SPREAD_HALF_LIFE_DAYS = 45
_SPREAD_CLIP = 3
_SPREAD_SHAPE_TRUST = 0.5
_SPREAD_PENALTY = 100
_SLOW_CLIP = 1.5
_SLOW_HALF_LIFE_DAYS = 90
_FORECAST_PENALTY = 30
_LEVEL_PENALTY = 10
_BY_SLOT_PENALTY = 300


@dataclass(eq=False)
class Design:
    """A series as baseline + scale × a sum of regressors. All are tables that end with the delivery day."""

    baseline: Floats
    scale: Floats
    target: Floats
    """The departure from the baseline in units of the scale, with spikes tamed."""
    lag: int
    """Days from the latest whole known day to the delivery day."""
    feature_penalty: float
    shape_trust: float = 1.0
    """The share of the fitted change within a day that is believed."""
    first_guess: Floats | float = 0.0
    """Another fit's prediction of the target. The regressors explain what that leaves."""
    regressors: list[Floats] = field(default_factory=list)
    penalties: list[float] = field(default_factory=list)

    def add(self, penalty: float, *regressors: Floats) -> None:
        """Add regressors, each with this ridge penalty in days."""
        self.regressors += regressors
        self.penalties += [penalty] * len(regressors)

    def fit(self) -> tuple[Floats, Floats]:
        """Each day's out-of-sample prediction of the target, and the delivery day's coefficients."""
        left, penalties = self.target - self.first_guess, np.array(self.penalties, dtype=float)
        predicted, coefficients = walk_forward(
            self.regressors, left, penalties, _FIT_HALF_LIFE_DAYS, self.lag
        )
        return self.first_guess + predicted, coefficients


def level_design(values: Floats, weekdays: Indices) -> Design:
    """For a price or an output without a forecast: recent days of its type, and how the last differed."""
    lag, kinds = lag_days(values), np.maximum(weekdays - 4, 0)

    def alike(half_life_days: float) -> Floats:
        means = [running_mean(values, half_life_days, lag, row[kinds, None]) for row in _ALIKE]
        return np.choose(kinds[:, None], means)

    baseline = alike(_LEVEL_HALF_LIFE_DAYS)
    miss = values - baseline
    scale = usual_size(miss, 14, lag)
    design = Design(baseline, scale, tamed(miss / scale), lag, _LEVEL_PENALTY, shape_trust=0.75)
    others = (
        earlier(values, lag),
        earlier(values, max(lag, 7)),
        alike(30),
        alike(3),
        running_mean(values, 7, lag),
    )
    departures = [earlier(miss, lag), earlier(miss, lag + 1), running_mean(miss, 3, lag)]
    departures += [other - baseline for other in others]
    terms = [part for table in departures for part in (_shape(table), day_mean(table))]
    neighbours = (np.roll(baseline, 1, axis=1) + np.roll(baseline, -1, axis=1)) / 2
    latest, fading = _latest(miss), np.exp(-6 * _clock(values))
    terms += [_shape(baseline), neighbours - baseline, latest, _shape(latest * fading)]
    terms += [_shape((_latest(values) - baseline[:, :1]) * fading)]
    design.add(_LEVEL_PENALTY, *(tamed(term / scale) for term in terms))
    for weekday in (0, 4, 5, 6):
        design.add(2 * _LEVEL_PENALTY, *((weekdays == weekday)[:, None] * wave for wave in _waves(values, 1)))
    # A second fit, in which any hour of the earlier days may bear on any slot, counts by half.
    by_hour = [
        weight * tamed(table / scale).reshape(len(table), 24, -1).mean(axis=2)
        for weight, table in (
            (1, departures[0]),
            (0.5, departures[1]),
            (0.5, others[1] - baseline),
            (0.5, _shape(baseline)),
        )
    ]
    inputs = np.hstack([*by_hour, 2.0 * (weekdays[:, None] == (0, 5, 6))])
    design.first_guess = (
        walk_forward_by_slot(inputs, design.target, _BY_SLOT_PENALTY, _FIT_HALF_LIFE_DAYS, lag) / 2
    )
    return design


def spread_design(values: Floats, base_price: Floats) -> Design:
    """For a difference from another price, which is mostly noise: its long mean by slot, barely corrected."""
    lag = lag_days(values)
    size = _spread_size(values)
    clipped = values.clip(-_SPREAD_CLIP * size, _SPREAD_CLIP * size)
    scale, slow = earlier(size, lag), running_mean(clipped, _SPREAD_HALF_LIFE_DAYS, lag)
    level = day_mean(slow)
    baseline = level + _SPREAD_SHAPE_TRUST * np.nan_to_num(slow - level)
    design = Design(baseline, scale, (clipped - baseline) / scale, lag, _SPREAD_PENALTY)
    smooth = _smooth(_shape(slow))
    terms = [level, smooth, _shape(slow) - smooth, _smooth(_shape(running_mean(clipped, 20, lag) - slow))]
    terms += [day_mean(running_mean(clipped, days, lag)) - level for days in (5, 25)]
    design.add(_SPREAD_PENALTY, *(3 * term / scale for term in terms))
    price_shape = _shape(earlier(base_price, lag_days(base_price)))
    price_shape = np.arcsinh(price_shape / usual_size(price_shape, 30, 0))
    design.add(_SPREAD_PENALTY, price_shape - running_mean(price_shape, _SPREAD_HALF_LIFE_DAYS, lag))
    return design


def imbalance_design(values: Floats, base_price: Floats) -> Design:
    """For an imbalance price's spread of either sign: the mean of `spread_design` and a slower forecast.

    The slower one is each slot's own mean, with harder clipping and no smoothing. Their errors partly cancel.
    """
    first = spread_design(values, base_price)
    fitted = first.baseline + first.scale * untamed(first.fit()[0])
    size = _spread_size(values)
    slow = running_mean(values.clip(-_SLOW_CLIP * size, _SLOW_CLIP * size), _SLOW_HALF_LIFE_DAYS, first.lag)
    baseline = np.where(np.isnan(slow), fitted, (fitted + slow) / 2)
    target = first.target + (first.baseline - baseline) / first.scale
    return Design(baseline, first.scale, target, first.lag, _SPREAD_PENALTY)


def _spread_size(values: Floats) -> Floats:
    # Zero means that nothing was activated, which says nothing about the size of a spread.
    return usual_size(np.where(values == 0, np.nan, values), 60, 0)


def forecast_design(values: Floats, forecast: Floats) -> Design:
    """For a series with a forecast of its own, which is corrected only by how it has lately missed."""
    miss = values - forecast
    lag = lag_days(miss)
    scale = usual_size(miss, 60, lag)
    design = Design(forecast, scale, tamed(miss / scale), lag, _FORECAST_PENALTY)
    terms = [_latest(miss), day_mean(running_mean(miss, 3, lag)), _smooth(running_mean(miss, 20, lag))]
    design.add(_FORECAST_PENALTY, *(tamed(term / scale) for term in terms))
    return design


def feature_regressors(feature: Floats, lag: int) -> list[Floats]:
    """The feature's departure from its recent mean, by slot and by day: today, and `lag` days ago."""
    unusual = feature - running_mean(feature, _LEVEL_HALF_LIFE_DAYS, 1)
    unusual = tamed(unusual / usual_size(unusual, 60, 0))
    return [each for table in (unusual, earlier(unusual, lag)) for each in (table, day_mean(table))]


def tamed(scaled: Floats) -> Floats:
    """Nearly unchanged up to 2, and logarithmic beyond, so that one spike does not decide a fit."""
    return 2 * np.arcsinh(scaled / 2)


def untamed(scaled: Floats) -> Floats:
    """The inverse of `tamed`, with a cap."""
    values: Floats = 2 * np.sinh(scaled.clip(-6, 6) / 2)
    return values


def usual_size(table: Floats, half_life_days: float, lag: int) -> Floats:
    """Days × 1, and always above zero: a calm spell must not make the next ordinary day a huge one."""
    sizes = day_mean(np.abs(table))
    overall = float(np.nan_to_num(day_mean(sizes.T))[0, 0]) or 1.0
    return np.nan_to_num(running_mean(sizes, half_life_days, lag), nan=overall).clip(overall / 10)


def lag_days(table: Floats) -> int:
    """After a long gap, past days are fitted as usual; the delivery day then lacks its latest regressors."""
    days = -(-_unknown_slots(table) // table.shape[1])
    return days if days <= _LONGEST_LAG_DAYS else 2


def _unknown_slots(table: Floats) -> int:
    known = np.flatnonzero(~np.isnan(table))
    return table.size - 1 - int(known[-1]) if len(known) else table.size


def _latest(table: Floats) -> Floats:
    """Days × 1: the last value known at each day's gate."""
    days, slot = divmod(_unknown_slots(table), table.shape[1])
    return earlier(table[:, [-1 - slot]], days if days <= _LONGEST_LAG_DAYS else len(table))


def _shape(table: Floats) -> Floats:
    return table - day_mean(table)


def _clock(table: Floats) -> Floats:
    return np.linspace(0, 1, 2 * table.shape[1] + 1)[1::2]


def _waves(table: Floats, count: int) -> list[Floats]:
    """A constant, and the first harmonics of the day."""
    angles = [2 * np.pi * k * _clock(table) for k in range(1, count + 1)]
    return [np.ones(table.shape[1]), *(wave(angle) for angle in angles for wave in (np.sin, np.cos))]


def _smooth(table: Floats) -> Floats:
    """Only the mean and three harmonics of each day."""
    waves = np.array([wave / np.linalg.norm(wave) for wave in _waves(table, 3)])
    smooth: Floats = np.einsum("dw,ws->ds", np.einsum("ds,ws->dw", np.nan_to_num(table), waves), waves)
    return smooth
