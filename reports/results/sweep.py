"""A sweep as the call returns it: with its report and its folder."""

import os
from dataclasses import dataclass
from pathlib import Path

from windbid.reports.files import write_csv, write_json
from windbid.reports.html import Page
from windbid.reports.html.sweep import chart_of, sweep_page
from windbid.reports.results.batch import keeping_checkpoint
from windbid.reports.results.notebook import Shown
from windbid.reports.tables.sweep import SweepTables

SWEEP_FILES = ("summary.json", "sweep.csv", "sweep.png", "report.html")


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult(SweepTables, Shown):
    """What `sweep` returns. `table` has a row for each point."""

    def page(self) -> Page:
        """What its page is written from."""
        return sweep_page(self)

    def write(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        """Write the folder, whole or not at all. Its checkpoint stays."""
        with keeping_checkpoint(Path(folder)) as staging:
            write_json(self.summary, staging / "summary.json")
            write_csv(self.labels.join(self.table.drop(columns=self.keys)), staging / "sweep.csv")
            chart_of(self, "expected_profit").save(staging / "sweep.png")
            if report:
                self.page().write(staging / "report.html")
