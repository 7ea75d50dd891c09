"""A European or American option to buy DR (Mahmoudi 2015)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from windbid.arrays import Floats
from windbid.models.answers import Agreement
from windbid.models.assets.contract import Windowed
from windbid.models.part import Columns
from windbid.models.values import Input, NonNegative, Value

if TYPE_CHECKING:
    from windbid.models.formulation.model import Formulation
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem


class Option(Windowed):
    """`[[option]]`: the right to buy a fixed volume, with a penalty if it is not used."""

    KIND: ClassVar[str] = "option"

    style: Literal["european", "american"]
    mw: NonNegative
    price: Value
    penalty_share: NonNegative
    side: Literal["buy"] = "buy"

    def inputs(self) -> Iterator[Input]:
        yield Input("price", self.price)

    def power_range_mw(self, problem: Problem) -> tuple[float, Floats]:
        return 0.0, self.mw * self.window(problem.calendar).astype(float)

    def formulate(self, m: Formulation) -> None:
        window = self.window(m.problem.calendar)
        exercised = signed = m.binary("signed", where=window)
        if self.style == "american":
            m.require("signed_once", signed.total() <= 1.0, "style")
        if m.problem.gate_closed:
            exercised = m.binary("exercised", where=window)
            if self.style == "american":
                m.require("exercised_once", exercised.total() <= signed.total(), "style")
                dropped = signed * (1 - exercised.total())
            else:
                m.require("exercised_if_signed", exercised <= signed, "style")
                dropped = signed - exercised
            m.earn(self.price, self.mw * dropped, -self.penalty_share)
        m.inject(self.mw * exercised)
        m.earn(self.price, self.mw * exercised, -1.0)
        m.back_offer(0.0, self.mw * signed)

    def settle(self, ledger: Ledger) -> None:
        signed = ledger.binary("signed")
        exercised = ledger.binary("exercised") if ledger.problem.gate_closed else signed
        ledger.require("the window", (signed + exercised) * ~self.window(ledger.problem.calendar), 1e-6)
        if self.style == "american":
            used = exercised.sum(axis=1, keepdims=True)
            ledger.require("one period at most", signed.sum(axis=1) - 1, 1e-6)
            ledger.require("exercising only if signed", used[:, 0] - signed.sum(axis=1), 1e-6)
            dropped = np.where(used > 0.5, 0.0, signed)
        else:
            ledger.require("exercising only if signed", exercised - signed, 1e-6)
            dropped = np.where(exercised > 0.5, 0.0, signed)
        ledger.earn(-ledger.value(self.price) * self.mw * (exercised + self.penalty_share * dropped))
        ledger.inject(self.mw * exercised)
        ledger.allow_offer(0.0, self.mw * signed)

    def as_agreed(self, taken: Mapping[str, Floats]) -> dict[str, Floats]:
        return {f"{self.label}.exercised": taken[f"{self.label}.signed"]}

    def agreement(self, problem: Problem, columns: Columns) -> Agreement:
        signed = columns["signed"]
        return Agreement(self.side, self.mw * signed[0], self.mw * columns.get("exercised", signed)[0])
