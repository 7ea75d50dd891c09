"""From weather to output: a ridge regression on power curves and random Fourier features.

The curves carry the trend from little history. The Fourier features (Rahimi and Recht, 2007) approximate a
Gaussian kernel, which learns the rest: wakes and terrain by direction, timing errors, the time of day. The
constants were chosen on GEFCom2014's wind farms in 2012. All tables are days × 24 hours.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from windbid.arrays import Floats

Inputs = NDArray[np.float32]
"""Days × hours × regressors. Single precision halves the time, and the sums are then solved in double."""

_FREQUENCIES = 150
_PENALTY = 4
_FOLDS = 6
# Weather lasts for days, so neighbouring days go into the same fold.
_FOLD_DAYS = 4
# The kernel's inverse length scales. For the main driver they are by hours ahead, in its standard deviations.
_DRIVER_WEIGHTS = {0: 0.35, **dict.fromkeys((-3, -2, -1, 1, 2, 3), 0.15), -6: 0.075, 6: 0.075}
_FURTHER_DRIVER_WEIGHTS = {0: 0.25, -2: 0.1, 2: 0.1}
_SHEAR_WEIGHT = 0.125
_DIRECTION_WEIGHT = 0.7
_HOUR_WEIGHT = 0.175
_OTHER_WEIGHT = 0.2
# Where the S-shaped curves rise, in standard deviations of the driver.
_CURVE_CENTRES = (-1, -0.3, 0.4, 1.1, 1.8)
_SECTOR_HARMONICS = 6
_SECTOR_WEIGHT = 0.1


def regressors(
    drivers: Sequence[Floats], direction: Sequence[Floats], others: Sequence[Floats], *, is_solar: bool
) -> Inputs:
    """NaN in the hours whose weather is unknown. Every table is standardised, so its unit does not matter."""
    main, *further = map(_standardised, drivers)
    clock = np.broadcast_to(2 * np.pi * np.arange(24) / 24, main.shape)
    inputs = [weight * _hours_on(main, hours) for hours, weight in _DRIVER_WEIGHTS.items()]
    for table in further:
        inputs += [weight * _hours_on(table, hours) for hours, weight in _FURTHER_DRIVER_WEIGHTS.items()]
        inputs.append(_SHEAR_WEIGHT * _standardised(table - main))
    inputs += [_DIRECTION_WEIGHT * table for table in direction]
    inputs += [_HOUR_WEIGHT * wave(clock) for wave in (np.cos, np.sin)]
    inputs += [_OTHER_WEIGHT * _standardised(table) for table in others]
    # The frequencies are part of the model and not a draw, so the case's seed does not move them.
    frequencies = np.random.default_rng(0).standard_normal((len(inputs), _FREQUENCIES), dtype=np.float32)
    phases = np.stack(inputs, axis=-1, dtype=np.float32) @ frequencies
    waves = [wave(phases) / np.float32(np.sqrt(_FREQUENCIES)) for wave in (np.cos, np.sin)]
    curves = _solar_curves(drivers[0], clock) if is_solar else _wind_curves(main, direction)
    return np.concatenate(
        [*waves, np.stack([np.full(main.shape, 3), *curves], axis=-1, dtype=np.float32)], axis=-1
    )


def cross_fitted(inputs: Inputs, output: Floats) -> Floats:
    """Each past day as forecast by a fit without its fold, and the last day by the fit to all folds."""
    days, _, count = inputs.shape
    is_known = ~np.isnan(output) & ~np.isnan(inputs).any(axis=-1)
    fitted_days = np.cumsum(is_known.any(axis=1))
    block_days = int(np.clip(fitted_days[-1] // (2 * _FOLDS), 1, _FOLD_DAYS))
    fold = fitted_days // block_days % _FOLDS
    grams, moments = np.zeros((_FOLDS, count, count)), np.zeros((_FOLDS, count))
    for k in range(_FOLDS):
        cells = is_known & (fold == k)[:, None]
        x = inputs[cells]
        grams[k], moments[k] = x.T @ x, x.T @ output[cells].astype(np.float32)
    gram, moment = grams.sum(axis=0) + _PENALTY * np.eye(count), moments.sum(axis=0)
    forecast = np.empty((days, 24))
    for k in range(_FOLDS):
        coefficients = np.linalg.solve(gram - grams[k], moment - moments[k])
        forecast[fold == k] = inputs[fold == k] @ coefficients.astype(np.float32)
    forecast[-1] = inputs[-1] @ np.linalg.solve(gram, moment)
    return forecast


def _wind_curves(speed: Floats, direction: Sequence[Floats]) -> list[Floats]:
    """S-shaped curves of the speed, smoothed and not, and how their top and slope differ by direction."""
    smooth = sum(
        weight * _hours_on(speed, hours) for hours, weight in enumerate((0.1, 0.2, 0.4, 0.2, 0.1), -2)
    )
    curves = [np.tanh(1.5 * (one - centre)) for one in (smooth, speed) for centre in _CURVE_CENTRES]
    if direction:
        angle, share = np.arctan2(direction[1], direction[0]), 0.5 + 0.5 * np.tanh(1.5 * smooth)
        sectors = [wave(k * angle) for k in range(1, _SECTOR_HARMONICS + 1) for wave in (np.cos, np.sin)]
        curves += [
            _SECTOR_WEIGHT * part * sector for sector in sectors for part in (share, 4 * share * (1 - share))
        ]
    return curves


def _solar_curves(irradiance: Floats, clock: Floats) -> list[Floats]:
    """Output is about proportional to irradiance, by a factor that the panels' tilt varies over the day."""
    share = irradiance / (np.nanmax(irradiance) or 1)
    by_hour = [3 * share * wave(k * clock) for k in (1, 2) for wave in (np.cos, np.sin)]
    return [20 * share, 3 * share**2, 3 * _hours_on(share, -1), 3 * _hours_on(share, 1), *by_hour]


def _standardised(table: Floats) -> Floats:
    scores: Floats = (table - np.nanmean(table)) / (np.nanstd(table) or 1)
    return scores


def _hours_on(table: Floats, hours: int) -> Floats:
    """The value that many hours later, or the hour's own where that is unknown.

    It stops at the day's end on every day, since the delivery day's forecast need not reach further.
    """
    if hours >= 0:
        moved = table[:, np.minimum(np.arange(24) + hours, 23)]
    else:
        moved = np.append(np.full(-hours, np.nan), table.ravel()[:hours]).reshape(table.shape)
    return np.where(np.isnan(moved), table, moved)
