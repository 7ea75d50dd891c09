"""A retail customer on a price-quota curve, who may also sell load reduction (Nguyen 2018)."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from pydantic import Field

from windbid.arrays import Floats
from windbid.errors import Fault
from windbid.models.answers import Commitment, Plot
from windbid.models.assets.dr_exchange import DrOffer
from windbid.models.day.state import Step
from windbid.models.part import INJECTION, Columns, ConnectedAsset, GateRow
from windbid.models.values import Input, Number, Paths, Share, Value
from windbid.schema import Strict
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Decisions, Ledger
    from windbid.models.problem import Problem


class QuotaStep(Strict):
    """A retail price, and the share of its demand that a customer takes at it."""

    price: Number
    share: Share


class Customer(ConnectedAsset):
    """`[[customer]]`: a retail load, for which one quota step is chosen at the gate."""

    KIND: ClassVar[str] = "customer"
    GROUP: ClassVar[str] = "customers"

    demand: Value
    quota: Annotated[list[QuotaStep], Field(min_length=1)]
    dr: DrOffer | None = None

    def inputs(self) -> Iterator[Input]:
        yield Input("demand", self.demand, Stage.DELIVERY, lower=0.0, unit="MW")
        if self.dr is not None and self.dr.bilateral_price is not None:
            yield Input("dr.bilateral_price", self.dr.bilateral_price)

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        for cheap, dear in pairwise(sorted(self.quota, key=lambda step: (step.price, -step.share))):
            if dear.share > cheap.share:
                yield self.fault(
                    "quota",
                    f"the share rises from {cheap.share:g} to {dear.share:g} as the price rises from "
                    f"{cheap.price:g} to {dear.price:g}; customers take less at a higher price",
                )
        if self.dr is not None:
            yield from self.dr.offer_faults(f"{self.label}.dr")
            if case.dr_exchange is None and case.is_whole:
                yield self.fault("dr", "selling load reduction needs a [dr_exchange] table")

    def power_range_mw(self, problem: Problem) -> tuple[Floats, float]:
        # The bounds that the bids were made in still hold when the day turns out otherwise.
        highest = problem.first_plan.paths(self.demand).highest.copy()
        for plan in problem.state.planned[1:]:
            rest = highest[plan.calendar.skipped :]
            rest[:] = np.maximum(rest, plan.paths(self.demand).highest)
        return -highest, 0.0

    def uncertain_injection(self, problem: Problem) -> Paths:
        return problem.paths(self.demand).scaled(-1.0)

    def dr_capacity(self, problem: Problem) -> Paths:
        """Its demand or, when reduction is bought before that is known, the least that may follow."""
        demand, tree = problem.paths(self.demand), problem.tree
        assert problem.case.dr_exchange is not None
        stage = problem.case.dr_exchange.stage
        if demand.stage <= stage:
            return demand
        if problem.state.step == Step.DELIVERY:
            # What was bought stands, even if less demand turns up than any scenario had.
            return problem.paths((-self.power_range_mw(problem)[0]).tolist())

        def least_under_each_node() -> Paths:
            by_delivery_node = demand.at(first := tree.first_scenarios(Stage.DELIVERY))
            starts = np.searchsorted(first, tree.first_scenarios(stage))
            return Paths(np.minimum.reduceat(by_delivery_node, starts), tree.node[stage], stage)

        return problem.once(f"{self.label}.dr_capacity", least_under_each_node)

    def formulate(self, m: Formulation) -> None:
        demand = m.known(self.demand)
        chosen = m.binary("quota_step", shape=(1, len(self.quota)))
        m.require("one_step", chosen.total() == 1.0, "quota")
        shares = np.array([step.share for step in self.quota])
        # One variable for the share keeps every balance and line row short.
        share = m.variable("share", Stage.GATE, shares.min(), shares.max(), unit="share", shape=(1, 1))
        m.require("quota_share", share == (shares * chosen).total(), "quota")
        steps = [chosen[:, [k]] for k in range(len(self.quota))]
        for step, is_chosen in zip(self.quota, steps, strict=True):
            m.earn(self.demand, is_chosen, step.price * step.share, largest=1.0)
        m.inject(-demand * share, self.bus)
        m.back_offer(*self.power_range_mw(m.problem))
        if self.dr is not None:
            self._reduce(m, self.dr, steps)

    def _reduce(self, m: Formulation, offer: DrOffer, steps: list[Quantity]) -> None:
        capacity = m.known(self.dr_capacity(m.problem))
        bought = offer.buy(m, capacity)
        if bought.is_constant and all(is_chosen.is_constant for is_chosen in steps):
            # The reduction is bought already, but the load that is left cannot be negative.
            step = self.quota[int(np.argmax([is_chosen.cells for is_chosen in steps]))]
            load = (step.share * m.known(self.demand) + 0.0 * bought).at(Stage.DELIVERY)
            reduction = load.with_cells(np.minimum(load.cells, bought.at(Stage.DELIVERY).cells))
            m.earn(-step.price, reduction)
            m.inject(reduction, self.bus)
            return
        # The reduction is split by quota step, so that each part forgoes a known retail price.
        by_step = m.zero
        for k, (step, is_chosen) in enumerate(zip(self.quota, steps, strict=True), start=1):
            reduction = m.variable(f"reduction_{k}_mw", bought.stage, 0.0, capacity, reported=False)
            m.require(f"reduction_{k}_limit", reduction <= step.share * capacity * is_chosen, "quota demand")
            m.earn(-step.price, reduction)
            by_step += reduction
        m.require("reduction", bought == by_step, "dr")
        m.inject(bought, self.bus)

    def settle(self, ledger: Ledger) -> None:
        chosen = ledger.binary("quota_step", record=False)
        ledger.require("one quota step", np.abs(chosen.sum(axis=1) - 1), 1e-6)
        step = self.quota[int(chosen[0].argmax())]
        load = step.share * ledger.value(self.demand)
        if self.dr is not None:
            capacity = ledger.value(self.dr_capacity(ledger.problem))
            reduction = self.dr.settle_purchases(ledger, capacity)
            ledger.require("reduction ≤ share × capacity", reduction - step.share * capacity)
            load = np.maximum(load - reduction, 0.0)
        ledger.record("retail_price", ledger.zero + step.price)
        ledger.earn(step.price * ledger.record("load_mw", load))
        ledger.inject(-load, self.bus)
        ledger.allow_offer(*self.power_range_mw(ledger.problem))

    def settle_metered(self, ledger: Ledger, meter: Columns) -> None:
        prices = np.array([[step.price for step in self.quota]])
        if "retail_price" in meter or len(self.quota) == 1:
            price = meter["retail_price"][0, 0] if "retail_price" in meter else prices[0, 0]
            ledger.take("quota_step", np.eye(len(self.quota))[np.abs(prices - price).argmin(axis=1)])
        price = prices[0, ledger.table("quota_step").argmax()]
        ledger.earn(-price * meter[INJECTION])
        self.read_injection(ledger, meter)
        if self.dr is not None:
            self.dr.settle_purchases(ledger, ledger.value(self.demand))

    def meter_columns(self, ledger: Ledger) -> Columns:
        columns = {**super().meter_columns(ledger), "retail_price": ledger.of(self)["retail_price"]}
        return {name: values for name, values in columns.items() if name not in ("quota_step", "share")}

    def gate_rows(self, decisions: Decisions) -> Iterator[GateRow]:
        step = self.quota[int(decisions["quota_step"].values.argmax())]
        yield "retail_price", None, None, step.price
        yield "share", None, None, step.share

    def plots(self, problem: Problem, columns: Columns) -> Iterator[Plot]:
        yield Plot("Customers' load", "MW", columns["load_mw"])
        if self.dr is not None:
            yield Plot("DR bought from customers", "MW", columns["dr_mw"])

    def commitments(self, problem: Problem, columns: Columns) -> Iterator[Commitment]:
        yield Commitment("Retail prices", "customer", "{money}/MWh", float(columns["retail_price"][0, 0]))
