"""Cut each site's offer bounds to what its connection lets through, and add them to the position's."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault, suggestion
from windbid.models.part import ConnectedAsset, Part, Turn

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Ledger
    from windbid.series.times.calendar import Calendar


class Connection(Part):
    """Every case has one, between its assets and its markets."""

    KIND: ClassVar[str] = "connection"
    TURN: ClassVar[int] = Turn.CONNECTION

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        names = [site.name for site in case.site]
        for asset in case.each(ConnectedAsset) if case.is_whole else ():
            if asset.site is not None and asset.site not in names:
                advice = suggestion(asset.site, names) if names else f'add one with name = "{asset.site}"'
                yield asset.fault("site", f"the case has no [[site]] `{asset.site}`; {advice}")

    def formulate(self, m: Formulation) -> None:
        for site in m.sites.values():
            own, at = site.bounds, "" if site.name is None else f"{site.name}."
            m.energy.bounds = m.energy.bounds.plus(
                -_lesser(m, f"{at}offer_lower", -own.lower, -site.least_mw),
                _lesser(m, f"{at}offer_upper", own.upper, site.most_mw),
                -_lesser(m, f"{at}position_lower", -own.final_lower, -site.least_mw),
                _lesser(m, f"{at}position_upper", own.final_upper, site.most_mw),
            )

    def settle(self, ledger: Ledger) -> None:
        for site in ledger.sites.values():
            ledger.energy.bounds = ledger.energy.bounds.plus(
                np.maximum(site.bounds.lower, site.least_mw),
                np.minimum(site.bounds.upper, site.most_mw),
                np.maximum(site.bounds.final_lower, site.least_mw),
                np.minimum(site.bounds.final_upper, site.most_mw),
            )


def _lesser(m: Formulation, name: str, bound: Quantity, limit: Floats) -> Quantity:
    """A quantity that can be as high as the lesser of the two, and no higher."""
    if np.isinf(limit).all():
        return bound
    low, high = (x.cells for x in m.extremes(bound))
    if (high <= limit).all():
        return bound
    if bound.is_constant:
        return bound.with_cells(np.minimum(bound.cells, limit))
    lesser = m.helper(f"{name}_mw", bound, np.minimum(low, limit), np.minimum(high, limit))
    m.require(name, lesser <= bound, "the assets' offer bounds")
    return lesser
