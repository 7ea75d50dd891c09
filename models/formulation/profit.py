"""Each scenario's profit as one linear expression, for risk measures and limits on it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from windbid.arrays import Indices
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.formulation.families import CashFlow
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity


def profit_by_scenario(m: Formulation) -> Quantity:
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
