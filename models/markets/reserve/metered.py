"""On a real day, how much of the awarded reserve the metered assets had room to hold."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from windbid.arrays import Floats
from windbid.models.answers import ReserveRoom
from windbid.models.markets.reserve.holding import Holding
from windbid.models.part import Asset

if TYPE_CHECKING:
    from windbid.models.ledger import Ledger
    from windbid.models.markets.reserve.product import ReserveProduct


def most_held(ledger: Ledger, awards: Mapping[str, Floats]) -> list[Holding[Floats]]:
    """The split of the awards, given by product label, that holds most. It is one small linear programme.

    An asset whose power the meter does not show is given the benefit of the doubt, up to its power range.
    """
    from scipy import optimize, sparse

    case, periods = ledger.problem.case, ledger.zero.shape[1]
    pairs = [(product, asset) for product in case.reserve_product for asset in product.holders(case.assets())]
    # Activation that is unknown is reported where its price is needed.
    shares = {
        x.label: x.sign * np.nan_to_num(ledger.value(x.activated_share)[0]) for x in case.reserve_product
    }
    rows: list[tuple[list[Floats | float], Floats]] = [
        ([float(product is one) for product, _ in pairs], awards[one.label][0])
        for one in case.reserve_product
    ]
    for holder in {asset.label: asset for _, asset in pairs}.values():
        own = [product if asset is holder else None for product, asset in pairs]
        rows += _room_rows(ledger, holder, own, shares)
    matrix = sparse.block_array(
        [[sparse.diags_array(np.zeros(periods) + factor) for factor in factors] for factors, _ in rows]
    )
    limits = np.concatenate([np.maximum(limit, 0.0) for _, limit in rows])
    # Where products compete for the same room, the one that is dearest to miss has it.
    worth = np.concatenate(
        [np.nan_to_num(product.unheld_cost(ledger.problem).table[0]) for product, _ in pairs]
    )
    found = optimize.linprog(-1 - worth / (worth.max() or 1.0), A_ub=matrix, b_ub=limits)
    held = found.x.reshape(len(pairs), 1, periods)
    return [
        Holding(product, asset, own, shares[product.label] * own)
        for (product, asset), own in zip(pairs, held, strict=True)
    ]


def _room_rows(
    ledger: Ledger, asset: Asset, products: list[ReserveProduct | None], shares: Mapping[str, Floats]
) -> list[tuple[list[Floats | float], Floats]]:
    """The asset's limits, each as a factor for every holding and a bound. Others' holdings are None."""
    least, most = asset.power_range_mw(ledger.problem)
    span_mw = ledger.zero + most - least
    room = asset.metered_reserve_room(ledger) or ReserveRoom(span_mw, span_mw)
    rows: list[tuple[list[Floats | float], Floats]] = []
    for side, sign, power, energies in (
        ("up", 1.0, room.up_mw, room.up_mwh),
        ("down", -1.0, room.down_mw, room.down_mwh),
    ):
        free = [x.kept_free(side) - sign * shares[x.label] if x else 0.0 for x in products]
        lasting = [x.endurance_hours * (x.direction in (side, "both")) if x else 0.0 for x in products]
        rows.append((list(free), power[0]))
        for energy in energies:
            rows.append((list(lasting), energy[0]))
    return rows
