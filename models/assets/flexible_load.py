"""A load that can be reduced or shifted at a rising cost (Jamali 2019)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from pydantic import Field

from windbid.arrays import Floats
from windbid.models.answers import Plot
from windbid.models.part import INJECTION, Columns, ConnectedAsset
from windbid.models.values import Input, NonNegative, Segments, Share, Value
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.formulation.model import Formulation
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem


class FlexibleLoad(ConnectedAsset):
    """`[[flexible_load]]`: a reduction of a load, which counts as an injection."""

    KIND: ClassVar[str] = "flexible_load"
    ONLY_SHIFTS: ClassVar[bool] = True

    baseline: Value
    reduction_share: Share
    increase_share: NonNegative = 0.0
    energy_share: Share
    elasticity: Annotated[float, Field(strict=True, lt=0)]
    incentive: Value = 0.0
    reference_price: Value = 1.0
    segments: Segments = 10

    def inputs(self) -> Iterator[Input]:
        yield Input("baseline", self.baseline, Stage.INTRADAY, lower=0.0, unit="MW")
        yield Input("incentive", self.incentive)
        yield Input("reference_price", self.reference_price, lower=0.0)

    def power_range_mw(self, problem: Problem) -> tuple[Floats, Floats]:
        peak = problem.paths(self.baseline).highest
        return -self.increase_share * peak, self.reduction_share * peak

    def formulate(self, m: Formulation) -> None:
        baseline = m.known(self.baseline)
        least, most = -self.increase_share * baseline, self.reduction_share * baseline
        keys = ("increase_share", "reduction_share")
        reduction = m.variable("reduction_mw", Stage.INTRADAY, least, most, keys=keys)
        pieces = m.zero
        for side, sign, share in (("down", 1.0, self.reduction_share), ("up", -1.0, self.increase_share)):
            for k in range(self.segments if share else 0):
                width = baseline * (share / self.segments)
                piece = m.variable(f"{side}_{k + 1}_mw", Stage.INTRADAY, 0.0, width, reported=False)
                # The slope of the square's chord over piece k, in which the baseline cancels.
                m.earn(self.reference_price, piece, share * (k + 0.5) / self.segments / self.elasticity)
                pieces += sign * piece
        m.require("pieces", reduction == pieces, "increase_share reduction_share")
        m.require("no_net_increase", reduction.total() >= 0.0, "energy_share")
        m.require("energy_limit", reduction.total() <= self.energy_share * baseline.total(), "energy_share")
        m.earn(self.incentive, reduction)
        m.inject(reduction, self.bus)
        m.back_offer(least, most)

    def settle(self, ledger: Ledger) -> None:
        baseline, reduction = ledger.value(self.baseline), ledger.decision("reduction_mw")
        least, most = -self.increase_share * baseline, self.reduction_share * baseline
        ledger.within("the reduction's shares", least, reduction, most)
        ledger.within("energy_share", 0.0, reduction.sum(axis=1), self.energy_share * baseline.sum(axis=1))
        share = np.divide(reduction, baseline, out=np.zeros_like(baseline), where=baseline > 0)
        steps = np.linspace(0, 1, self.segments + 1)
        knots = np.union1d(-self.increase_share * steps, self.reduction_share * steps)
        discomfort = baseline * np.interp(share, knots, knots**2) / (2 * self.elasticity)
        ledger.earn(
            ledger.value(self.incentive) * reduction + ledger.value(self.reference_price) * discomfort
        )
        ledger.inject(reduction, self.bus)
        ledger.allow_offer(least, most)

    def settle_metered(self, ledger: Ledger, meter: Columns) -> None:
        ledger.take("reduction_mw", meter[INJECTION])
        self.settle(ledger)

    def meter_columns(self, ledger: Ledger) -> Columns:
        return {}

    def plots(self, problem: Problem, columns: Columns) -> Iterator[Plot]:
        yield Plot("Load reduction", "MW", columns["reduction_mw"])
