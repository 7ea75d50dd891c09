"""A solved day as the call returns it: with its report and its folder."""

import logging
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from windbid.errors import Fault, InputError
from windbid.models import archive
from windbid.models.audit import audit
from windbid.models.ledger import Decisions
from windbid.models.migrations import BEYOND_THE_LINES
from windbid.models.problem import Problem
from windbid.reports.files import csv_header, csv_rows, write_csv, write_json
from windbid.reports.folder import replacing
from windbid.reports.results.notebook import Shown
from windbid.reports.tables.decisions import dispatch
from windbid.reports.tables.schedule import Schedule
from windbid.reports.tables.solve import SolveTables
from windbid.runners.operated import Operated
from windbid.runners.solution import ShadowPrice, Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from windbid.reports.html import Page

log = logging.getLogger(__name__)
_TABLES = ("bids", "gate", "dispatch", "profit_by_scenario", "profit_by_period", "bounds")
_RUN_KEYS = ("bound", "status", "method", "target_gap", "seconds", "ranks", "solver", "trace", "duals")
RESULT_FILES = (
    "summary.json",
    "solution.npz",
    "report.html",
    "duals.csv",
    *(f"{name}.csv" for name in _TABLES),
)


class CsvPart(NamedTuple):
    header: bytes
    rows: bytes


def dispatch_part(problem: Problem, decisions: Decisions) -> CsvPart:
    """The lines of dispatch.csv for the scenarios that this problem holds."""
    table = dispatch(Schedule.of(problem, decisions))
    return CsvPart(csv_header(table), csv_rows(table))


@dataclass(frozen=True, eq=False, repr=False)
class Result(SolveTables, Shown):
    """Each table is also the CSV file of the same name, and `summary` is summary.json."""

    def plot_bids(self) -> "Figure":
        """The volume sold in each period, any reserve offered, and the expected output."""
        from windbid.reports.html.figures import offer_chart

        return offer_chart(self).figure()

    def plot_curves(self, *periods: int) -> "Figure":
        """The offer curves of these periods, counted from 1; by default a few from across the day."""
        from windbid.reports.html.figures import curve_chart

        return curve_chart(self.solution, *periods).figure()

    def plot_profit(self) -> "Figure":
        """The day's profit over all scenarios."""
        from windbid.reports.html.fans import profit_distribution

        return profit_distribution(self.solution.problem, self.solution.settlement.profit, self.cvar).figure()

    def plot_dispatch(self) -> "Figure":
        """What each kind of asset is expected to inject."""
        from windbid.reports.html.assets import portfolio_chart

        return portfolio_chart(self.schedule).figure()

    def page(self) -> "Page":
        from windbid.reports.html.solved_day import solve_page

        return solve_page(self)

    def write(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        """Write the result folder, whole or not at all."""
        with replacing(Path(folder)) as staging:
            self.write_into(staging, report=report)

    def write_into(self, staging: Path, *, report: bool, dispatch_parts: Sequence[CsvPart] = ()) -> None:
        solution = self.solution
        write_json(self.summary, staging / "summary.json")
        for name in _TABLES:
            if name == "dispatch" and len({part.header for part in dispatch_parts}) == 1:
                with (staging / "dispatch.csv").open("wb") as file:
                    file.writelines([dispatch_parts[0].header, *(part.rows for part in dispatch_parts)])
            else:
                write_csv(getattr(self, name), staging / f"{name}.csv")
        if self.duals is not None:
            write_csv(self.duals, staging / "duals.csv")
        with (staging / "solution.npz").open("wb") as file:
            content = {
                "problem": archive.pack_problem(solution.problem),
                "decisions": archive.pack_decisions(solution.decisions),
                "run": {key: getattr(solution, key) for key in _RUN_KEYS},
                "operated": self.operated and asdict(self.operated),
            }
            archive.save(file, content)
        if report:
            self.page().write(staging / "report.html")


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder. Its decisions are audited again, and none of the case's files is needed."""
    path = Path(folder) / "solution.npz"
    if not path.is_file():
        raise InputError(Fault(str(folder), "is not a result of `windbid solve`: it has no solution.npz"))
    content = archive.load(path)
    problem, decisions = archive.unpack_solution(content)
    run = content["run"] | {"trace": tuple(map(tuple, content["run"]["trace"]))}
    if run.get("duals") is not None:
        run["duals"] = tuple(ShadowPrice(*each) for each in run["duals"])
    if not problem.lines_limit_bids:
        log.warning(BEYOND_THE_LINES)
    settlement = audit(problem, decisions)
    operate = partial(Operated, **content["operated"]) if content.get("operated") else None
    return Result(Solution(problem, decisions, settlement, **run), operate)
