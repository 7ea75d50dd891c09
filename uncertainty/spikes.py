"""A price's rare spikes, told from its ordinary movement so that one does not move every scenario."""

import numpy as np

from windbid.arrays import Floats

# A spike lies this many times as far from the median as four values in five do: ten standard deviations.
_SPIKE_SIZES = 8
_ORDINARY_SHARE = 0.8
_BLOCK_DAYS = 30
_FEWEST_ROWS = 7


def spike_parts(paths: Floats) -> Floats:
    """Paths × periods: by how much each value lies beyond the ordinary range of its period, or else zero."""
    is_known = ~np.isnan(paths)
    counts = is_known.sum(axis=0)
    if counts.max(initial=0) < _FEWEST_ROWS:
        return np.zeros(paths.shape)
    ordered = np.sort(paths, axis=0)  # NaN goes last.
    median = np.take_along_axis(ordered, counts[None] // 2, axis=0)
    departures = np.where(is_known, paths - median, 0)
    reach = _SPIKE_SIZES * np.quantile(np.abs(departures[is_known]), _ORDINARY_SHARE)
    parts: Floats = departures - departures.clip(-reach, reach)
    return parts


def past_spikes(table: Floats) -> Floats:
    """The same for days × slots, judged month by month. What lasts for two days is a new level."""
    known = np.flatnonzero(~np.isnan(table).all(axis=1))
    parts = np.zeros(table.shape)
    for days in np.array_split(known, max(len(known) // _BLOCK_DAYS, 1)):
        parts[days] = spike_parts(table[days])
    lasts = parts[1:] * parts[:-1] > 0
    parts[1:][lasts] = parts[:-1][lasts] = 0
    return parts
