"""How long rows last, where a file gives only one time for each."""

import numpy as np

from windbid.series.times.stamps import DAY_S, HOUR_S, Seconds


def row_lengths_s(starts: Seconds, lone_row_s: int) -> Seconds:
    """A row lasts until the next, unless that is beyond the spacing around it: then rows are absent."""
    if len(starts) < 2:
        return np.full(len(starts), lone_row_s)
    steps = np.diff(starts)
    usual = int(np.sort(steps)[(len(steps) - 1) // 2])
    # Three equal steps in a row set the spacing, which may change, as from hours to quarter-hours.
    ahead = np.pad(steps, (0, 2))
    steady = (steps == ahead[1:-1]) & (steps == ahead[2:]) & (steps <= max(usual, HOUR_S))
    latest = np.maximum.accumulate(np.where(steady, np.arange(len(steps)), -1))
    spacing = np.where(latest >= 0, steps[latest], usual)
    # Local days are an hour longer once a year.
    lengths = np.where(
        (spacing >= DAY_S - HOUR_S) & (steps <= DAY_S + HOUR_S), steps, np.minimum(steps, spacing)
    )
    final = lengths[-1] if len(steps) > 1 and lengths[-1] == lengths[-2] else spacing[-1]
    return np.append(lengths, final)
