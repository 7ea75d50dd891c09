"""The model of a problem on a subtree, as arrays. Parts declare; the formulation only collects and sums."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from windbid.arrays import Floats, Indices, Mask
from windbid.errors import InfeasibleError, InputError, suggestion
from windbid.models.flows import Flows
from windbid.models.formulation.families import (
    CashFlow,
    ConstraintFamily,
    Decision,
    Exclusion,
    Square,
    Storage,
    Unit,
)
from windbid.models.formulation.profit import profit_by_scenario
from windbid.models.formulation.quantity import Operand, Quantity, Relation
from windbid.models.problem import Problem
from windbid.models.soft_limits import SoftLimit
from windbid.models.values import Paths, Value
from windbid.uncertainty.stages import Stage
from windbid.uncertainty.tree import Subtree


def build(problem: Problem, subtree: Subtree | None = None, shared_periods: int = 0) -> "Formulation":
    """The whole tree gives the extensive form, one path a scenario, and anything between a bundle.

    In the first `shared_periods` nothing tells the delivery nodes apart, so they share their decisions.
    """
    m = Formulation(problem, problem.tree.subtree() if subtree is None else subtree, shared_periods)
    for part in problem.parts():
        m.part = part
        part.formulate(m)
    return m


class Formulation(Flows[Quantity]):
    """What a part's `formulate` declares its variables, constraints and cash flows to."""

    def __init__(self, problem: Problem, subtree: Subtree, shared_periods: int = 0) -> None:
        super().__init__(problem, Quantity.of(np.zeros((1, problem.calendar.periods)), Stage.GATE, subtree))
        self.subtree = subtree
        self.periods = problem.calendar.periods
        self.shared_periods = shared_periods
        self.lower: Floats = np.empty(0)
        self.upper: Floats = np.empty(0)
        """The bounds of every column so far."""
        self.row_count = 0
        self.decisions: dict[str, Decision] = {}
        self._declared: dict[str, Quantity] = {}
        self.constraints: dict[str, ConstraintFamily] = {}
        self.exclusions: list[Exclusion] = []
        self.squares: list[Square] = []
        self.cash_flows: list[CashFlow] = []
        self.profit_reach = 0.0
        """No scenario of the whole tree can gain or lose more."""
        self._profit: Quantity | None = None
        self.bonuses: list[Quantity] = []
        """What the objective holds besides expected profit: the sum of all their cells."""

    @property
    def rules(self) -> dict[str, ConstraintFamily]:
        """The former name of `constraints`."""
        return self.constraints

    def __getitem__(self, name: str) -> Quantity:
        """A variable that has been declared, by its full name, such as `battery.main.charge_mw`."""
        if name not in self._declared:
            raise InputError(
                self.part.fault("", f"no variable is called `{name}`; {suggestion(name, self._declared)}")
            )
        return self._declared[name]

    def get(self, name: str) -> Quantity:
        """That variable, or zero if the model has none."""
        return self._declared.get(name, self.zero)

    def constant(self, cells: Floats, stage: Stage = Stage.GATE) -> Quantity:
        """Numbers as a quantity, with a row for each of the stage's nodes or one for all."""
        return Quantity.of(cells, stage, self.subtree)

    def known(self, value: Value | Paths) -> Quantity:
        """A value as data, at the stage that reveals it."""
        paths = self.problem.paths(value)
        return self.constant(paths.at(self.subtree.scenarios[self.subtree.first[paths.stage]]), paths.stage)

    def variable(
        self,
        name: str,
        stage: Stage,
        lower: Operand = 0.0,
        upper: Operand = np.inf,
        *,
        unit: Unit = "mw",
        keys: tuple[str, str] = ("", ""),
        where: Mask | bool = True,
        shape: tuple[int, int] | None = None,
        reported: bool = True,
        taken: Floats | None = None,
    ) -> Quantity:
        """One variable for each node of the stage and each period, between `lower` and `upper`.

        It is zero outside `where`. `keys` are the case keys behind each bound, for messages and duals. A
        `reported` one is in the result, where `settle` reads it. Cells that the day's state has decided are
        constants, and `taken` overrules the state on their values.
        """
        name = self._new_name(name)
        shared = self.shared_periods if stage == Stage.DELIVERY and shape is None and reported else 0
        shape = shape or (len(self.subtree.first[stage]), self.periods)
        where = np.broadcast_to(where, shape)
        low, high = (
            np.where(where, x.at(stage).cells if isinstance(x, Quantity) else x, 0.0) for x in (lower, upper)
        )
        low[:, :shared], high[:, :shared] = low[:, :shared].max(axis=0), high[:, :shared].min(axis=0)
        taken = np.broadcast_to(self.problem.state.taken.get(name, np.nan) if taken is None else taken, shape)
        open_cells = np.isnan(taken)
        low, free = np.where(open_cells, low, taken), open_cells & where
        bound_keys = (self._keys(keys[0]), self._keys(keys[1]))
        if (crossed := free & (low > high)).any():
            cell = tuple(np.argwhere(crossed)[0])
            raise InfeasibleError(
                f"in period {cell[1] + self.problem.state.first_period}, "
                f"{name} must be at least {low[cell]:g} ({bound_keys[0]}) "
                f"and at most {high[cell]:g} ({bound_keys[1]})"
            )
        own = free.copy()
        own[1:, :shared] = False
        index = _numbered(own, len(self.lower))
        index[1:, :shared] = index[0, :shared]
        self.lower, self.upper = np.append(self.lower, low[own]), np.append(self.upper, high[own])
        self.decisions[name] = Decision(name, stage, unit, low, high, index, bound_keys, reported)
        columns, coefficients = np.maximum(index, 0)[..., None], (index >= 0).astype(float)[..., None]
        quantity = Quantity(np.where(index >= 0, 0.0, low), columns, coefficients, stage, self.subtree)
        self._declared[name] = quantity if free.any() else self.constant(low, stage)
        return self._declared[name]

    def helper(
        self, name: str, like: Quantity, lower: Operand, upper: Operand, unit: Unit = "mw"
    ) -> Quantity:
        """A variable with the cells of `like`, which follows from it, so that hedging need not share it."""
        options: dict[str, Any] = {"unit": unit, "shape": like.shape, "reported": False}
        placed = self.variable(name, Stage.SETTLEMENT, lower, upper, **options).placed_at(like.stage)
        self._declared[f"{self.part.label}.{name}"] = placed
        return placed

    def binary(self, name: str, stage: Stage = Stage.GATE, **options: Any) -> Quantity:
        """Variables that are 0 or 1. The options are those of `variable`."""
        return self.variable(name, stage, 0.0, 1.0, unit="binary", **options)

    def money(
        self,
        name: str,
        stage: Stage,
        lower: "Operand | None" = None,
        upper: "Operand | None" = None,
        count: int = 1,
    ) -> Quantity:
        """`count` sums of money for each node of the stage. By default, within any profit or loss."""
        lower, upper = (
            -self.profit_reach if lower is None else lower,
            self.profit_reach if upper is None else upper,
        )
        shape = (len(self.subtree.first[stage]), count)
        return self.variable(name, stage, lower, upper, unit="money", shape=shape, reported=False)

    def profit_by_scenario(self) -> Quantity:
        """Each scenario's profit over the day. All cash must be booked first, as it is at `Turn.RISK`."""
        if self._profit is None:
            self._profit = profit_by_scenario(self)
        return self._profit

    def expectation(self, quantity: Quantity) -> Quantity:
        """The mean over the scenarios, with the quantity's own columns and one row."""
        probability = np.bincount(self.subtree.node[quantity.stage], self.subtree.probability)
        return (quantity * probability.astype(float)[:, None]).sum_of_rows().placed_at(Stage.GATE)

    def add_to_objective(self, term: Quantity) -> None:
        """Maximise the sum of its cells beside the expected profit. A `RiskMeasure` audits such a term."""
        self.bonuses.append(term)

    def extremes(self, quantity: Quantity) -> tuple[Quantity, Quantity]:
        """The least and the most that the variables' own bounds allow."""
        if quantity.is_constant:
            return quantity, quantity
        factor = quantity.coefficients
        lower, upper = (np.where(factor != 0, x[quantity.columns], 0.0) for x in (self.lower, self.upper))
        least, most = np.minimum(factor * lower, factor * upper), np.maximum(factor * lower, factor * upper)
        return (
            quantity.with_cells(quantity.constant + least.sum(axis=2)),
            quantity.with_cells(quantity.constant + most.sum(axis=2)),
        )

    def require(self, name: str, relation: Relation, keys: str = "", lazy: bool = False) -> None:
        """Add a constraint for each cell, as in `m.require("limit", load <= self.power_mw, "power_mw")`.

        `keys` are the case keys that a message blames. A solver may leave `lazy` ones out until they break.
        """
        if not isinstance(relation, Relation):
            raise TypeError(f"`{name}` of {self.part.label} compares no Quantity; wrap one side in `m.known`")
        name, keys, body = self._new_name(name, self.constraints), self._keys(keys), relation.body
        lower, upper = relation.lower - body.constant, relation.upper - body.constant
        live = body.coefficients.any(axis=2) & (np.isfinite(lower) | np.isfinite(upper))
        if (broken := ~live & (np.maximum(lower, -upper) > self.problem.tolerance_mw)).any():
            period = np.argwhere(broken)[0][1] + self.problem.state.first_period
            raise InfeasibleError(f"{name} cannot be met in period {period}: see {keys or name}")
        index = _numbered(live, self.row_count)
        self.row_count += int(live.sum())
        self.constraints[name] = ConstraintFamily(
            name, keys, index, body.columns[live], body.coefficients[live], lower[live], upper[live], lazy
        )

    def miss(self, limit: SoftLimit, name: str, most: Quantity) -> Quantity:
        """By how much a soft limit is missed in each cell, up to `most`; zero while it has to be kept."""
        if not (self.problem.penalises_misses and (most.cells > 0).any()):
            return self.constant(np.zeros((1, most.shape[1])))
        options: dict[str, Any] = {"shape": most.shape, "where": most.cells > 0, "reported": False}
        unit: Unit = "money" if limit.unit == "money" else "mw"
        missed = self.variable(f"{name}_missed", Stage.SETTLEMENT, 0.0, most.cells, unit=unit, **options)
        missed = self._declared[f"{self.part.label}.{name}_missed"] = missed.placed_at(most.stage)
        price = self.problem.miss_price * limit.weight_per_cell(self.problem)
        self.add_to_objective(-price * self.expectation(missed))
        return missed

    def require_if_possible(self, name: str, relation: Relation, limit: SoftLimit, keys: str = "") -> None:
        """`require`, for a limit that is missed by as little as possible once something is sold.

        The part's `settle` gives the same `limit` to `ledger.require_if_possible`. `keys` are further
        case keys to blame.
        """
        if isinstance(relation, Relation) and self.problem.penalises_misses:
            body, (least, most) = relation.body, self.extremes(relation.body)
            over = self.miss(limit, f"{name}_above", most.with_cells(most.cells - relation.upper))
            under = self.miss(limit, f"{name}_below", least.with_cells(relation.lower - least.cells))
            relation = Relation(body - over + under, relation.lower, relation.upper)
        self.require(name, relation, f"{limit.key} {keys}".strip())

    def at_most(self, name: str, left: Operand, right: Operand, keys: str = "", lazy: bool = False) -> None:
        """`require`, as parts written for the first release say it."""
        self.require(name, left <= right, keys, lazy)  # type: ignore[arg-type]

    def equal(self, name: str, left: Operand, right: Operand, keys: str = "") -> None:
        """`require(name, left == right)`, as parts written for the first release say it."""
        self.require(name, left == right, keys)  # type: ignore[arg-type]

    def within(self, name: str, flow: Quantity, limit: Operand, keys: str) -> None:
        """A lazy limit on a flow in either direction."""
        self.require(name, flow.between(-limit, limit), keys, lazy=True)

    def _new_name(self, name: str, family: dict[str, Any] | None = None) -> str:
        name = f"{self.part.label}.{name}"
        if name in (self.decisions if family is None else family):
            raise ValueError(f"{name} is declared twice")
        return name

    def _keys(self, keys: str) -> str:
        """A dotted key or a phrase stands as it is; plain ones are the declaring part's own."""
        if "." in keys or keys.startswith("the "):
            return keys
        return ", ".join(f"{self.part.label}.{key}" for key in keys.split())

    def exclude(
        self,
        first: str,
        second: str,
        first_allowed: str,
        rules: tuple[str, str],
        storage: Storage | None = None,
    ) -> None:
        """Let a solver drop a binary and its two lazy rules wherever only one decision is used anyway."""
        prefix = f"{self.part.label}."
        names = (prefix + rules[0], prefix + rules[1])
        self.exclusions.append(
            Exclusion(prefix + first, prefix + second, prefix + first_allowed, names, storage)
        )

    def back_offer(
        self, lower: Operand, upper: Operand, final: tuple[Operand, Operand] | None = None
    ) -> None:
        """Add to the bounds on what is sold day-ahead and, unless `final` differs, on the final position."""
        self._widen_offer(lower, upper, final)

    def earn(
        self, price: Value | Paths, power_mw: Quantity, times: float = 1.0, largest: float | None = None
    ) -> None:
        """Book `times` × price × MW × τ. Give `largest` for a quantity that is not in MW."""
        # The quantity is scaled and not the price, whose table is as large as the whole tree.
        if hours := times * self.period_hours:
            self._book(
                self.problem.paths(price), hours * power_mw, abs(hours) * (largest or self.problem.size_mw)
            )

    def pay_square(self, name: str, cost: float, power_mw: Quantity) -> None:
        """Book a cost of `cost` × MW² × τ, such as a price impact."""
        if cost < 0:
            raise ValueError(f"the cost of a square must not be negative, but `{name}` has {cost:g}")
        if not cost:
            return
        least, most = (limit.cells for limit in self.extremes(power_mw))
        base = self.helper(f"{name}_mw", power_mw, least, most)
        square = self.helper(f"{name}_squared", power_mw, 0.0, np.maximum(least**2, most**2), "mw_squared")
        self.require(name, base == power_mw)
        self.squares.append(Square(f"{self.part.label}.{name}_mw", f"{self.part.label}.{name}_squared"))
        self.earn(-cost, square, largest=self.problem.size_mw**2)

    def pay_by_direction(self, name: str, positive: Value, negative: Value, power_mw: Quantity) -> None:
        """Book one cost a MWh on a power's positive part, and another on its negative part. Both are ≥ 0."""
        if not (positive or negative):
            return
        least = self.extremes(power_mw)[0].cells
        below = self.zero
        if least.min() < 0:
            below = self.helper(f"{name}_negative_mw", power_mw, 0.0, np.maximum(-least, 0.0))
            self.require(f"{name}_sign", power_mw + below >= 0.0)
            self.earn(negative, below, -1.0)
        self.earn(positive, power_mw + below, -1.0)

    def pay_each(self, cost: float, events: Quantity) -> None:
        """Book a cost that comes once for each event, however long a period is."""
        self._book(self.problem.paths(-cost), events, 1.0)

    def _book(self, rate: Paths, quantity: Quantity, largest_quantity: float) -> None:
        if rate.largest.any():
            if self._profit is not None:
                raise TypeError(
                    f"{self.part.label} books cash after the profit was read; give it an earlier TURN"
                )
            self.cash_flows.append(CashFlow(rate, quantity))
            self.profit_reach += largest_quantity * float(rate.largest.sum())

    def net_injection(self) -> Quantity:
        """What all assets inject together, contracts included."""
        return sum(sorted(self.injections.values(), key=lambda power: power.stage), self.zero)

    def plant_injection(self) -> Quantity:
        """The net power of the assets at all sites, without contracts."""
        return sum((site.injection for site in self.sites.values()), self.zero)

    def objective(self) -> tuple[Floats, float]:
        """What each column adds to the objective, and what is earned whatever they are."""
        terms = list(self.bonuses)
        for flow in self.cash_flows:
            paths = (self.subtree.node[flow.quantity.stage], flow.rate.row[self.subtree.scenarios])
            shape = (len(self.subtree.first[flow.quantity.stage]), len(flow.rate.table))
            rates = sparse.coo_array((self.subtree.probability, paths), shape) @ flow.rate.table
            rates = np.reshape(rates, (shape[0], -1))
            terms.append(
                flow.quantity * (rates.sum(axis=1, keepdims=True) if flow.quantity.shape[1] == 1 else rates)
            )
        gains = np.zeros(len(self.lower))
        for term in terms:
            gains += np.bincount(term.columns.ravel(), term.coefficients.ravel(), len(gains))
        return gains, float(sum(term.constant.sum() for term in terms)) + (self.problem.penalty_offset or 0.0)

    def rows(self) -> tuple[sparse.csr_array, Floats, Floats]:
        """The constraints' matrix, with their lower and upper limits."""
        rules = list(self.constraints.values())
        lengths = _flat([np.full(len(rule.lower), rule.columns.shape[1]) for rule in rules], np.intp)
        entries = (
            _flat([rule.coefficients for rule in rules]),
            _flat([rule.columns for rule in rules], np.intp),
        )
        matrix = sparse.csr_array(
            (*entries, np.append(0, np.cumsum(lengths))), shape=(self.row_count, len(self.lower))
        )
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix, _flat([rule.lower for rule in rules]), _flat([rule.upper for rule in rules])

    def columns(self, stage: Stage) -> Indices:
        """The columns of that stage's variables, in the order in which they were declared."""
        return _flat([each.used for each in self.decisions.values() if each.stage == stage], np.intp)


def _numbered(cells: Mask, first: int) -> Indices:
    return np.where(cells, first - 1 + np.cumsum(cells).reshape(cells.shape), -1)


def _flat(arrays: list[Any], kind: type = float) -> NDArray[Any]:
    return np.concatenate([np.empty(0, kind), *(each.ravel() for each in arrays)])
