"""Risk aversion: the conditional value at risk of the day's profit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from pydantic import Field

from windbid.arrays import Floats, Indices
from windbid.models.part import Part, Turn
from windbid.models.values import NonNegative
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.formulation.families import CashFlow
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Ledger


class Risk(Part):
    KIND: ClassVar[str] = "risk"
    TURN: ClassVar[int] = Turn.RISK

    weight: NonNegative = 0.0
    confidence: Annotated[float, Field(strict=True, ge=0, lt=1)] = 0.95

    def formulate(self, m: Formulation) -> None:
        if not self.weight:
            return
        reach = m.profit_reach
        threshold = m.variable(
            "threshold", Stage.GATE, -reach, reach, unit="money", shape=(1, 1), reported=False
        )
        below = m.variable(
            "below", Stage.SETTLEMENT, 0.0, 2 * reach, unit="money", shape=(len(m.subtree), 1), reported=False
        )
        m.require("tail", threshold - _profit_by_scenario(m) <= below, "weight")
        tail_weights = m.subtree.probability * self.weight / (1 - self.confidence)
        m.bonuses += [self.weight * threshold, -tail_weights[:, None] * below]

    def settle(self, ledger: Ledger) -> None:
        """CVaR spans all scenarios, so the audit takes it from their profits."""


def _profit_by_scenario(m: Formulation) -> Quantity:
    """Cash that many scenarios share gets one variable, which keeps each scenario's row short."""
    alike: dict[bytes, tuple[Indices, Indices, list[CashFlow]]] = {}
    for flow in m.cash_flows:
        node, path = m.subtree.node[flow.quantity.stage], flow.rate.row[m.subtree.scenarios]
        _, first, group = np.unique(
            node * len(flow.rate.table) + path, return_index=True, return_inverse=True
        )
        alike.setdefault(first[group].tobytes(), (first, group, []))[2].append(flow)
    profit = m.constant(np.zeros((len(m.subtree), 1)), Stage.SETTLEMENT)
    for k, (first, group, flows) in enumerate(alike.values(), start=1):
        income = m.constant(np.zeros((len(first), 1)), Stage.SETTLEMENT)
        for flow in flows:
            rate, quantity = flow.rate.at(m.subtree.scenarios[first]), flow.quantity
            rate = rate.sum(axis=1, keepdims=True) if quantity.shape[1] == 1 else rate
            income += (
                (rate * quantity[m.subtree.node[quantity.stage][first]]).total().placed_at(Stage.SETTLEMENT)
            )
        if len(first) < len(m.subtree):
            shared = m.variable(
                f"income_{k}",
                Stage.SETTLEMENT,
                *m.extremes(income),
                unit="money",
                shape=(len(first), 1),
                reported=False,
            )
            m.require(f"income_{k}_sum", shared == income)
            income = shared
        profit += income[group]
    return profit


def conditional_value_at_risk(profit: Floats, probability: Floats, confidence: float) -> float:
    """The mean of the worst 1 − confidence of the distribution."""
    order = np.argsort(profit)
    in_tail = np.diff(np.minimum(np.cumsum(probability[order]), 1 - confidence), prepend=0.0)
    return float(in_tail @ profit[order] / in_tail.sum())


def value_at_risk(profit: Floats, probability: Floats, confidence: float) -> float:
    """The best profit among the worst 1 − confidence, which is CVaR's best threshold."""
    order = np.argsort(profit)
    return float(profit[order[np.cumsum(probability[order]) >= 1 - confidence - 1e-12][0]])
