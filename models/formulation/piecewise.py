"""Functions that are linear between knots, one for each period: offer curves and decision rules."""

from collections.abc import Sequence

import numpy as np

from windbid.arrays import Floats
from windbid.models.formulation.quantity import Quantity


class KnotTable:
    """Rising knots as a table of knots × periods, in which periods with fewer repeat their last."""

    def __init__(self, knots_by_period: Sequence[Floats]) -> None:
        self.by_period = list(knots_by_period)
        counts = np.array([len(knots) for knots in self.by_period])
        self.used = np.arange(counts.max())[:, None] < counts
        self.knots: Floats = np.stack(
            [np.pad(knots, (0, counts.max() - len(knots)), mode="edge") for knots in self.by_period], axis=1
        )

    def only_used(self, table: Quantity) -> Quantity:
        """A table of knots × periods, with zero where a period only repeats its last knot."""
        return table.where(self.used)

    def interpolate(self, table: Quantity, points: Quantity) -> Quantity:
        """The function's value at the points; beyond the knots it is level."""
        position = np.stack(
            [
                np.interp(x, knots, np.arange(len(knots)))
                for x, knots in zip(points.cells.T, self.by_period, strict=True)
            ],
            axis=1,
        )
        below, periods = position.astype(int), np.arange(position.shape[1])
        value = table[below, periods]
        if (share := position - below).any():
            value = (1 - share) * value + share * table[below + (share > 0), periods]
        return value.placed_at(points.stage)
