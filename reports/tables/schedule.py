"""What every part does, as arrays of delivery nodes × periods."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from windbid.arrays import Floats
from windbid.models.answers import Agreement, Commitment, Loading, Plot
from windbid.models.audit import settle
from windbid.models.ledger import Decisions, Ledger
from windbid.models.markets.bidding import Bidding
from windbid.models.part import Asset, Columns, Part
from windbid.models.problem import Problem
from windbid.uncertainty.stages import Stage


@dataclass(frozen=True, eq=False)
class Schedule:
    problem: Problem
    probability: Floats
    columns: dict[str, Floats]
    """Named as in dispatch.csv."""
    ledger: Ledger
    """The audit's books, with one scenario for each delivery node."""
    names: dict[str, list[str]]
    """Each part's own names for its columns."""

    @classmethod
    def of(cls, problem: Problem, decisions: Decisions) -> Self:
        tree = problem.tree
        ledger = settle(problem, decisions, tree.first_scenarios(Stage.DELIVERY))
        noise_mw = 1e-12 * problem.size_mw
        columns = {name: np.where(np.abs(x) < noise_mw, 0.0, x) for name, x in ledger.schedule.items()}
        names = {part.label: list(ledger.of(part)) for part in problem.case.parts()}
        return cls(problem, tree.node_probability(Stage.DELIVERY), columns, ledger, names)

    @property
    def market(self) -> Bidding:
        """The auction that is bid for or, once all have closed, the day-ahead market."""
        return self.problem.case.day_ahead if self.problem.gate_closed else self.problem.market

    @property
    def price(self) -> Floats:
        return self[f"{self.market.label}.price"]

    @property
    def sold_mw(self) -> Floats:
        return self[f"{self.market.label}.sold_mw"]

    @property
    def injected(self) -> dict[str, Floats]:
        """By asset."""
        return self.ledger.injected

    @property
    def traded(self) -> dict[str, Floats]:
        """What each market takes of that, imbalance included."""
        imbalance = self.columns.get("balancing.imbalance_mw")
        return self.ledger.traded | ({} if imbalance is None else {"balancing": imbalance})

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    def mean(self, name: str) -> Floats:
        return self.probability @ self[name]

    def energy_mwh(self, power_mw: Floats) -> float:
        """The day's expected energy."""
        return float((self.probability @ power_mw).sum()) * self.problem.calendar.period_hours

    def own(self, part: Part) -> Columns:
        return {name: self[f"{part.label}.{name}"] for name in self.names[part.label]}

    def plots(self) -> list[tuple[Part, Plot]]:
        parts = self.problem.case.parts()
        return [(part, plot) for part in parts for plot in part.plots(self.problem, self.own(part))]

    def commitments(self) -> list[tuple[Part, Commitment]]:
        parts = self.problem.case.parts()
        return [(part, row) for part in parts for row in part.commitments(self.problem, self.own(part))]

    def loadings(self) -> list[Loading]:
        parts = self.problem.case.parts()
        return [each for part in parts for each in part.loadings(self.problem, self.own(part))]

    @cached_property
    def agreements(self) -> dict[str, Agreement]:
        """Of contracts and options, by label."""
        assets = self.problem.case.assets()
        return {x.label: found for x in assets if (found := x.agreement(self.problem, self.own(x)))}

    @property
    def contracts(self) -> list[Asset]:
        return [asset for asset in self.problem.case.assets() if asset.label in self.agreements]

    def contract_mw(self, label: str, *, at_gate: bool = False) -> Floats:
        """A contract's or option's volume by period: after the gate, what was delivered unless `at_gate`."""
        return self.agreements[label].signed_mw if at_gate else self.agreements[label].used_mw
