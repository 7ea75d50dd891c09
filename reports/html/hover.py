"""What a chart says under the pointer. page.js shows it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from windbid.arrays import Floats
from windbid.reports.formatting import clock_labels, decimals_for, number, printable
from windbid.series.times.calendar import Calendar

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from windbid.reports.html.chart import Chart

# More would swell the page, and no pointer could tell them apart.
_MOST_POINTS = 3000


def hover_stops(chart: "Chart", axes: "Axes") -> dict[str, Any] | None:
    """The places at which the pointer stops, in the SVG's units, and each line of text for each place."""
    if not chart.readings:
        return None
    digits = _digits(np.concatenate([each.y for each in chart.readings]), chart.decimals)
    if isinstance(chart.x, Calendar):
        return _by_period(chart, chart.x, axes, digits)
    return _by_point(chart, axes, digits)


def _digits(values: Floats, decimals: int | None = None) -> int:
    largest = float(np.abs(values[np.isfinite(values)]).max(initial=0.0))
    return decimals_for(round(largest, 6)) if decimals is None else decimals


def _placed(chart: "Chart", axes: "Axes", x: Floats, y: Floats) -> tuple[list[float], list[float]]:
    across, up = axes.transData.transform(np.column_stack([x, y])).T * 72 / axes.figure.dpi
    return across.round(1).tolist(), (72 * chart.height - up).round(1).tolist()


def _by_period(chart: "Chart", calendar: Calendar, axes: "Axes", digits: int) -> dict[str, Any]:
    middles = np.arange(0.5, calendar.periods, dtype=np.float64)
    lines = [("" if calendar.day else "period ", clock_labels(calendar))]
    for each in reversed(chart.readings):
        if each.x is None:
            texts = [number(value, digits) for value in each.y]
            if each.lower is not None:
                texts = [
                    f"{number(low, digits)} to {high}" for low, high in zip(each.lower, texts, strict=True)
                ]
            lines.append((printable(f"{each.label or chart.y}: "), texts))
    return {"x": _placed(chart, axes, middles, middles)[0], "lines": lines}


def _by_point(chart: "Chart", axes: "Axes", digits: int) -> dict[str, Any] | None:
    points: list[tuple[float, float, str, str]] = []
    for each in chart.readings:
        if each.x is not None:
            places = np.asarray(axes.convert_xunits(each.x), dtype=np.float64)  # type: ignore[no-untyped-call]
            if each.x.dtype.kind in "iuf":
                own = _digits(places) if (places % 1).any() else 0
                names = [number(x, own) for x in places]
            else:
                names = (
                    (each.x.astype("datetime64[D]") if each.x.dtype.kind == "M" else each.x)
                    .astype(str)
                    .tolist()
                )
            points += [
                (x, y, printable(each.label), printable(name))
                for x, y, name in zip(places, each.y, names, strict=True)
                if np.isfinite([x, y]).all()
            ]
    if not 0 < len(points) <= _MOST_POINTS:
        return None
    xs, ys, labels, names = map(list, zip(*points, strict=True))
    across, down = _placed(chart, axes, np.array(xs), np.array(ys))
    x_name, y_name = (printable(f"{name}: ") if name else "" for name in (chart.x, chart.y))
    lines = [("", labels), (x_name, names), (y_name, [number(y, digits) for y in ys])]
    return {"x": across, "y": down, "lines": lines}
