"""What a chart shows. `drawing` turns it into SVG."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windbid.arrays import Floats
from windbid.reports.html.palette import BLUE, COLOURS, GREEN, GREY, INK, ORANGE, RED
from windbid.series.times.calendar import Calendar

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["BLUE", "COLOURS", "GREEN", "GREY", "INK", "ORANGE", "RED", "Chart", "Key"]

_FIGURE_WIDTH_INCHES = 8.5

Shape = Literal["line", "dashed", "area"]


@dataclass(frozen=True)
class Key:
    """An entry of the legend."""

    label: str
    colour: str
    shape: Shape
    opacity: float = 1.0


@dataclass(frozen=True, eq=False)
class Reading:
    """A series whose values show on hover. Without `x` it has one value a period, or a range from `lower`."""

    label: str
    y: Floats
    x: NDArray[Any] | None = None
    lower: Floats | None = None


@dataclass(eq=False)
class Chart:
    """One pair of axes. Each method adds to it; what has a `label` enters the legend.

    `x` is the axis's label with its unit, or a `Calendar` for local clock times, along which `steps`, `band`
    and `stack` take one value a period. The x values of `line` may be numbers or dates.
    """

    title: str
    x: str | Calendar = ""
    y: str = ""
    note: str = ""
    height: float = 2.7
    """In inches, against a width of 5."""
    decimals: int | None = None
    """Of the values on hover and in a ranking; by default the largest gets four digits."""
    readings: list[Reading] = field(default_factory=list, init=False)
    keys: list[Key] = field(default_factory=list, init=False)
    layers: list[Callable[["Axes"], object]] = field(default_factory=list, init=False)

    def draw(self, layer: Callable[["Axes"], object]) -> Self:
        """Anything else that Matplotlib can do."""
        self.layers.append(layer)
        return self

    def key(self, label: str, colour: str | None = None, shape: Shape = "line", opacity: float = 1.0) -> str:
        """Add to the legend, and return the colour: by default the next one."""
        colour = colour or COLOURS[len(self.keys) % len(COLOURS)]
        if label:
            self.keys.append(Key(label, colour, shape, opacity))
        return colour

    def line(
        self,
        x: ArrayLike,
        y: ArrayLike,
        label: str = "",
        colour: str | None = None,
        **style: Any,
    ) -> Self:
        """`style` takes `markers` and `dashed`, and whatever Matplotlib's lines do."""
        self.readings.append(Reading(label, np.asarray(y, dtype=float), np.asarray(x)))
        return self._plot(x, y, label, colour, **style)

    def steps(self, values: ArrayLike, label: str = "", colour: str | None = None, **style: Any) -> Self:
        """One level a period."""
        self.readings.append(Reading(label, np.asarray(values, dtype=float)))
        return self._plot(*_stepped(values), label, colour, **style)

    def _plot(
        self,
        x: ArrayLike,
        y: ArrayLike,
        label: str,
        colour: str | None,
        *,
        markers: bool = False,
        dashed: bool = False,
        **style: Any,
    ) -> Self:
        colour = self.key(label, colour, "dashed" if dashed else "line")
        style = {"marker": "o" if markers else "", "linestyle": "--" if dashed else "-"} | style
        return self.draw(lambda axes: axes.plot(np.asarray(x), np.asarray(y), color=colour, **style))

    def band(
        self, lower: ArrayLike, upper: ArrayLike, label: str = "", colour: str = BLUE, opacity: float = 0.2
    ) -> Self:
        """The area between two levels a period."""
        self.readings.append(
            Reading(label, np.asarray(upper, dtype=float), lower=np.asarray(lower, dtype=float))
        )
        return self._fill(lower, upper, label, colour, opacity)

    def _fill(self, lower: ArrayLike, upper: ArrayLike, label: str, colour: str, opacity: float) -> Self:
        self.key(label, colour, "area", opacity)
        (x, low), (_, high) = _stepped(lower), _stepped(upper)
        return self.draw(lambda axes: axes.fill_between(x, low, high, color=colour, alpha=opacity, lw=0))

    def stack(self, series: dict[str, Floats]) -> Self:
        """Levels by period piled up, positive ones above zero and negative ones below."""
        above = below = np.zeros(1)
        for label, values in series.items():
            base = np.where(values >= 0, above, below)
            self.readings.append(Reading(label, values))
            self._fill(base, base + values, label, self.key(""), 0.85)
            above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
        return self

    def bars(self, categories: Sequence[str], series: dict[str, ArrayLike]) -> Self:
        """Upright bars side by side, over a few short categories."""
        width, places = 0.8 / len(series), np.arange(len(categories))
        for k, (label, values) in enumerate(series.items()):
            self._bar(places - 0.4 + (k + 0.5) * width, values, width, self.key(label, None, "area"))
        return self.draw(lambda axes: axes.set_xticks(places, categories))

    def _bar(self, places: Floats, values: ArrayLike, width: float, colour: str) -> None:
        self.draw(lambda axes: axes.bar(places, np.asarray(values, dtype=float), width, color=colour))

    def ranking(self, values: dict[str, float]) -> Self:
        """Level bars from the top down, each under its name, which may be long, and its value."""
        from windbid.reports.html.drawing import draw_ranking

        self.height = 0.6 + 0.36 * max(len(values), 2)
        return self.draw(lambda axes: draw_ranking(axes, values, self.decimals))

    def mark(
        self, label: str = "", colour: str = INK, *, x: float | None = None, y: float | None = None
    ) -> Self:
        """A dashed rule across the chart."""
        self.key(label, colour, "dashed")
        style: dict[str, Any] = {"color": colour, "linestyle": "--", "linewidth": 1.2}
        return self.draw(
            lambda axes: axes.axhline(y or 0, **style) if x is None else axes.axvline(x, **style)
        )

    def svg(self) -> str:
        """For a page, which sets the title and the legend itself."""
        from windbid.reports.html.drawing import inline_svg

        return inline_svg(self)

    def figure(self) -> "Figure":
        """A figure of its own, with its title and legend. It shows itself in a notebook."""
        from windbid.reports.html.drawing import titled

        with titled(self) as figure:
            figure.set_size_inches(_FIGURE_WIDTH_INCHES, self.height + 1)
            figure.set_layout_engine("constrained")
            return figure

    def save(self, path: Path) -> None:
        """A figure of its own, with its title and legend, in the format that the suffix names."""
        from windbid.reports.html.drawing import save

        save(self, path)


def _stepped(values: ArrayLike) -> tuple[Floats, Floats]:
    levels = np.asarray(values, dtype=float)
    return np.repeat(np.arange(len(levels) + 1.0), 2)[1:-1], np.repeat(levels, 2)
