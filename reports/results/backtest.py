"""A backtest as the call returns it: with its report and its folder."""

import os
from dataclasses import dataclass
from pathlib import Path

from windbid.reports.files import write_csv, write_json
from windbid.reports.html import Page
from windbid.reports.html.backtest import backtest_page
from windbid.reports.results.batch import keeping_checkpoint
from windbid.reports.results.notebook import Shown
from windbid.reports.tables.backtest import (
    FEWEST_DAYS_FOR_INTERVAL,
    REFERENCES,
    BacktestTables,
    interval_of_sum,
)

# Release 1.0 offered the tables' names here too.
__all__ = ["BACKTEST_FILES", "FEWEST_DAYS_FOR_INTERVAL", "REFERENCES", "BacktestResult", "interval_of_sum"]

_CSV_FILES = {
    "backtest.csv": "table",
    "strategies.csv": "strategies",
    "periods.csv": "periods",
    "trades.csv": "trades",
    "meter.csv": "meter",
    "skipped.csv": "skipped",
    "warnings.csv": "notes",
}
BACKTEST_FILES = ("summary.json", "report.html", *_CSV_FILES)


@dataclass(frozen=True, eq=False, repr=False)
class BacktestResult(BacktestTables, Shown):
    """Only days that every strategy settled count, so that all are compared on the same ones."""

    def page(self) -> Page:
        return backtest_page(self)

    def write(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        with keeping_checkpoint(Path(folder)) as staging:
            write_json(self.summary, staging / "summary.json")
            for name, attribute in _CSV_FILES.items():
                write_csv(getattr(self, attribute), staging / name)
            if report:
                self.page().write(staging / "report.html")
