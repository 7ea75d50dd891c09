"""The DR exchange: load reduction bought in a pool of price steps or bilaterally (Nguyen 2018)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from windbid.arrays import Floats
from windbid.errors import Fault
from windbid.models.answers import Plot
from windbid.models.part import Asset, Columns, Part
from windbid.models.values import Input, NonNegative, Share, Value
from windbid.schema import Strict
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem


class PoolStep(Strict):
    """A part of a seller's capacity, and its price as a share of the reference price."""

    up_to_share: Share
    price_share: NonNegative


class DrOffer(Strict):
    """A seller's terms."""

    pool: list[PoolStep] = Field(default_factory=list)
    bilateral_price: Value | None = None

    def offer_faults(self, where: str) -> Iterator[Fault]:
        """What is wrong with the pool's steps or the bilateral price."""
        shares = [step.up_to_share for step in self.pool]
        if any(later <= earlier for earlier, later in pairwise(shares)):
            yield Fault(f"{where}.pool", f"up_to_share is cumulative and must rise, but is {shares}")
        if not self.pool and self.bilateral_price is None:
            yield Fault(where, "nothing is offered: give `pool`, `bilateral_price` or both")

    def buy(self, m: Formulation, capacity: Quantity) -> Quantity:
        """Declare and pay for the purchases; the caller limits their sum."""
        exchange = m.problem.case.dr_exchange
        assert exchange is not None
        bought, below = m.zero, 0.0
        for k, step in enumerate(self.pool, start=1):
            volume = m.variable(f"pool_{k}_mw", exchange.stage, 0.0, (step.up_to_share - below) * capacity)
            m.earn(exchange.price, volume, -step.price_share)
            bought, below = bought + volume, step.up_to_share
        if self.bilateral_price is not None:
            volume = m.variable("bilateral_mw", exchange.stage, 0.0, capacity)
            m.earn(self.bilateral_price, volume, -1.0)
            bought += volume
        return bought

    def settle_purchases(self, ledger: Ledger, capacity: Floats | float) -> Floats:
        """Check and pay for the purchases in the audit, and return their sum."""
        exchange = ledger.problem.case.dr_exchange
        assert exchange is not None
        bought = ledger.zero
        widths = np.diff([step.up_to_share for step in self.pool], prepend=0.0)
        for k, (step, width) in enumerate(zip(self.pool, widths, strict=True), start=1):
            volume = ledger.decision(f"pool_{k}_mw")
            ledger.within(f"pool step {k}", 0.0, volume, width * capacity)
            ledger.earn(-step.price_share * ledger.value(exchange.price) * volume)
            bought = bought + volume
        if self.bilateral_price is not None:
            volume = ledger.decision("bilateral_mw")
            ledger.require("bilateral ≥ 0", -volume)
            ledger.earn(-ledger.value(self.bilateral_price) * volume)
            bought = bought + volume
        return ledger.record("dr_mw", bought)


class Provider(Asset, DrOffer):
    """`[[dr_exchange.provider]]`: a seller of load reduction outside the plant."""

    KIND: ClassVar[str] = "dr_exchange.provider"
    TITLE: ClassVar[str] = "DR provider"
    GROUP: ClassVar[str] = "DR providers"

    capacity_mw: NonNegative
    backs_offer: bool = True
    """If not, its reduction covers a shortfall, and does not raise what may be sold."""

    def inputs(self) -> Iterator[Input]:
        if self.bilateral_price is not None:
            yield Input("bilateral_price", self.bilateral_price)

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        return self.offer_faults(self.label)

    def power_range_mw(self, problem: Problem) -> tuple[float, float]:
        return 0.0, self.capacity_mw

    def backing_range_mw(self, problem: Problem) -> tuple[float, float]:
        return 0.0, self.capacity_mw if self.backs_offer else 0.0

    def formulate(self, m: Formulation) -> None:
        bought = self.buy(m, m.known(self.capacity_mw))
        m.require("capacity", bought <= self.capacity_mw, "capacity_mw")
        m.inject(bought)
        m.back_offer(*self.backing_range_mw(m.problem))

    def settle(self, ledger: Ledger) -> None:
        bought = self.settle_purchases(ledger, self.capacity_mw)
        ledger.require("capacity_mw", bought - self.capacity_mw)
        ledger.inject(bought)
        ledger.allow_offer(0.0, self.capacity_mw * self.backs_offer)

    def plots(self, problem: Problem, columns: Columns) -> Iterator[Plot]:
        yield Plot("DR bought from providers", "MW", columns["dr_mw"])


class DrExchange(Part):
    """The terms that providers and customers share; they do the trading."""

    KIND: ClassVar[str] = "dr_exchange"
    TITLE: ClassVar[str] = "DR exchange"

    price: Value
    decided: Literal["intraday", "delivery"] = "intraday"
    provider: list[Provider] = Field(default_factory=list)

    @property
    def stage(self) -> Stage:
        """The stage at which reduction is bought."""
        return Stage[self.decided.upper()]

    def inputs(self) -> Iterator[Input]:
        yield Input("price", self.price)

    def members(self) -> Iterator[Part]:
        yield from (*self.provider, self)

    def among(self, assets: Sequence[Asset]) -> Self:
        return self.model_copy(update={"provider": [each for each in self.provider if each in assets]})

    def formulate(self, m: Formulation) -> None:
        pass

    def settle(self, ledger: Ledger) -> None:
        pass
