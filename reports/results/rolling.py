"""A day as it was run after the gate."""

import os
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from windbid.reports.files import write_csv, write_json
from windbid.reports.folder import replacing
from windbid.reports.html import Page
from windbid.reports.results import tables
from windbid.reports.results.notebook import Shown
from windbid.reports.results.schedule import Schedule
from windbid.reports.results.solve import RESULT_FILES, Result

if TYPE_CHECKING:
    from windbid.runners.simulation.simulator import Operation

ROLLING_FILES = ("summary.json", "rolling.csv", "report.html", *(f"gate/{name}" for name in RESULT_FILES))


@dataclass(frozen=True, eq=False, repr=False)
class RollingResult(Shown):
    gate: Result
    operation: "Operation"
    actuals: str
    """Where the actual values came from."""
    notes: tuple[str, ...] = ()

    @property
    def realised_profit(self) -> float:
        return self.operation.settlement.expected_profit

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule.of(self.operation.problem, self.operation.decisions)

    @cached_property
    def periods(self) -> pd.DataFrame:
        """Each period's decisions, its profit, and that profit by source: rolling.csv."""
        problem = self.operation.problem
        schedule = tables.dispatch(self.schedule).drop(columns=["node", "probability"])
        cash = tables.profit_by_period(problem, self.operation.settlement).drop(
            columns=["period", "time_utc"]
        )
        return schedule.join(cash.rename(columns=lambda name: name if name == "profit" else f"{name}.profit"))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The gate's summary, and what came of it."""
        by_source = {name: float(cash[0]) for name, cash in self.operation.settlement.by_source.items()}
        realised = {
            "realised_profit": self.realised_profit,
            "realised_by_source": by_source,
            "actuals": self.actuals,
            "missed_limits": [asdict(each) for each in self.operation.settlement.missed_limits],
        }
        return self.gate.summary | realised | {"warnings": [*self.gate.summary["warnings"], *self.notes]}

    def page(self) -> Page:
        from windbid.reports.html.solved_day import rolling_page

        return rolling_page(self)

    def write(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        with replacing(Path(folder)) as staging:
            write_json(self.summary, staging / "summary.json")
            write_csv(self.periods, staging / "rolling.csv")
            (staging / "gate").mkdir()
            self.gate.write_into(staging / "gate", report=report)
            if report:
                self.page().write(staging / "report.html")
