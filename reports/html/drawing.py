"""Charts drawn by Matplotlib, without pyplot and whatever the user's own settings."""

import io
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np
from jinja2.utils import htmlsafe_json_dumps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import AutoLocator, FuncFormatter, MaxNLocator, ScalarFormatter

from windbid.reports.formatting import clock_labels, decimals_for, number, printable
from windbid.reports.html.hover import hover_stops
from windbid.reports.html.palette import BLUE, GREY, INK, RED
from windbid.series.times.calendar import Calendar

if TYPE_CHECKING:
    from windbid.reports.html.chart import Chart

_WIDTH_INCHES = 5.0
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "windbid",
    # A name may hold dollar signs.
    "text.parse_math": False,
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans"],
    "date.converter": "concise",
    "text.color": INK,
    "axes.labelcolor": "#55616f",
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": "#e3e7ec",
    "xtick.color": "#55616f",
    "ytick.color": "#55616f",
    "ytick.left": False,
    "lines.linewidth": 1.8,
    "lines.markersize": 4.5,
}


class _ShownFigure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook draws a plain figure only once pyplot has been used."""
        self.savefig(image := io.BytesIO(), format="png", dpi=100)
        return image.getvalue()


def inline_svg(chart: "Chart") -> str:
    with _drawn(chart) as figure:
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
        stops = hover_stops(chart, figure.axes[0])
    body = text.getvalue().partition("</defs>")[2]
    # Group ids would repeat from chart to chart. Text cannot match, since its `<` is escaped.
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    data = f" data-stops='{htmlsafe_json_dumps(stops, separators=(',', ':'))}'" if stops else ""
    return f'<svg viewBox="0 0 {_WIDTH_INCHES * 72:g} {chart.height * 72:g}"{data}>{body}'


def save(chart: "Chart", path: Path) -> None:
    with titled(chart) as figure:
        figure.savefig(path, bbox_inches="tight", dpi=150, metadata={"Date": None})


@contextmanager
def titled(chart: "Chart") -> Iterator[Figure]:
    with _drawn(chart) as figure:
        axes = figure.axes[0]
        axes.set_title(textwrap.fill(printable(chart.title), 52), loc="left", fontsize=11)
        if chart.keys:
            handles = [
                Patch(color=key.colour, alpha=key.opacity)
                if key.shape == "area"
                else Line2D([], [], color=key.colour, linestyle="--" if key.shape == "dashed" else "-")
                for key in chart.keys
            ]
            labels = [printable(key.label) for key in chart.keys]
            axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        yield figure


@contextmanager
def _drawn(chart: "Chart") -> Iterator[Figure]:
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        # The browser sets the text, in its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = _ShownFigure(figsize=(_WIDTH_INCHES, chart.height))
        axes = figure.add_subplot()
        for layer in chart.layers:
            layer(axes)
        _steady_scale(axes, from_zero=chart.y in ("MW", "MWh"))
        if isinstance(chart.x, Calendar):
            _clock_axis(axes, chart.x)
        else:
            axes.set_xlabel(printable(chart.x))
        axes.set_ylabel(printable(chart.y))
        _, widest = _number_ticks(axes.xaxis), _number_ticks(axes.yaxis)
        # Margins by rule, since a layout engine would double the time.
        left_inches = 0.2 + 0.22 * bool(chart.y) + 0.085 * widest
        figure.subplots_adjust(left_inches / _WIDTH_INCHES, 0.52 / chart.height, 0.95, 1 - 0.1 / chart.height)
        yield figure


def _steady_scale(axes: Axes, *, from_zero: bool) -> None:
    """Keep rounding noise from filling the chart."""
    low, high = axes.dataLim.intervaly
    if not axes.get_autoscaley_on() or not np.isfinite([low, high]).all():
        return
    if from_zero:
        low, high = min(low, 0.0), max(high, 0.0)
    size = max(abs(low), abs(high))
    margin = 0.05 * (high - low) if high - low > 1e-7 * size > 1e-15 else 0.1 * size if size > 1e-8 else 1.0
    axes.set_ylim(low - margin, high + margin)


def _number_ticks(axis: Any) -> int:
    """Write plain numbers in full, and return the length of the longest label."""
    if type(axis.get_major_formatter()) is not ScalarFormatter:
        labels = axis.get_major_formatter().format_ticks(axis.get_majorticklocs())
        return max(map(len, labels), default=0)
    if isinstance(axis.get_major_locator(), AutoLocator):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ticks = axis.get_majorticklocs()
    step = np.diff(ticks).min() if len(ticks) > 1 else 1.0
    decimals = next((d for d in range(8) if np.abs(ticks.round(d) - ticks).max(initial=0) < 1e-3 * step), 8)
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, decimals)))
    return max((len(number(tick, decimals)) for tick in ticks), default=0)


def _clock_axis(axes: Axes, calendar: Calendar) -> None:
    """Period t spans t to t + 1, so a day on which the clocks change is as long as it really is."""
    axes.set_xlim(0, calendar.periods)
    labels = clock_labels(calendar)
    if calendar.day is None:
        places = range(0, calendar.periods, -(-calendar.periods // 8))
        axes.set_xticks([t + 0.5 for t in places], [labels[t] for t in places])
        axes.set_xlabel(f"period of {calendar.period_minutes} minutes")
        return
    shown = [t for t, label in enumerate(labels) if label.endswith(":00") and int(label[:2]) % 4 == 0]
    axes.set_xticks([*shown, calendar.periods], [*(labels[t] for t in shown), "24:00"])
    axes.set_xlabel(f"local time ({calendar.timezone})")


def draw_ranking(axes: Axes, values: dict[str, float], decimals: int | None) -> None:
    places, lengths = -np.arange(len(values)), np.array(list(values.values()), dtype=float)
    axes.barh(places, lengths, 0.32, color=[RED if length < 0 else BLUE for length in lengths])
    across = axes.get_yaxis_transform()
    decimals = decimals_for(float(np.abs(lengths).max(initial=0))) if decimals is None else decimals
    for place, (name, value) in zip(places.tolist(), values.items(), strict=True):
        shown = printable(name if len(name) <= 44 else f"{name[:24]}…{name[-19:]}")
        axes.text(0, place + 0.27, shown, transform=across)
        axes.text(1, place + 0.27, number(value, decimals), transform=across, ha="right", fontweight="bold")
    axes.set_yticks([])
    axes.set_ylim(0.6 - len(values), 0.7)
