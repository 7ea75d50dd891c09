"""A statement as the call returns it: with its report and its folder."""

import os
from dataclasses import dataclass
from pathlib import Path

from windbid.reports.files import write_csv, write_json
from windbid.reports.folder import replacing
from windbid.reports.html import Page
from windbid.reports.html.statement import statement_page
from windbid.reports.results.notebook import Shown
from windbid.reports.tables.statement import StatementTables

STATEMENT_FILES = ("summary.json", "statement.csv", "days.csv", "revisions.csv", "owners.csv", "report.html")


@dataclass(frozen=True, eq=False, repr=False)
class Statement(StatementTables, Shown):
    """What `statement` returns. See `realised_profit`, `table`, `days` and `owners`."""

    def page(self) -> Page:
        """What its page is written from."""
        return statement_page(self)

    def write(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        """Write the folder, whole or not at all."""
        with replacing(Path(folder)) as staging:
            write_json(self.summary, staging / "summary.json")
            for name, table in (
                ("statement", self.table),
                ("days", self.days),
                ("revisions", self.revisions),
            ):
                write_csv(table, staging / f"{name}.csv")
            if len(self.owners):
                write_csv(self.owners, staging / "owners.csv", "%.2f")
            if report:
                self.page().write(staging / "report.html")
