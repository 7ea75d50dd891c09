"""A curve for each contract of an auction: what every order has, whether it was solved or not."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.models.markets.curves import Curve
from windbid.models.problem import Problem
from windbid.reports.orders.listing import Listing, list_auction
from windbid.reports.orders.terms import OrderTerms
from windbid.reports.tables.decisions import period_columns


@dataclass(frozen=True, eq=False, repr=False)
class CurveOrder:
    """In its tables **selling is negative**."""

    problem: Problem
    listing: Listing
    curves: list[Curve]
    """One for each of the case's periods; here selling is still positive."""

    @property
    def terms(self) -> OrderTerms:
        """The exchange's rules, with the price limits and the area filled in."""
        return self.listing.terms

    @property
    def contract_minutes(self) -> int:
        """The length of the auction's contracts."""
        return self.listing.calendar.period_minutes

    @cached_property
    def points(self) -> pd.DataFrame:
        """`period` (the exchange's contract, counted from midnight), `time_utc`, `price` and `volume_mw`."""
        curves = [self.curves[t] for t in self.listing.periods]
        contracts = self.listing.positions.repeat([len(prices) for prices, _ in curves])
        prices, volumes = (np.concatenate(part) for part in zip(*curves, strict=True))
        when = period_columns(self.listing.calendar, contracts)
        return pd.DataFrame({**when, "price": prices, "volume_mw": 0.0 - volumes})

    @cached_property
    def matrix(self) -> pd.DataFrame:
        """Prices across and periods down, with no empty cell."""
        points = self.points.pivot(index="period", columns="price", values="volume_mw")
        return points.interpolate("index", axis=1)


def plain_order(problem: Problem, volumes_mw: Floats, terms: OrderTerms) -> CurveOrder:
    """These volumes at any price, rounded towards zero, in the auction that `problem` is open for."""
    listing, tick = list_auction(problem, terms), terms.volume_tick_mw
    on_ticks = (np.trunc(volumes_mw / tick + 1e-9 * np.sign(volumes_mw)) * tick).round(9) + 0.0
    return CurveOrder(problem, listing, [(np.array(listing.limits), np.full(2, mw)) for mw in on_ticks])
