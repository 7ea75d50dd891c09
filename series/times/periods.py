"""A column on the delivery day's periods: finer rows averaged, coarser ones repeated, short gaps filled."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from windbid.series.tables.column import Column
from windbid.series.tables.numbers import Floats
from windbid.series.times.spacing import row_lengths_s
from windbid.series.times.stamps import DAY_S, HOUR_S, Seconds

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
    if column.ends is not None:
        ends = np.minimum(column.ends[first:last], np.append(starts[1:], np.iinfo(np.int64).max))
    elif column.hold_hours is not None:
        ends = starts + np.diff(starts).min(initial=HOUR_S)
    else:
        ends = starts + row_lengths_s(starts, span.period_s)
    known = ~np.isnan(values) & (ends <= known_until_s)
    if not known.any():
        return np.full(span.count, np.nan), np.zeros(span.count, dtype=bool)
    starts, ends, values = starts[known], ends[known], values[known]
    if column.hold_hours is not None:
        ends, max_gap_hours = _held(starts, ends, column.hold_hours, span, known_until_s), 0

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


def _held(starts: Seconds, ends: Seconds, hold_hours: float, span: Span, known_until_s: int) -> Seconds:
    """The rows' ends when each lasts until the next, and the last one to the end of its day."""
    days = max(round((span.end_s - span.start_s) / DAY_S), 1)
    # Clock changes are spread over the span: only a day's own span needs its end exactly.
    midnights = np.linspace(span.start_s, span.end_s, days + 1).astype(np.int64)
    midnight = midnights[min(np.searchsorted(midnights, ends[-1]), days)]
    nexts = np.append(starts[1:], max(min(midnight, known_until_s), ends[-1]))
    return np.where(nexts - ends <= hold_hours * HOUR_S, nexts, ends)
