"""Backtests of several points as the call returns them: with their report and their folder."""

import os
from dataclasses import dataclass
from pathlib import Path

from windbid.reports.files import write_csv, write_json
from windbid.reports.html import Page
from windbid.reports.html.backtest_sweep import backtest_sweep_page, gain_chart
from windbid.reports.results.batch import keeping_checkpoint
from windbid.reports.results.notebook import Shown
from windbid.reports.tables.backtest_sweep import BacktestSweepTables

BACKTEST_SWEEP_FILES = (
    "summary.json",
    "sweep.csv",
    "backtest.csv",
    "skipped.csv",
    "sweep.png",
    "report.html",
)


@dataclass(frozen=True, eq=False, repr=False)
class BacktestSweepResult(BacktestSweepTables, Shown):
    """What `backtest` returns with `vary`. `table` has a row for each point, and `verdict` names the best."""

    def page(self) -> Page:
        """What its page is written from."""
        return backtest_sweep_page(self)

    def write(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        """Write the folder, whole or not at all. Its checkpoint stays."""
        with keeping_checkpoint(Path(folder)) as staging:
            write_json(self.summary, staging / "summary.json")
            write_csv(self.labels.join(self.table.drop(columns=self.keys)), staging / "sweep.csv")
            write_csv(self.daily, staging / "backtest.csv")
            write_csv(self.skipped, staging / "skipped.csv")
            gain_chart(self).save(staging / "sweep.png")
            if report:
                self.page().write(staging / "report.html")
