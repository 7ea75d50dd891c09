"""A DR contract in price blocks, whose volumes stand once agreed (Mahmoudi 2015)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from pydantic import Field

from windbid.arrays import Floats
from windbid.errors import Fault
from windbid.models.answers import Agreement
from windbid.models.assets.contract import Contract
from windbid.models.part import Columns
from windbid.models.values import Input, NonNegative, Value
from windbid.schema import Strict
from windbid.series.times.calendar import Calendar

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem


class Block(Strict):
    """One price of a fixed contract, with the least and the most that may be agreed at it."""

    price: Value
    max_mw: NonNegative
    min_mw: NonNegative = 0.0


class FixedContract(Contract):
    """`[[fixed_contract]]`: volumes that are agreed period by period, and then stand."""

    KIND: ClassVar[str] = "fixed_contract"

    blocks: Annotated[list[Block], Field(min_length=1)]

    def inputs(self) -> Iterator[Input]:
        for k, block in enumerate(self.blocks, start=1):
            yield Input(f"blocks.{k}.price", block.price)

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        yield from super().faults(case, calendar)
        for k, block in enumerate(self.blocks, start=1):
            if block.min_mw > block.max_mw:
                yield self.fault(f"blocks.{k}.min_mw", f"{block.min_mw:g} is above max_mw = {block.max_mw:g}")

    def power_range_mw(self, problem: Problem) -> tuple[Floats, Floats]:
        return self.signed_range(problem, sum(block.max_mw for block in self.blocks))

    def formulate(self, m: Formulation) -> None:
        for k, block in enumerate(self.blocks, start=1):
            volume = self.volume(m, f"block_{k}", block.min_mw, block.max_mw)
            m.inject(self.sign * volume)
            m.earn(block.price, volume, -self.sign)
            self.back_offer(m, volume)

    def settle(self, ledger: Ledger) -> None:
        for k, block in enumerate(self.blocks, start=1):
            injection = self.sign * self.checked_volume(ledger, f"block_{k}", block.min_mw, block.max_mw)
            ledger.inject(injection)
            ledger.earn(-ledger.value(block.price) * injection)
            ledger.allow_offer(np.minimum(injection, 0.0), np.maximum(injection, 0.0))

    def agreement(self, problem: Problem, columns: Columns) -> Agreement:
        volume = np.sum([columns[f"block_{k + 1}_mw"][0] for k in range(len(self.blocks))], axis=0)
        return Agreement(self.side, volume, volume)
