"""Numbers, times and tables as text, for the terminal and for pages alike."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from windbid.series.times.calendar import Calendar

if TYPE_CHECKING:
    from windbid.models.markets.bidding import Bidding
    from windbid.models.problem import Problem

STRATEGY_LABELS = {
    "stochastic": "windbid",
    "point_forecast": "plain forecast",
    "curtailed_forecast": "curtailed forecast",
    "perfect_foresight": "perfect foresight",
}
"""What people read, in place of the names in the files."""


def text_table(table: pd.DataFrame, decimals: int | Mapping[str, int] = 2) -> str:
    """Text to the left and numbers to the right, with control characters made harmless."""
    # By hand, since importing Rich's tables would add 0.1 s to every small solve.
    columns = []
    for name, cells in table.items():
        numeric = pd.api.types.is_numeric_dtype(cells)
        own = decimals if isinstance(decimals, int) else decimals.get(str(name), 2)
        digits = own if pd.api.types.is_float_dtype(cells) else 0
        texts = [
            "" if pd.isna(x) else f"{round(x, digits) + 0:,.{digits}f}" if numeric else str(x) for x in cells
        ]
        texts = [printable(text) for text in (str(name), *texts)]
        width = max(map(len, texts))
        columns.append([text.rjust(width) if numeric else text.ljust(width) for text in texts])
    return "\n".join(("  " + "  ".join(row)).rstrip() for row in zip(*columns, strict=True))


def printable(text: str) -> str:
    return "".join(
        letter if letter.isprintable() or letter == "\n" else repr(letter)[1:-1] for letter in text
    )


def describe_day(problem: "Problem") -> str:
    """The case's name, its day and its periods."""
    calendar = problem.calendar
    day = f"{calendar.day} ({calendar.timezone}), " if calendar.day else ""
    name = printable(problem.case.name or "case")
    return f"{name}: {day}{calendar.periods} × {calendar.period_minutes} minutes"


def clock_labels(calendar: Calendar) -> list[str]:
    """Each period's local start, or its number without a calendar day. A repeated time names its zone."""
    if calendar.day is None:
        return list(map(str, calendar.numbers))
    local = calendar.starts_utc.tz_convert(calendar.timezone)
    clock = local.strftime("%H:%M")
    return list(clock.where(~clock.duplicated(keep=False), local.strftime("%H:%M %Z")))


def spans(calendar: Calendar, chosen: NDArray[np.bool_]) -> str:
    """Runs of periods, such as `08:00–12:00, 17:00–18:00`."""
    runs = np.flatnonzero(np.diff(chosen.astype(int), prepend=0, append=0)).reshape(-1, 2)
    if calendar.day is None:
        runs += calendar.skipped
        return ", ".join(str(end) if end == first + 1 else f"{first + 1}–{end}" for first, end in runs)
    labels = [*clock_labels(calendar), "24:00"]
    return ", ".join(f"{labels[first]}–{labels[end]}" for first, end in runs)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def market_word(market: "Bidding") -> str:
    """As in `the day-ahead price`, or `the ida2 price`."""
    return market.market_name.replace("day_ahead", "day-ahead")


def number(value: float, decimals: int | None = None, *, signed: bool = False) -> str:
    """With separators and a true minus sign; by default to four digits, or whole from 1000 up."""
    if not math.isfinite(value):
        return "–"
    decimals = decimals_for(abs(value)) if decimals is None else decimals
    rounded = round(value, decimals) + 0.0
    return f"{rounded:{'+' if signed and rounded else ''},.{decimals}f}".replace("-", "−")


def decimals_for(largest: float) -> int:
    return min(6, max(0, 3 - math.floor(math.log10(largest)))) if 0 < largest < math.inf else 0


def money_decimals(profits: ArrayLike) -> int:
    """One precision for all the money in a report: whole units, or cents where no profit reaches 1000."""
    sizes = np.abs(np.asarray(profits, dtype=float))
    return 0 if sizes[np.isfinite(sizes)].max(initial=0.0) >= 1000 else 2


def power_decimals(size_mw: float) -> int:
    """Three digits of the portfolio's size, and at least the exchange's tenth of a MW."""
    return max(1, decimals_for(size_mw) - 1)


def chance(probability: float, decimals: int = 1) -> str:
    """A percentage that never rounds the possible to 0%, or the uncertain to 100%."""
    step = 10.0 ** -(decimals + 2)
    if 0 < probability < step:
        return f"under {step:.{decimals}%}"
    if 1 - step < probability < 1 - 1e-9:
        return f"over {1 - step:.{decimals}%}"
    return f"{probability:.{decimals if 0 < probability <= 1 - step else 0}%}"
