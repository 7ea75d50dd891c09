"""A comparison as the call returns it: with its report and its folder."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from windbid.reports.files import write_csv, write_json
from windbid.reports.folder import replacing
from windbid.reports.html import Page
from windbid.reports.html.comparison import comparison_page
from windbid.reports.results.notebook import Shown
from windbid.reports.results.solve import RESULT_FILES, Result
from windbid.reports.tables.comparison import ComparisonTables

_TABLES = ("assets", "coalitions", "values", "fresh_days")
COMPARISON_FILES = (
    "summary.json",
    "report.html",
    *(f"{name}.csv" for name in _TABLES),
    *(f"together/{name}" for name in RESULT_FILES),
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(ComparisonTables, Shown):
    """Each table is also the CSV file of the same name, and `summary` is summary.json."""

    @cached_property
    def together(self) -> Result:
        """The whole portfolio's own result."""
        return Result(self.findings.together)

    def page(self) -> Page:
        return comparison_page(self)

    def write(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        with replacing(Path(folder)) as staging:
            write_json(self.summary, staging / "summary.json")
            for name in _TABLES:
                write_csv(getattr(self, name), staging / f"{name}.csv")
            (staging / "together").mkdir()
            self.together.write_into(staging / "together", report=report)
            if report:
                self.page().write(staging / "report.html")
