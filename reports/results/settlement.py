"""A settled day as the call returns it: with its report and its folder."""

import os
from dataclasses import dataclass
from pathlib import Path

from windbid.reports.files import write_csv, write_json
from windbid.reports.folder import replacing
from windbid.reports.html import Page
from windbid.reports.html.settlement import settlement_page
from windbid.reports.results.notebook import Shown
from windbid.reports.tables.settlement import SettlementTables

SETTLEMENT_FILES = ("summary.json", "settlement.csv", "position.csv", "owners.csv", "report.html")


@dataclass(frozen=True, eq=False, repr=False)
class SettlementResult(SettlementTables, Shown):
    """What a day really earned."""

    def page(self) -> Page:
        return settlement_page(self)

    def write(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        with replacing(Path(folder)) as staging:
            write_json(self.summary, staging / "summary.json")
            write_csv(self.settlement, staging / "settlement.csv")
            write_csv(self.position, staging / "position.csv")
            if len(self.owners):
                write_csv(self.owners, staging / "owners.csv", "%.2f")
            if report:
                self.page().write(staging / "report.html")
