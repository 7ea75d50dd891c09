"""The continuous intraday market, in which a battery re-trades each period shortly before it."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from windbid.models.markets.short_term import ShortTermMarket
from windbid.models.values import Value
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.formulation.model import Formulation


class Continuous(ShortTermMarket):
    """A trade is decided on the day-ahead price, and settled at `price`."""

    KIND: ClassVar[str] = "continuous"
    TITLE: ClassVar[str] = "continuous trades"

    price: Value | None = None

    def outcomes(self) -> dict[str, Value]:
        return {} if self.price is None else {"price": self.price}

    def formulate(self, m: Formulation) -> None:
        """While a day is run, a look-ahead may plan on the trades that are still to come."""
        baselines = m.problem.state.baselines_mw
        traders = [asset for asset in self.traders(m.problem.case) if asset.label in baselines]
        if self.price is None or not traders:
            return
        reach = np.zeros(m.periods)
        for asset in traders:
            least, most = asset.power_range_mw(m.problem)
            reach += (most - least) * np.isnan(baselines[asset.label])
        sale, purchase = (
            m.variable(f"planned_{side}_mw", Stage.DELIVERY, 0.0, reach, reported=False)
            for side in ("sale", "purchase")
        )
        m.position += sale - purchase
        m.earn(m.problem.case.day_ahead.price, sale - purchase)
        m.earn(self.fee, sale + purchase, -1.0)
