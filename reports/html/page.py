"""The parts of a page, and the file that they make."""

import math
from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd

from windbid.reports.formatting import decimals_for, number, printable
from windbid.reports.html.chart import Chart
from windbid.reports.notes import is_routine
from windbid.version import __version__


@dataclass(frozen=True)
class Headline:
    label: str
    value: str
    unit: str = ""
    note: str = ""


@dataclass(frozen=True, eq=False)
class Table:
    """A frame's columns, without its index. Put units in the column names."""

    frame: pd.DataFrame
    title: str = ""
    note: str = ""
    decimals: int | Mapping[str, int] | None = None
    """For all columns, or by name. By default a column gets four digits for its largest number."""
    folded: bool = False
    """Show only the title until it is clicked."""
    wide: bool = True
    """Take a whole row, not a chart's place."""

    def columns(self) -> list[tuple[str, bool, list[str]]]:
        """Each column's name, whether it holds numbers, and its cells."""
        columns = []
        for name, cells in self.frame.items():
            numeric = pd.api.types.is_numeric_dtype(cells) and not pd.api.types.is_bool_dtype(cells)
            decimals = 0
            if pd.api.types.is_float_dtype(cells):
                sizes = [abs(x) for x in cells.dropna() if math.isfinite(x)]
                own = self.decimals.get(str(name)) if isinstance(self.decimals, Mapping) else self.decimals
                decimals = decimals_for(max(sizes, default=0.0)) if own is None else own
            texts = ["" if _missing(x) else number(x, decimals) if numeric else str(x) for x in cells]
            columns.append((str(name), numeric, texts))
        return columns


def _missing(cell: Any) -> bool:
    return pd.api.types.is_scalar(cell) and bool(pd.isna(cell))


@dataclass(frozen=True)
class Period:
    label: str
    sentences: list[str]
    points: list[tuple[float, float]]
    """Its curve's prices and volumes; none for a plain quantity."""
    likely: tuple[float, float]
    """The range of the scenarios' prices, without rare spikes."""


@dataclass(frozen=True, eq=False)
class PeriodPicker:
    """Shows one period at a time. A page has at most one, and a click on any chart of the day moves it."""

    periods: list[Period]
    first: int
    unit: str
    """Of prices."""
    digits: int
    """Of volumes."""


Block = Chart | Table | PeriodPicker | str


@dataclass(frozen=True, eq=False)
class Section:
    """Charts stand two abreast on a desktop; a string is a paragraph. An empty section is left out."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True, eq=False)
class Page:
    title: str
    subtitle: str = ""
    headlines: Sequence[Headline] = ()
    sections: Sequence[Section] = ()
    warnings: Sequence[str] = ()
    """All of a run's notes. Those that need no action go to the foot of the page."""
    footer: str = ""

    @property
    def alerts(self) -> list[str]:
        return [note for note in self.warnings if not is_routine(note)]

    def html(self) -> str:
        from jinja2 import Environment, FunctionLoader, StrictUndefined

        templates = files(__package__) / "templates"
        environment = Environment(
            loader=FunctionLoader(lambda name: (templates / name).read_text(encoding="utf-8")),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            finalize=lambda value: printable(value) if type(value) is str else value,
        )
        environment.tests["chart"] = lambda block: isinstance(block, Chart)
        environment.tests["picker"] = lambda block: isinstance(block, PeriodPicker)
        environment.filters["fields"] = asdict
        script = (templates / "page.js").read_text(encoding="utf-8")
        return environment.get_template("page.html").render(
            page=self,
            sections=[section for section in self.sections if section.blocks],
            routine=[note for note in self.warnings if is_routine(note)],
            script=script,
            # The page's policy lets this one script run, and no other.
            script_digest=b64encode(sha256(script.encode()).digest()).decode(),
            version=__version__,
        )

    def write(self, path: Path) -> None:
        path.write_text(self.html(), encoding="utf-8", newline="\n")
