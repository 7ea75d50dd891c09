"""What parts add up together: the position in the markets, and the power at each site.

The model and the audit keep these in the same objects. `Cells` is a `Quantity` in the one, and an array of
scenarios × periods in the other. Only the sums are shared: the equations that fill them are written apart.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic

from windbid.arrays import Floats
from windbid.models.answers import Cells
from windbid.models.part import ConnectedAsset, Part

if TYPE_CHECKING:
    from windbid.models.markets.reserve.holding import Holding
    from windbid.models.problem import Problem


@dataclass(frozen=True, eq=False)
class OfferBounds(Generic[Cells]):
    """How far assets can back a sale: that of the auctions, and the final position after `[intraday]`."""

    lower: Cells
    upper: Cells
    final_lower: Cells
    final_upper: Cells

    def plus(self, *amounts: Any) -> OfferBounds[Cells]:
        """With one amount added to each of the four, in their order."""
        return OfferBounds(*(own + more for own, more in zip(vars(self).values(), amounts, strict=True)))


@dataclass(eq=False)
class Position(Generic[Cells]):
    """The energy that the portfolio has sold, in MW by period. All sites share it."""

    sold: Cells
    """In all auctions so far."""
    final: Cells
    """That, with later trades and activated reserve. Imbalance is measured from it."""
    bounds: OfferBounds[Cells]
    planned_charge: Cells
    """What the stores' day-ahead plans buy, which counts towards `intraday.limit_share`."""
    imbalance: tuple[Cells, Cells] | None = None
    """Surplus and shortfall, where a part such as a decision rule has set them itself."""


@dataclass(eq=False)
class Site(Generic[Cells]):
    """One connection to the grid, and what the assets behind it do."""

    name: str | None
    """That of its `[[site]]`, or None for the assets behind `[grid]`."""
    least_mw: Floats
    most_mw: Floats
    """The net injection that its connection allows, by period."""
    injection: Cells
    bounds: OfferBounds[Cells]
    """What its assets could back if the connection had no limit."""
    called_up: Cells
    called_down: Cells
    """What is added to the injection if all of its reserve is called in that direction."""
    holders: set[str] = field(default_factory=set)
    """The labels of its assets that hold reserve."""


class Flows(Generic[Cells]):
    """The base of `Formulation` and `Ledger`."""

    part: Part
    """The part whose turn it is. Its label prefixes the names that it uses."""

    def __init__(self, problem: Problem, zero: Cells) -> None:
        self.problem, self.zero = problem, zero
        self.period_hours = problem.calendar.period_hours
        no_bounds = OfferBounds(zero, zero, zero, zero)
        self.energy: Position[Cells] = Position(zero, zero, no_bounds, zero)
        self.sites: dict[str | None, Site[Cells]] = {
            name: Site(name, *problem.site_limits_mw(name), zero, no_bounds, zero, zero)
            for name in problem.case.site_names()
        }
        self.injections: dict[str | None, Cells] = {}
        """By bus, under None for what is at no bus."""
        self.injected: dict[str, Cells] = {}
        """By asset."""
        self.called_up: dict[str | None, Cells] = {}
        self.called_down: dict[str | None, Cells] = {}
        """By bus, what is added to the injection if all reserve is called in that direction."""
        self.holdings: list[Holding[Cells]] = []

    # The offer bounds, under the names that reports and users' parts read them by.
    offer_lower = property(lambda self: self.energy.bounds.lower)
    offer_upper = property(lambda self: self.energy.bounds.upper)
    position_lower = property(lambda self: self.energy.bounds.final_lower)
    position_upper = property(lambda self: self.energy.bounds.final_upper)
    planned_charge = property(lambda self: self.energy.planned_charge)

    def site_of(self, part: Part) -> Site[Cells] | None:
        """The site that an asset lies at, or None for a contract or another part outside the plant."""
        return self.sites[part.site] if isinstance(part, ConnectedAsset) else None

    def inject(self, power_mw: Cells, bus: str | None = None, asset: Part | None = None) -> None:
        """Add to the injection of the asset whose turn it is, or of another. Negative power is drawn."""
        asset = asset or self.part
        self._add(self.injections, bus, power_mw)
        self._add(self.injected, asset.label, power_mw)
        if (site := self.site_of(asset)) is not None:
            site.injection = _sum(site.injection, power_mw)

    def call_reserve(self, asset: Part, up_mw: Cells, down_mw: Cells | None = None) -> None:
        """Say what an asset would add to its injection if its reserve were called up, and if called down."""
        bus, site = getattr(asset, "bus", None), self.site_of(asset)
        self._add(self.called_up, bus, up_mw)
        if down_mw is not None:
            self._add(self.called_down, bus, down_mw)
        if site is not None:
            site.holders.add(asset.label)
            site.called_up = _sum(site.called_up, up_mw)
            site.called_down = site.called_down if down_mw is None else _sum(site.called_down, down_mw)

    def _widen_offer(self, lower: Any, upper: Any, final: tuple[Any, Any] | None) -> None:
        amounts = (lower, upper, *(final or (lower, upper)))
        if (site := self.site_of(self.part)) is None:
            self.energy.bounds = self.energy.bounds.plus(*amounts)
        else:
            # They reach the position once the connection has cut them.
            site.bounds = site.bounds.plus(*amounts)

    def _add(self, sums: dict[Any, Cells], key: Any, more: Cells) -> None:
        sums[key] = _sum(sums.get(key, self.zero), more)

    @property
    def sold(self) -> Cells:
        """What all auctions so far have sold."""
        return self.energy.sold

    @sold.setter
    def sold(self, volume_mw: Cells) -> None:
        self.energy.sold = volume_mw

    @property
    def position(self) -> Cells:
        """The final position, as far as the markets that have had their turn make it up."""
        return self.energy.final

    @position.setter
    def position(self, volume_mw: Cells) -> None:
        self.energy.final = volume_mw


def _sum(left: Any, right: Cells) -> Cells:
    total: Cells = left + right
    return total
