"""An axis of days."""

from collections.abc import Iterable
from datetime import date
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from windbid.reports.html.chart import Chart

_FEW_DAYS = 6


def along_days(chart: Chart, days: Iterable[date]) -> NDArray[Any]:
    """The days as that chart's x values. A span of a few days gets a tick a day, and not clock times."""
    times = pd.DatetimeIndex(list(days))
    if len(times) and len(every := pd.date_range(times.min(), times.max())) <= _FEW_DAYS:
        chart.draw(lambda axes: axes.set_xticks(every.to_numpy(), list(every.strftime("%d %b"))))
    return times.to_numpy()
