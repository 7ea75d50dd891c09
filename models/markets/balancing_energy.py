"""Bids of balancing energy, such as mFRR, which the system operator activates when it needs them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault
from windbid.models.markets.costs import EnergyMarket
from windbid.models.markets.short_term import ShortTermMarket
from windbid.models.part import Asset, Named
from windbid.models.values import NonNegative, Positive, Value
from windbid.series.times.calendar import Calendar

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.day.state import EnergyBid
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem


class BalancingEnergy(ShortTermMarket, Named):
    """An activation is a trade at the regulating price, and is no imbalance."""

    KIND: ClassVar[str] = "balancing_energy"

    up_price: Value | None = None
    down_price: Value | None = None
    up_activated: Value | None = None
    down_activated: Value | None = None
    margin: NonNegative = 0.0
    max_mw: NonNegative | None = None
    step_mw: Positive | None = None

    @property
    def market_name(self) -> str:
        return self.name

    def outcomes(self) -> dict[str, Value]:
        keys = ("up_price", "down_price", "up_activated", "down_activated")
        return {key: value for key in keys if (value := getattr(self, key)) is not None}

    def bids_in(self, side: str) -> bool:
        """Whether it has that direction, `up` or `down`."""
        return f"{side}_price" in self.outcomes()

    def can_trade(self, asset: Asset) -> bool:
        return asset.can_stop or super().can_trade(asset)

    @property
    def _who(self) -> str:
        return f"{super()._who}, and farms that can be curtailed"

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        yield from super().faults(case, calendar)
        others = [market.market_name for market in case.each(EnergyMarket) if market.label != self.label]
        reserves = [name for part in case.parts() for name in part.capacity_markets()]
        if self.name in ("day_ahead", "intraday", "continuous", "reserve", *others, *reserves):
            yield self.fault("name", f"`{self.name}` is another market's name in bids.csv; choose another")
        if not self.outcomes():
            yield self.fault("", "give up_price and up_activated, down_price and down_activated, or all four")
        for side in ("up", "down"):
            if self.bids_in(side) != (f"{side}_activated" in self.outcomes()):
                why = "a bid is taken only where the zone activated that direction and the price passed it"
                yield self.fault("", f"give both {side}_price and {side}_activated: {why}")

    def in_steps(self, volume_mw: float) -> float:
        """The most that may be bid of that volume."""
        return volume_mw if self.step_mw is None else np.floor(volume_mw / self.step_mw + 1e-9) * self.step_mw

    def curtailing_price(self, problem: Problem, farm: Asset) -> Floats:
        """By period, the most that a farm can pay to buy back a MWh that it then does not produce."""
        support = getattr(farm, "support", None)
        return -problem.paths(support.rate(problem) if support else 0.0).mean(problem.tree.probability)

    def clearing_price(self, bid: EnergyBid, outcomes: Mapping[str, float]) -> float | None:
        """What the bid is paid or pays, given its period's outcomes; None if it is not taken."""
        side, sign = ("up", 1) if bid.volume_mw > 0 else ("down", -1)
        price = outcomes[f"{side}_price"]
        # Publishers give downward volumes either sign.
        return price if abs(outcomes[f"{side}_activated"]) > 0 and sign * (price - bid.price) >= 0 else None

    def settle(self, ledger: Ledger) -> None:
        super().settle(ledger)
        state, calendar = ledger.problem.state, ledger.problem.calendar
        bids = [bid for bid in state.energy_bids if bid.market == self.name]
        if not bids:
            return
        trades = [trade for trade in state.trades if trade.market == self.name]
        for sign in (1, -1):
            offered, activated = (
                np.bincount(
                    np.array([row.period - 1 for row in rows], dtype=np.intp),
                    [max(sign * row.volume_mw, 0.0) for row in rows],
                    calendar.skipped + calendar.periods,
                ).astype(float)[None, calendar.skipped :]
                for rows in (bids, trades)
            )
            ledger.require("activating only what was bid", activated - offered)
            ledger.require("max_mw", offered - (np.inf if self.max_mw is None else self.max_mw))
