"""Parts that look at all scenarios together: risk measures such as CVaR, and limits on expectations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from pydantic import Field

from windbid.arrays import Floats
from windbid.models.part import Part, Turn
from windbid.models.values import NonNegative
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.distribution import Distribution
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem


class RiskMeasure(Part):
    """A term that is added to the expected profit. `term` writes it for the model, and `value` for the audit.

    More profit in a scenario must never lower it, since the model may understate a profit that it gains
    nothing from.
    """

    TURN: ClassVar[int] = Turn.RISK

    def term(self, m: Formulation, profit: Quantity) -> Quantity:
        """From each scenario's profit, one cell that the model maximises. It may declare variables."""
        raise self._lacks("term(self, m, profit)")

    def value(self, profit: Floats, probability: Floats) -> float:
        """The same term in plain numpy, from every scenario's audited profit and its probability."""
        raise self._lacks("value(self, profit, probability)")

    def formulate(self, m: Formulation) -> None:
        m.add_to_objective(self.term(m, m.profit_by_scenario()))

    def settle(self, ledger: Ledger) -> None:
        """A ledger holds only some scenarios, so the audit calls `value` once it has them all."""


class ExpectationLimit(Part):
    """A limit on all scenarios together. `formulate` states it with `m.expectation`, and `check` audits it.

    It binds the bids. A day that is run or taken for certain is one outcome, so there it does not apply.
    """

    TURN: ClassVar[int] = Turn.RISK

    def check(self, outcomes: Distribution) -> None:
        """Hold the audited profits, or what `settle` gave to `ledger.tally`, against the limit."""
        raise self._lacks("check(self, outcomes)")

    def settle(self, ledger: Ledger) -> None:
        """Nothing, unless `check` needs a figure for each scenario besides its profit."""

    def applies_to(self, problem: Problem) -> bool:
        return not problem.gate_closed

    def for_one_scenario(self) -> None:
        return None


class Risk(RiskMeasure):
    """`weight` × the conditional value at risk, in Rockafellar and Uryasev's linear form."""

    KIND: ClassVar[str] = "risk"

    weight: NonNegative = 0.0
    confidence: Annotated[float, Field(strict=True, ge=0, lt=1)] = 0.95

    def applies_to(self, problem: Problem) -> bool:
        return self.weight > 0

    def term(self, m: Formulation, profit: Quantity) -> Quantity:
        threshold = m.money("threshold", Stage.GATE)
        below = m.money("below", Stage.SETTLEMENT, 0.0, 2 * m.profit_reach)
        m.require("tail", threshold - profit <= below, "weight")
        return self.weight * (threshold - m.expectation(below) / (1 - self.confidence))

    def value(self, profit: Floats, probability: Floats) -> float:
        return self.weight and self.weight * conditional_value_at_risk(profit, probability, self.confidence)


def conditional_value_at_risk(profit: Floats, probability: Floats, confidence: float) -> float:
    """The mean of the worst 1 − confidence of the distribution."""
    order = np.argsort(profit)
    in_tail = np.diff(np.minimum(np.cumsum(probability[order]), 1 - confidence), prepend=0.0)
    return float(in_tail @ profit[order] / in_tail.sum())


def value_at_risk(profit: Floats, probability: Floats, confidence: float) -> float:
    """The best profit among the worst 1 − confidence, which is CVaR's best threshold."""
    order = np.argsort(profit)
    return float(profit[order[np.cumsum(probability[order]) >= 1 - confidence - 1e-12][0]])
