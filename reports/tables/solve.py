"""A solved day: its figures and its tables."""

import math
import platform
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from importlib.metadata import version
from typing import Any

import pandas as pd

from windbid.models import archive
from windbid.models.day.deliverable import Undeliverable, undeliverable
from windbid.models.day.missed import missed_in_words
from windbid.reports.tables import decisions as tables
from windbid.reports.tables.schedule import Schedule
from windbid.runners.operated import Operated
from windbid.runners.solution import Solution
from windbid.version import __version__


@dataclass(frozen=True, eq=False, repr=False)
class SolveTables:
    """Each table is also the CSV file of the same name, and `summary` is summary.json."""

    solution: Solution
    operate: Callable[[], Operated | None] | None = None
    """Finds `operated` when it is first asked for."""

    def __repr__(self) -> str:
        return f"Result(status={self.status!r}, objective={self.objective:.6g}, gap={self.gap:.2g})"

    @property
    def status(self) -> str:
        """`optimal` if the gap was reached, or else why the solve stopped."""
        return self.solution.status

    @property
    def objective(self) -> float:
        """The expected profit plus the risk weight times CVaR, as audited."""
        return self.solution.objective

    @property
    def bound(self) -> float:
        """No bids can reach a higher objective on these scenarios."""
        return self.solution.bound

    @property
    def gap(self) -> float:
        """How far the objective lies below the bound, as a share of the objective."""
        return self.solution.gap

    @property
    def expected_profit(self) -> float:
        """The day's profit, averaged over all scenarios."""
        return self.solution.settlement.expected_profit

    @cached_property
    def operated(self) -> Operated | None:
        """What the bids earn period by period, with its interval and its days; None if that was not found."""
        found = self.operate() if self.operate else None
        return found if found and math.isfinite(found.profit) else None

    @property
    def operated_profit(self) -> float | None:
        """The mean profit when each period is run without the foresight that `expected_profit` assumes."""
        return self.operated.profit if self.operated else None

    @property
    def operated_profit_error(self) -> float | None:
        """The half-width of its 95% interval."""
        return self.operated.error if self.operated else None

    @cached_property
    def undeliverable(self) -> Undeliverable | None:
        """How much of a curve the stores behind it might not deliver; None without a curve or a store."""
        return undeliverable(self.solution.problem, self.solution.decisions)

    @cached_property
    def warnings(self) -> list[str]:
        """The limits that cannot be kept, and then all other notes."""
        problem = self.solution.problem
        missed = self.solution.settlement.missed_limits
        return [*(missed_in_words(each, problem.calendar) for each in missed), *problem.notes]

    @property
    def cvar(self) -> float:
        """The mean profit of the worst scenarios."""
        return self.solution.settlement.cvar

    @property
    def profit_std(self) -> float:
        """The standard deviation of the day's profit."""
        return self.solution.settlement.profit_std

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The figures above, with the warnings, the case and what it takes to repeat the run."""
        solution, problem = self.solution, self.solution.problem
        case = problem.case
        libraries = ("pyomo", "highspy", "piqp", "mpi-sppy", "numpy", "pandas", "scipy", "statsmodels")
        generated = [factor.name for factor in problem.tree.factors if factor.generated]
        return {
            "format_version": archive.FORMAT_VERSION,
            "name": case.name,
            "status": self.status,
            "method": solution.method,
            "ranks": solution.ranks,
            "scenarios": len(problem.tree),
            **{
                key: getattr(self, key)
                for key in ("objective", "bound", "gap", "expected_profit", "cvar", "profit_std")
            },
            "operated_profit": self.operated_profit,
            "operated_profit_error": self.operated_profit_error,
            "undeliverable_mwh": self.undeliverable.mean_mwh if self.undeliverable else None,
            "missed_limits": [asdict(each) for each in solution.settlement.missed_limits],
            "seconds": solution.seconds,
            "target_gap": solution.target_gap,
            "solver": solution.solver,
            "currency": case.currency,
            "day": problem.calendar.day,
            "periods": problem.calendar.periods,
            "period_minutes": problem.calendar.period_minutes,
            "auction": problem.state.auction,
            "first_period": problem.state.first_period,
            "warnings": self.warnings,
            "seeds": {name: case.uncertainty[name].seed for name in generated if name in case.uncertainty},
            "versions": {
                "windbid": __version__,
                "python": platform.python_version(),
                **{name: version(name) for name in libraries},
            },
            "fingerprint": archive.fingerprint(problem),
            "case": case.document(),
        }

    @cached_property
    def bids(self) -> pd.DataFrame:
        """What to send: a row for each period, market and point of a curve."""
        return tables.bids(self.solution.problem, self.solution.decisions)

    @cached_property
    def gate(self) -> pd.DataFrame:
        """Every decision that is taken at the gate."""
        return tables.gate(self.solution.problem, self.solution.decisions)

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule.of(self.solution.problem, self.solution.decisions)

    @cached_property
    def dispatch(self) -> pd.DataFrame:
        """What each asset and market does, by period and group of scenarios."""
        return tables.dispatch(self.schedule)

    @cached_property
    def profit_by_scenario(self) -> pd.DataFrame:
        """Each scenario's probability and profit."""
        return tables.profit_by_scenario(self.solution.problem, self.solution.settlement)

    @cached_property
    def profit_by_period(self) -> pd.DataFrame:
        """Each period's expected profit, by source."""
        return tables.profit_by_period(self.solution.problem, self.solution.settlement)

    @cached_property
    def bounds(self) -> pd.DataFrame:
        """How the objective and the bound closed in while it was solved."""
        return pd.DataFrame(self.solution.trace, columns=["seconds", "objective", "bound"])

    @cached_property
    def duals(self) -> pd.DataFrame | None:
        """The expected gain from one more unit of each limit, by period; None unless `solve` was asked."""
        if self.solution.duals is None:
            return None
        table = pd.DataFrame(self.solution.duals, columns=["limit", "period", "value"])
        return table.astype({"period": "Int64"})
