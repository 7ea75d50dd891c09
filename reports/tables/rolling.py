"""A day as it was run: its figures and its tables."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from windbid.reports.tables import decisions as tables
from windbid.reports.tables.schedule import Schedule
from windbid.reports.tables.solve import SolveTables

if TYPE_CHECKING:
    from windbid.runners.simulation.simulator import Operation


@dataclass(frozen=True, eq=False, repr=False)
class RollingTables:
    gate: SolveTables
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
