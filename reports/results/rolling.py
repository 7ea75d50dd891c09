"""A day as it was run as the call returns it: with its report and its folder."""

import os
from dataclasses import dataclass
from pathlib import Path

from windbid.reports.files import write_csv, write_json
from windbid.reports.folder import replacing
from windbid.reports.html import Page
from windbid.reports.html.solved_day import rolling_page
from windbid.reports.results.notebook import Shown
from windbid.reports.results.solve import RESULT_FILES, Result
from windbid.reports.tables.rolling import RollingTables

ROLLING_FILES = ("summary.json", "rolling.csv", "report.html", *(f"gate/{name}" for name in RESULT_FILES))


@dataclass(frozen=True, eq=False, repr=False)
class RollingResult(RollingTables, Shown):
    """A day as it was run after the gate."""

    gate: Result

    def page(self) -> Page:
        return rolling_page(self)

    def write(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        with replacing(Path(folder)) as staging:
            write_json(self.summary, staging / "summary.json")
            write_csv(self.periods, staging / "rolling.csv")
            (staging / "gate").mkdir()
            self.gate.write_into(staging / "gate", report=report)
            if report:
                self.page().write(staging / "report.html")
