"""The audit's view of all scenarios together, in which limits on expectations are checked."""

from collections.abc import Mapping

import numpy as np

from windbid.arrays import Floats
from windbid.models.part import Part
from windbid.models.problem import Problem
from windbid.models.soft_limits import MissedLimit, SoftLimit


class Distribution:
    """What an `ExpectationLimit` is given to `check`. Arrays have one number for each scenario."""

    part: Part
    """The part that is checking."""

    def __init__(self, problem: Problem, profit: Floats, tallies: Mapping[str, Floats]) -> None:
        self.problem, self.profit, self._tallies = problem, profit, tallies
        self.probability = problem.tree.probability
        self.violations: list[str] = []
        self.missed_limits: list[MissedLimit] = []
        self.missed_weight = 0.0

    def tally(self, name: str) -> Floats:
        """What the part's `settle` gave to `ledger.tally` under that name."""
        return self._tallies[f"{self.part.label}.{name}"]

    def require(self, rule: str, excess: Floats | float, unit: str = "money") -> None:
        """Note a violation unless the excess is at most zero. Its `unit` is `money`, `MW` or `MWh`."""
        if not (worst := float(np.max(excess))) <= self._tolerance(unit):
            self.violations.append(f"{self.part.label}: {rule} is broken by {worst:.6g}")

    def require_if_possible(self, limit: SoftLimit, excess: Floats | float) -> None:
        """`require` for a soft limit, which is booked as missed once something is sold."""
        if not self.problem.may_miss_limits or np.isnan(excess).any():
            self.require(limit.key, excess, limit.unit)
            return
        self.missed_weight += limit.weight_per_cell(self.problem) * float(np.maximum(excess, 0.0).sum())
        if limit.is_reported and (worst := float(np.max(excess))) > self._tolerance(limit.unit):
            last, key = int(self.problem.calendar.numbers[-1]), f"{self.part.label}.{limit.key}"
            self.missed_limits.append(MissedLimit(key, limit.unit, (last,), (worst,), 1.0, worst))

    def _tolerance(self, unit: str) -> float:
        calendar = self.problem.calendar
        day_price = self.problem.typical_price * calendar.periods * calendar.period_hours
        return self.problem.tolerance_mw * (day_price if unit == "money" else 1.0)
