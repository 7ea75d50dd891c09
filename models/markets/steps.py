"""A reserve offer as it goes to its auction: steps of volume, each with the least price that it takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.models.ledger import Decisions, DecisionValues
from windbid.uncertainty.stages import Stage


@dataclass(frozen=True, eq=False)
class Steps:
    """Steps × periods, the cheapest first. A period with fewer steps is filled up with volumes of zero."""

    volume_mw: Floats
    """What each step adds to those before it."""
    price: Floats

    @classmethod
    def of_blocks(cls, by_block: Sequence[Sequence[tuple[float, float]]], block: Indices) -> Self:
        """From each block's pairs of volume and price, and each period's block."""
        table = np.zeros((2, max(1, *map(len, by_block)), len(by_block)))
        for b, steps in enumerate(by_block):
            table[:, : len(steps), b] = np.reshape(steps, (-1, 2)).T
        return cls(table[0][:, block], table[1][:, block])

    @classmethod
    def among(cls, label: str, decisions: Decisions) -> Self | None:
        """Those of the product with that label, if these are bids in its auction."""
        if f"{label}.step_price" not in decisions:
            return None
        return cls(decisions[f"{label}.step_volume_mw"].values, decisions[f"{label}.step_price"].values)

    def as_decisions(self, label: str) -> dict[str, DecisionValues]:
        """In the form in which a result keeps them."""
        tables = {"step_volume_mw": self.volume_mw, "step_price": self.price}
        return {f"{label}.{name}": DecisionValues(Stage.GATE, table) for name, table in tables.items()}

    def accepted_mw(self, price: Floats) -> Floats:
        """By period, the steps whose price is reached."""
        accepted: Floats = (self.volume_mw * (self.price <= price + 1e-9)).sum(axis=0)
        return accepted

    def rows(self) -> list[tuple[int, float, float]]:
        """Each step's period (from 0), price and volume. An empty period has one row of 0 MW."""
        rows = []
        for t in range(self.volume_mw.shape[1]):
            own = [
                (t, float(p), float(mw))
                for p, mw in zip(self.price[:, t], self.volume_mw[:, t], strict=True)
                if mw
            ]
            rows += own or [(t, np.nan, 0.0)]
        return rows
