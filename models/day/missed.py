"""A missed limit in words."""

import numpy as np

from windbid.models.soft_limits import MissedLimit
from windbid.series.times.calendar import Calendar

_MOST_SPANS = 4


def missed_in_words(missed: MissedLimit, calendar: Calendar, *, is_over: bool = False) -> str:
    """The limit, the clock times and the amount. Before the day `is_over`, also how likely the miss is."""
    amount = f"{'up to ' * (len(set(missed.amounts)) > 1)}{missed.amount:.4g} {missed.unit}"
    verb = "was missed" if is_over else "cannot be kept: it is missed"
    chance = (
        "" if is_over or missed.probability > 0.9995 else f", in {missed.probability:.1%} of the scenarios"
    )
    return f"{missed.limit} {verb} by {amount} {clock_spans(missed.periods, calendar)}{chance}"


def clock_spans(periods: tuple[int, ...], calendar: Calendar) -> str:
    """Such as `from 10:00 to 12:00 (periods 11 to 12)`, for periods that are counted from 1."""
    runs = np.split(np.array(periods), np.flatnonzero(np.diff(periods) > 1) + 1)
    spans = [
        f"from {_clock(run[0], calendar)} to {_clock(run[-1] + 1, calendar)} "
        + (f"(period {run[0]})" if len(run) == 1 else f"(periods {run[0]} to {run[-1]})")
        for run in runs[:_MOST_SPANS]
    ]
    return ", ".join(spans) + f" and at {len(runs) - _MOST_SPANS} more times" * (len(runs) > _MOST_SPANS)


def _clock(period: int, calendar: Calendar) -> str:
    minutes = (period - 1) * calendar.period_minutes
    if calendar.day is not None:
        since_first = np.timedelta64(minutes - calendar.skipped * calendar.period_minutes, "m")
        local = (calendar.starts_utc[0] + since_first).tz_convert(calendar.timezone)
        minutes = 1440 * (local.date() - calendar.day).days + 60 * local.hour + local.minute
    return f"{minutes // 60:02}:{minutes % 60:02}"
