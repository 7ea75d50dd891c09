"""An experiment's outcome: findings, tables and figures."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from windbid.models.archive import FORMAT_VERSION
from windbid.models.problem import Problem
from windbid.papers.findings import FAILS, HOLDS, OTHER_SIZE, UNCLEAR, Finding
from windbid.reports.files import write_csv, write_json
from windbid.reports.folder import replacing
from windbid.reports.formatting import printable
from windbid.reports.html import Chart, Headline, Page, Section, Table
from windbid.reports.html.wording import day_line, money
from windbid.version import __version__

_UNITS = {"_mwh": " (MWh)", "_mw": " (MW)", "_percent": " (%)"}
_LONGEST_OPEN_TABLE = 15


@dataclass(frozen=True, eq=False)
class Exhibit:
    """One experiment. Figures and tables go by the names of their files."""

    title: str
    text: str
    figures: Mapping[str, Chart] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction:
    """What `reproduce` returns. Printed, it lists the paper's claims with their verdicts."""

    name: str
    paper: str
    problem: Problem
    verdicts: tuple[Finding, ...]
    exhibits: tuple[Exhibit, ...]
    run: Mapping[str, Any]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"Reproduction({self.name!r}, tables={list(self.tables)})"

    @property
    def status(self) -> str:
        """`optimal`, or the status of the first solve that stopped short of its gap."""
        return str(self.run["status"])

    @cached_property
    def findings(self) -> pd.DataFrame:
        """One row a claim: `claim`, `source`, `verdict`, `ours` and whether it is a `theorem`."""
        return pd.DataFrame([asdict(finding) for finding in self.verdicts])

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each is also the CSV file of the same name."""
        return {name: table for exhibit in self.exhibits for name, table in exhibit.tables.items()}

    @cached_property
    def figures(self) -> dict[str, Chart]:
        """Each is also the file of the same name in `figures/`."""
        return {name: chart for exhibit in self.exhibits for name, chart in exhibit.figures.items()}

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        return {
            "format_version": FORMAT_VERSION,
            "experiment": self.name,
            "paper": self.paper,
            **self.run,
            "scenarios": len(self.problem.tree),
            "findings": [asdict(finding) for finding in self.verdicts],
            "warnings": list(self.notes),
            "versions": {"windbid": __version__},
            "case": self.problem.case.document(),
        }

    @property
    def _setting(self) -> str:
        return (
            f"{day_line(self.problem)} · {self.run['solves']} solves to a gap of {self.run['target_gap']:g}"
        )

    def __str__(self) -> str:
        lines = [self.paper, f"{self.problem.case.name or 'case'}: {self._setting}", ""]
        for finding in self.verdicts:
            kind = ", a theorem" if finding.theorem else ""
            lines += [f"{finding.claim} ({finding.source}{kind})", f"  {finding.verdict}: {finding.ours}"]
        return printable("\n".join(lines))

    def page(self) -> Page:
        """The report, with the findings first."""
        counts = Counter(finding.verdict for finding in self.verdicts)
        words = {
            HOLDS: "Hold",
            OTHER_SIZE: "At another size",
            FAILS: "Do not hold",
            UNCLEAR: "No clear difference",
        }
        headlines = [
            Headline(word, str(counts[key]), f"of {counts.total()} claims") for key, word in words.items()
        ]
        overview = self.findings.assign(theorem=self.findings["theorem"].map({True: "yes", False: ""}))
        note = (
            f"Money is in {money(self.problem.case)}. A profit must differ by more than the solver's gaps to "
            "count, and a volume by more than 1%. A theorem is true of every case."
        )
        sections = [
            Section(
                "Findings", [Table(overview[["claim", "verdict", "ours", "source", "theorem"]], note=note)]
            )
        ]
        for exhibit in self.exhibits:
            tables = [
                Table(table.rename(columns=_heading), f"{name}.csv", folded=len(table) > _LONGEST_OPEN_TABLE)
                for name, table in exhibit.tables.items()
            ]
            sections.append(Section(exhibit.title, [exhibit.text, *exhibit.figures.values(), *tables]))
        subtitle = f"{self.problem.case.name or 'case'} · {self._setting}"
        return Page(self.paper, subtitle, headlines, sections, self.notes)

    def write(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        """Write summary.json and the tables to the folder, and with `report` the page and the figures too."""
        with replacing(Path(folder)) as staging:
            write_json(self.summary, staging / "summary.json")
            for name, table in {"findings": self.findings, **self.tables}.items():
                write_csv(table, staging / f"{name}.csv")
            if report:
                self.page().write(staging / "report.html")
                (staging / "figures").mkdir()
                for name, chart in self.figures.items():
                    chart.save(staging / "figures" / f"{name}.svg")


def _heading(column: str) -> str:
    unit = next((suffix for suffix in _UNITS if column.endswith(suffix)), "")
    return column.removesuffix(unit).replace("_", " ") + _UNITS.get(unit, "")


def lines(chart: Chart, table: pd.DataFrame, x: str, y: str, by: str, label: str = "{}") -> Chart:
    """One line for each value of `by`; along a calendar, one level a period."""
    for key, rows in table.groupby(by, sort=False):
        if x == "period":
            chart.steps(rows[y], label.format(key))
        else:
            chart.line(rows[x], rows[y], label.format(key), markers=len(rows) < 20)
    return chart
