"""Cut the plant's offer bounds to what `[grid]` and `[network]` let through."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from windbid.arrays import Floats
from windbid.models.part import ConnectedAsset, Part, Turn

if TYPE_CHECKING:
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Ledger

_BOUNDS = ("offer_lower", "offer_upper", "position_lower", "position_upper")


class Connection(Part):
    """Every case has one, between its assets and its markets."""

    KIND: ClassVar[str] = "connection"
    TURN: ClassVar[int] = Turn.CONNECTION

    def formulate(self, m: Formulation) -> None:
        least, most = m.problem.connection_mw
        if np.isinf([least, most]).all():
            return
        for k, name in enumerate(_BOUNDS):
            plant, rest = (
                sum((own[k] for part, own in m.backing if isinstance(part, ConnectedAsset) == inside), m.zero)
                for inside in (True, False)
            )
            sign, limit = (1.0, most) if "upper" in name else (-1.0, -least)
            cut = sign * _lesser(m, name, m.zero + sign * plant, limit)
            setattr(m, name, rest + cut)

    def settle(self, ledger: Ledger) -> None:
        least, most = ledger.problem.connection_mw
        if np.isinf([least, most]).all():
            return
        for k, name in enumerate(_BOUNDS):
            plant = sum((own[k] for part, own in ledger.backing if isinstance(part, ConnectedAsset)), 0.0)
            beyond = np.maximum(plant - most, 0.0) if "upper" in name else np.minimum(plant - least, 0.0)
            setattr(ledger, name, getattr(ledger, name) - beyond)


def _lesser(m: Formulation, name: str, bound: Quantity, limit: Floats) -> Quantity:
    """Something that can be as high as the lesser of the two, and no higher."""
    low, high = (x.cells for x in m.extremes(bound))
    if (high <= limit).all():
        return bound
    if bound.is_constant:
        return bound.with_cells(np.minimum(bound.cells, limit))
    lesser = m.helper(f"{name}_mw", bound, np.minimum(low, limit), np.minimum(high, limit))
    m.require(name, lesser <= bound, "the assets' offer bounds")
    return lesser
