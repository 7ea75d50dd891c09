"""Stretches of a plant's measured output that the weather cannot explain.

All tables are days × slots, with NaN where nothing is known.
"""

import datetime as dt
from collections.abc import Iterator, Sequence

import numpy as np

from windbid.arrays import Floats
from windbid.series.times.periods import Flags

_STUCK_HOURS = 12
_ZERO_HOURS = 24
_ZERO_HOURS_WITHOUT_FORECAST = 72
# These are shares of the highest output, measured or forecast.
_NIL_SHARE = 0.005
_RATED_SHARE = 0.9
_HIGH_SHARE = 0.3
# Zero output is a fault, and no calm, if its forecast was above this share of the usual one.
_EXPECTED_SHARE = 0.4
_CURTAILED_SHARE = 0.03


def runs(flags: Flags, shortest: float) -> Iterator[slice]:
    """The unbroken runs of True that are at least that long."""
    edges = np.flatnonzero(np.diff(flags.astype(np.int8), prepend=0, append=0)).reshape(-1, 2)
    return (slice(start, end) for start, end in edges[edges[:, 1] - edges[:, 0] >= shortest].tolist())


def stuck(measured: Floats, forecast: Floats | None) -> Flags:
    """Where one value other than zero repeats for half a day, in a series that otherwise moves.

    A farm at its rated power does that too, so there it counts only against a forecast of much less.
    """
    values, found = measured.ravel(), np.zeros(measured.size, dtype=bool)
    top, steps = np.nanmax(np.abs(values), initial=0), np.diff(values)
    for run in runs(
        (steps == 0) & (np.abs(values[1:]) > _NIL_SHARE * top), _slots(measured, _STUCK_HOURS) - 1
    ):
        cells, level = slice(run.start, run.stop + 1), values[run.start]
        expected = np.empty(0) if forecast is None else _known(forecast.ravel()[cells])
        if level >= _RATED_SHARE * top:
            found[cells] = len(expected) > 0 and expected.mean() < level / 2 < np.nanmax(forecast, initial=0)  # type: ignore[arg-type]
        else:
            found[cells] = not len(expected) or np.ptp(expected) > 0
    # A series of daily values, or of constants, repeats everywhere.
    moving = steps[~found[1:] & ~found[:-1] & ~np.isnan(steps)]
    return found.reshape(measured.shape) & (
        np.count_nonzero(moving) >= max(len(moving) / 10, measured.shape[1])
    )


def dead(measured: Floats, forecast: Floats) -> Flags:
    """Where the output is zero for a day or more, although much was forecast."""
    values, expected = measured.ravel(), forecast.ravel()
    found = np.zeros(measured.size, dtype=bool)
    if not len(usual := _known(expected)):
        return found.reshape(measured.shape)
    for run in runs(_is_nil(values, np.nanmax(expected)), _slots(measured, _ZERO_HOURS)):
        during = _known(expected[run])
        found[run] = len(during) > 0 and during.mean() > _EXPECTED_SHARE * usual.mean() > 0
    return found.reshape(measured.shape)


def long_zeros(measured: Floats) -> Flags:
    """Where the output is zero for three days or more. Without a forecast, that may be snow or a calm."""
    values, found = measured.ravel(), np.zeros(measured.size, dtype=bool)
    for run in runs(_is_nil(values, 0), _slots(measured, _ZERO_HOURS_WITHOUT_FORECAST)):
        found[run] = True
    return found.reshape(measured.shape)


def looks_curtailed(measured: Floats, forecast: Floats) -> Flags:
    """Where the output is zero against a high forecast, more often than the forecast's errors explain."""
    top = np.nanmax(forecast, initial=0)
    is_high = (forecast > _HIGH_SHARE * top) & ~np.isnan(measured)
    found: Flags = is_high & _is_nil(measured, top)
    # Where the weather takes output to zero, it as often takes it nearly there.
    nearly = (is_high & ~found & (measured < 10 * _NIL_SHARE * top)).sum()
    return found & bool(found.sum() >= max(_CURTAILED_SHARE * is_high.sum(), _slots(measured, 6), 2 * nearly))


def days_in_words(found: Flags, dates: Sequence[dt.date], most: int = 4) -> str:
    """`2025-06-06 to 2025-06-12, 2025-05-01`: the days that have a flag, the latest first."""
    spans = [(dates[run.start], dates[run.stop - 1]) for run in runs(found.sum(axis=1) > 0, 1)][::-1]
    named = [str(first) if first == last else f"{first} to {last}" for first, last in spans[:most]]
    rest = sum((last - first).days + 1 for first, last in spans[most:])
    return ", ".join(named) + (f" and {rest} earlier days" if rest else "")


def _is_nil(values: Floats, forecast_top: float) -> Flags:
    """An idle plant may draw a little power."""
    is_nil: Flags = values <= _NIL_SHARE * max(np.nanmax(values, initial=0), forecast_top)
    return is_nil


def _slots(table: Floats, hours: float) -> float:
    return float(hours * table.shape[1] / 24)


def _known(values: Floats) -> Floats:
    known: Floats = values[~np.isnan(values)]
    return known
