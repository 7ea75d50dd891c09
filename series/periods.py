"""A column on the delivery day's periods: finer rows averaged, coarser ones repeated, short gaps filled."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from windbid.series.numbers import Floats
from windbid.series.sheet import Column
from windbid.series.stamps import DAY_S, HOUR_S, Seconds

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Span:
    """Equal periods in a row, in seconds since 1970."""

    start_s: int
    period_s: int
    count: int

    @property
    def end_s(self) -> int:
        return self.start_s + self.period_s * self.count


def to_periods(column: Column, span: Span, known_until_s: int, max_gap_hours: float) -> tuple[Floats, Flags]:
    """Each period's mean, NaN if it is unknown, and whether a gap in it was filled.

    Rows that end after `known_until_s` have no effect at all.
    """
    # Rows from just before the span may reach into it, or be the near side of a gap.
    first, last = np.searchsorted(column.starts, [span.start_s - 4 * DAY_S, min(known_until_s, span.end_s)])
    starts, values = column.starts[first:last], column.values[first:last]
    ends = starts + _row_lengths_s(starts, span.period_s)
    known = ~np.isnan(values) & (ends <= known_until_s)
    if not known.any():
        return np.full(span.count, np.nan), np.zeros(span.count, dtype=bool)
    starts, ends, values = starts[known], ends[known], values[known]

    # Cut time at every edge of a row or a period: each piece then lies in one period, and in one row or gap.
    edges = np.arange(span.start_s, span.end_s + 1, span.period_s)
    cuts = np.sort(np.concatenate([edges, starts, ends]).clip(span.start_s, span.end_s), kind="stable")
    lengths_s = np.diff(cuts)
    pieces, lengths_s = cuts[:-1][lengths_s > 0], lengths_s[lengths_s > 0]
    row = np.searchsorted(starts, pieces, side="right") - 1
    in_gap = (row < 0) | (pieces >= ends[row])
    gap_s = np.append(starts[1:] - ends[:-1], np.inf)[row]
    between = np.interp(pieces + lengths_s / 2, (starts + ends) / 2, values)
    piece_values = np.where(in_gap, np.where(gap_s <= max_gap_hours * HOUR_S, between, np.nan), values[row])

    period = (pieces - span.start_s) // span.period_s
    # Summing differences from the period's first piece keeps a constant value exact.
    level = piece_values[np.searchsorted(pieces, edges[:-1])]
    means = level + np.bincount(period, (piece_values - level[period]) * lengths_s) / span.period_s
    return means, (np.bincount(period, in_gap) > 0) & ~np.isnan(means)


def _row_lengths_s(starts: Seconds, lone_row_s: int) -> Seconds:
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
