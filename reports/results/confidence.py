"""A confidence bound as the call returns it: with its report and its folder."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from windbid.reports.files import write_csv, write_json
from windbid.reports.folder import replacing
from windbid.reports.html import Page
from windbid.reports.html.confidence import confidence_page
from windbid.reports.results.notebook import Shown
from windbid.reports.results.solve import RESULT_FILES, Result
from windbid.reports.tables.confidence import ConfidenceTables

CONFIDENCE_FILES = (
    "summary.json",
    "report.html",
    "replications.csv",
    *(f"bids/{name}" for name in RESULT_FILES),
)


@dataclass(frozen=True, eq=False, repr=False)
class Confidence(ConfidenceTables, Shown):
    """`replications` is also replications.csv, and `summary` is summary.json."""

    @cached_property
    def bids(self) -> Result:
        """The bids that were judged."""
        return Result(self.findings.bids)

    def page(self) -> Page:
        return confidence_page(self)

    def write(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        with replacing(Path(folder)) as staging:
            write_json(self.summary, staging / "summary.json")
            write_csv(self.replications, staging / "replications.csv")
            (staging / "bids").mkdir()
            self.bids.write_into(staging / "bids", report=report)
            if report:
                self.page().write(staging / "report.html")
