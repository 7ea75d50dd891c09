"""What trading in an energy market costs beyond its price."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from windbid.arrays import Floats
from windbid.models.part import Part
from windbid.models.values import Input, NonNegative, Value

if TYPE_CHECKING:
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Ledger


class EnergyMarket(Part):
    """A market in which energy is traded, with its `fee` and its `impact`."""

    fee: Value = 0.0
    impact: NonNegative = 0.0

    @property
    def market_name(self) -> str:
        """Its name in bids.csv and in a trades file."""
        return self.KIND

    def inputs(self) -> Iterator[Input]:
        yield Input("fee", self.fee, lower=0.0)

    def pay_costs(self, m: Formulation, volume: Quantity) -> None:
        """Book the fee and the impact of that volume in the model."""
        m.pay_by_direction("traded", self.fee, self.fee, volume)
        m.pay_square("impact", self.impact, volume)

    def settle_costs(self, ledger: Ledger, volume: Floats) -> None:
        """Book the fee and the impact of that volume in the audit."""
        if self.fee or self.impact:
            ledger.earn(-ledger.value(self.fee) * np.abs(volume) - self.impact * volume**2)
