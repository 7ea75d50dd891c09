"""The audit's books for some scenarios: arrays of scenarios × periods."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.models.flows import Flows
from windbid.models.part import Columns, ConnectedAsset, Part
from windbid.models.problem import Problem
from windbid.models.soft_limits import MissedLimit, SoftLimit
from windbid.models.values import Paths, Value
from windbid.uncertainty.stages import Stage

# As a share of the tolerance: what a solver leaves of a miss that it means to be zero.
_NOISE = 0.05


@dataclass(frozen=True, eq=False)
class DecisionValues:
    """A decision's values, as the nodes of its stage × periods."""

    stage: Stage
    values: Floats


Decisions = Mapping[str, DecisionValues]


class Ledger(Flows[Floats]):
    """What a part's `settle` checks its limits in and books its cash to."""

    def __init__(self, problem: Problem, decisions: Decisions, scenarios: Indices) -> None:
        super().__init__(problem, np.zeros((len(scenarios), problem.calendar.periods)))
        self.decisions = decisions
        self.scenarios = scenarios
        self.violations: list[str] = []
        self._missed: dict[str, tuple[SoftLimit, Floats]] = {}
        self.missed_weight = np.zeros(len(scenarios))
        """By scenario, all that soft limits are missed by, in MWh times their weights."""
        self.cash: dict[str, Floats] = {}
        """Income by source."""
        self.not_cash: dict[str, Floats] = {}
        """The part of that which is only a valuation, such as that of stored energy."""
        self.schedule: dict[str, Floats] = {}
        """What each part does, for the result files."""
        self.approximation_error = self.zero
        """What the objective counts beyond the true profit, where the case asks for an approximation."""
        self.tallies: dict[str, Floats] = {}
        self._recorded: dict[str, dict[str, Floats]] = {}
        self.unmetered_mw = self.zero
        """On a real day, what the meter shows beyond the assets that have a column of their own."""
        self.traded: dict[str, Floats] = {}
        """What makes up the position so far, by source."""

    def value(self, value: Value | Paths) -> Floats:
        """A number, list, column or series, as scenarios × periods."""
        return self.problem.paths(value).at(self.scenarios)

    def table(self, name: str) -> Floats:
        """A gate decision whose rows are not nodes, such as a curve's points."""
        return self.decisions[f"{self.part.label}.{name}"].values

    def decision(self, name: str, *, record: bool = True) -> Floats:
        """The settling part's variable of that name, as scenarios × periods. It is recorded too."""
        taken = self.decisions[f"{self.part.label}.{name}"]
        values: Floats = taken.values[self.problem.tree.node[taken.stage][self.scenarios]]
        return self.record(name, values) if record else values

    def take(self, name: str, values: Floats) -> None:
        """On a real day, a decision of the settling part that follows from the meter."""
        assert isinstance(self.decisions, dict)
        self.decisions[f"{self.part.label}.{name}"] = DecisionValues(Stage.GATE, values)

    def binary(self, name: str, *, record: bool = True) -> Floats:
        """`decision`, with a check that each value is 0 or 1."""
        values = self.decision(name, record=record)
        self.require(f"{name} is 0 or 1", np.minimum(np.abs(values), np.abs(values - 1)), 1e-6)
        return values

    def record(self, name: str, values: Floats) -> Floats:
        """Keep the values for dispatch.csv, the report and later parts, and return them."""
        self.schedule[f"{self.part.label}.{name}"] = values
        self._recorded.setdefault(self.part.label, {})[name] = values
        return values

    def tally(self, name: str, by_scenario: Floats) -> None:
        """Keep one number for each scenario, for an `ExpectationLimit` to check once all are settled."""
        self.tallies[f"{self.part.label}.{name}"] = by_scenario

    def of(self, part: Part) -> Columns:
        """What that part has recorded, by its own names."""
        return self._recorded.get(part.label, {})

    def require(self, rule: str, excess: Floats, tolerance: float | None = None) -> None:
        """Note a violation unless the excess is at most zero. NaN is a violation."""
        allowed = self.problem.tolerance_mw if tolerance is None else tolerance
        broken = ~(excess <= allowed)
        if broken.any():
            cell = tuple(np.argwhere(broken)[0])
            where = f" in period {cell[1] + self.problem.state.first_period}" if excess.ndim == 2 else ""
            self.violations.append(f"{self.part.label}: {rule} is broken by {excess[cell]:.6g}{where}")

    def require_if_possible(self, limit: SoftLimit, excess: Floats) -> None:
        """`require` for a soft limit, which is booked as missed once something is sold.

        The excess is by scenario and period. One number for each scenario counts in the day's last period.
        """
        if not self.problem.may_miss_limits or np.isnan(excess).any():
            self.require(limit.key, excess)
            return
        if excess.ndim == 1:
            excess = excess[:, None] * (np.arange(self.zero.shape[1]) == self.zero.shape[1] - 1)
        excess = np.where(excess > _NOISE * self.problem.tolerance_mw, excess, self.zero)
        self.missed_weight += limit.weight_per_cell(self.problem) * excess.sum(axis=1)
        if limit.is_reported and (is_missed := excess > self.problem.tolerance_mw).any():
            key = f"{self.part.label}.{limit.key}"
            self._missed[key] = limit, np.maximum(excess * is_missed, self._missed.get(key, (limit, 0.0))[1])

    @property
    def missed_limits(self) -> tuple[MissedLimit, ...]:
        """The soft limits that these scenarios miss by more than the audit's tolerance."""
        numbers, probability = self.problem.calendar.numbers, self.problem.tree.probability[self.scenarios]
        return tuple(
            MissedLimit.of(
                key, limit.unit, numbers, excess.max(axis=0), float(probability @ excess.any(axis=1))
            )
            for key, (limit, excess) in self._missed.items()
        )

    def within(self, rule: str, lower: Floats | float, values: Floats, upper: Floats | float) -> None:
        """Note a violation of the rule unless lower ≤ values ≤ upper, to the tolerance."""
        self.require(rule, np.maximum(lower - values, values - upper))

    def plant_injection(self) -> Floats:
        """The net power of the assets at all sites, without contracts."""
        return sum((site.injection for site in self.sites.values()), self.unmetered_mw)

    def metered_injection(self, asset: Part) -> Floats | None:
        """On a real day, an asset's own column, or what is left of `net_mw` if it alone has none."""
        if asset.label in self.injected:
            return self.injected[asset.label]
        lacking = [x for x in self.problem.case.each(ConnectedAsset) if x.label not in self.injected]
        return self.unmetered_mw if lacking == [asset] else None

    def allow_offer(
        self,
        lower: Floats | float,
        upper: Floats | float,
        final: tuple[Floats | float, Floats | float] | None = None,
    ) -> None:
        """Add to the bounds on what auctions sell and, unless `final` differs, on the final position."""
        self._widen_offer(lower, upper, final)

    def earn(self, per_hour: Floats, source: Part | str | None = None, *, is_cash: bool = True) -> None:
        """Book income, as price × MW, to the settling part or to another. A valuation is not `is_cash`."""
        label = source if isinstance(source, str) else (source or self.part).label
        for book in (self.cash,) if is_cash else (self.cash, self.not_cash):
            book[label] = book.get(label, self.zero) + per_hour * self.period_hours
