"""The audit's books for some scenarios: arrays of scenarios × periods, and no Pyomo."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.models.markets.reserve.holding import Holding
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


class Ledger:
    part: Part
    """The part that is settling, whose label prefixes names."""

    def __init__(self, problem: Problem, decisions: Decisions, scenarios: Indices) -> None:
        self.problem = problem
        self.decisions = decisions
        self.scenarios = scenarios
        self.period_hours = problem.calendar.period_hours
        self.zero: Floats = np.zeros((len(scenarios), problem.calendar.periods))
        self.violations: list[str] = []
        self._missed: dict[str, tuple[SoftLimit, Floats]] = {}
        self.missed_weight = np.zeros(len(scenarios))
        """By scenario, all that soft limits are missed by, in MWh times their weights."""
        self.cash: dict[str, Floats] = {}
        """Income by source."""
        self.schedule: dict[str, Floats] = {}
        """What each part does, for the result files."""
        self.approximation_error = self.zero
        """What the objective counts beyond the true profit, where the case asks for an approximation."""
        self.injections: dict[str | None, Floats] = {}
        self.injected: dict[str, Floats] = {}
        self.called_up: dict[str | None, Floats] = {}
        self.called_down: dict[str | None, Floats] = {}
        self.holdings: list[Holding[Floats]] = []
        self.backing: list[tuple[Part, tuple[Floats | float, ...]]] = []
        """These, like the bounds and volumes below, mean what they do in a `Formulation`."""
        self._recorded: dict[str, dict[str, Floats]] = {}
        self.offer_lower = self.offer_upper = self.position_lower = self.position_upper = self.zero
        self.planned_charge = self.sold = self.position = self.zero
        self.unmetered_mw = self.zero
        """On a real day, what the meter shows beyond the assets that have a column of their own."""
        self.traded: dict[str, Floats] = {}
        """What makes up the position so far, by source."""
        self.imbalance_by_rule: tuple[Floats, Floats] | None = None
        """Surplus and shortfall, where a decision rule sets them."""

    def value(self, value: Value | Paths) -> Floats:
        return self.problem.paths(value).at(self.scenarios)

    def table(self, name: str) -> Floats:
        """A gate decision whose rows are not nodes, such as a curve's points."""
        return self.decisions[f"{self.part.label}.{name}"].values

    def decision(self, name: str, *, record: bool = True) -> Floats:
        taken = self.decisions[f"{self.part.label}.{name}"]
        values: Floats = taken.values[self.problem.tree.node[taken.stage][self.scenarios]]
        return self.record(name, values) if record else values

    def take(self, name: str, values: Floats) -> None:
        """On a real day, a decision of the settling part that follows from the meter."""
        assert isinstance(self.decisions, dict)
        self.decisions[f"{self.part.label}.{name}"] = DecisionValues(Stage.GATE, values)

    def binary(self, name: str, *, record: bool = True) -> Floats:
        values = self.decision(name, record=record)
        self.require(f"{name} is 0 or 1", np.minimum(np.abs(values), np.abs(values - 1)), 1e-6)
        return values

    def record(self, name: str, values: Floats) -> Floats:
        self.schedule[f"{self.part.label}.{name}"] = values
        self._recorded.setdefault(self.part.label, {})[name] = values
        return values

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
        self.missed_weight += limit.weight_per_cell(self.period_hours) * excess.sum(axis=1)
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
        self.require(rule, np.maximum(lower - values, values - upper))

    def inject(self, power_mw: Floats, bus: str | None = None, asset: Part | None = None) -> None:
        label = (asset or self.part).label
        self.injections[bus] = self.injections.get(bus, self.zero) + power_mw
        self.injected[label] = self.injected.get(label, self.zero) + power_mw

    def plant_injection(self) -> Floats:
        plant = self.problem.case.each(ConnectedAsset)
        return sum((self.injected.get(asset.label, self.zero) for asset in plant), self.unmetered_mw)

    def allow_offer(
        self,
        lower: Floats | float,
        upper: Floats | float,
        final: tuple[Floats | float, Floats | float] | None = None,
    ) -> None:
        final_lower, final_upper = final or (lower, upper)
        self.backing.append((self.part, (lower, upper, final_lower, final_upper)))
        self.offer_lower, self.offer_upper = self.offer_lower + lower, self.offer_upper + upper
        self.position_lower = self.position_lower + final_lower
        self.position_upper = self.position_upper + final_upper

    def earn(self, per_hour: Floats, source: Part | str | None = None) -> None:
        """Book income to the settling part, or to another."""
        label = source if isinstance(source, str) else (source or self.part).label
        self.cash[label] = self.cash.get(label, self.zero) + per_hour * self.period_hours
