"""A DR contract whose agreed energy may move within its window after the gate (Mahmoudi 2015)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault
from windbid.models.answers import Agreement
from windbid.models.assets.contract import Contract
from windbid.models.part import Columns
from windbid.models.values import Input, NonNegative, Value
from windbid.series.times.calendar import Calendar

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem


class FlexibleContract(Contract):
    """`[[flexible_contract]]`: energy that is agreed at the gate, and timed during the day."""

    KIND: ClassVar[str] = "flexible_contract"

    price: Value
    max_mw: NonNegative
    min_mw: NonNegative = 0.0
    max_mwh: NonNegative | None = None

    def inputs(self) -> Iterator[Input]:
        yield Input("price", self.price)

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        yield from super().faults(case, calendar)
        if self.min_mw > self.max_mw:
            yield self.fault("min_mw", f"{self.min_mw:g} is above max_mw = {self.max_mw:g}")

    def power_range_mw(self, problem: Problem) -> tuple[Floats, Floats]:
        return self.signed_range(problem, self.max_mw)

    def formulate(self, m: Formulation) -> None:
        volume = agreed = self.volume(m, "agreed", self.min_mw, self.max_mw)
        if self.max_mwh is not None:
            m.require("energy_limit", agreed.total() * m.period_hours <= self.max_mwh, "max_mwh")
        if m.problem.gate_closed:
            volume = self.volume(m, "delivered", self.min_mw, self.max_mw)
            m.require("agreed_energy", volume.total() == agreed.total())
        m.inject(self.sign * volume)
        m.earn(self.price, volume, -self.sign)
        self.back_offer(m, agreed)

    def settle(self, ledger: Ledger) -> None:
        volume = agreed = self.checked_volume(ledger, "agreed", self.min_mw, self.max_mw)
        if self.max_mwh is not None:
            ledger.require("max_mwh", agreed.sum(axis=1) * ledger.period_hours - self.max_mwh)
        if ledger.problem.gate_closed:
            volume = self.checked_volume(ledger, "delivered", self.min_mw, self.max_mw)
            ledger.require("delivering the agreed energy", np.abs((volume - agreed).sum(axis=1)))
        ledger.inject(self.sign * volume)
        ledger.earn(-self.sign * ledger.value(self.price) * volume)
        ledger.allow_offer(np.minimum(self.sign * agreed, 0.0), np.maximum(self.sign * agreed, 0.0))

    def as_agreed(self, taken: Mapping[str, Floats]) -> dict[str, Floats]:
        return {f"{self.label}.delivered_mw": taken[f"{self.label}.agreed_mw"]}

    def agreement(self, problem: Problem, columns: Columns) -> Agreement:
        agreed = columns["agreed_mw"]
        return Agreement(self.side, agreed[0], columns.get("delivered_mw", agreed)[0])
