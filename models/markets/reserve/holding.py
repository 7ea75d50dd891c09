"""The room that each asset must leave for all the reserve products that it holds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic

import numpy as np

from windbid.models.answers import Cells
from windbid.models.markets.reserve import bursts
from windbid.models.part import Asset

if TYPE_CHECKING:
    from windbid.models.formulation.model import Formulation
    from windbid.models.ledger import Ledger
    from windbid.models.markets.reserve.product import ReserveProduct


@dataclass(frozen=True, eq=False)
class Holding(Generic[Cells]):
    """What one asset holds of one product."""

    product: ReserveProduct
    asset: Asset
    held_mw: Cells
    activated_mw: Cells
    """What activation adds to the asset's injection."""


def _by_asset(holdings: list[Holding[Cells]]) -> Iterator[tuple[Asset, list[Holding[Cells]]]]:
    for asset in {each.asset.label: each.asset for each in holdings}.values():
        yield asset, [each for each in holdings if each.asset is asset]


def formulate(m: Formulation) -> None:
    """Require each holder to keep the power and the energy free that its products need."""
    for asset, own in _by_asset(m.holdings):
        room, called = asset.reserve_room(m), []
        activated = sum((each.activated_mw for each in own if each.product.activated_share), m.zero)
        for side, sign, power, energies in (
            ("up", 1.0, room.up_mw, room.up_mwh),
            ("down", -1.0, room.down_mw, room.down_mwh),
        ):
            held = [each for each in own if each.product.direction in (side, "both")]
            kept_free = sum((share * x.held_mw for x in own if (share := x.product.kept_free(side))), m.zero)
            name, keys = f"{asset.label}.{side}", f"the power that {asset.label} has left for reserve"
            m.require(f"{name}_room", kept_free - sign * activated <= power, keys)
            called.append(sum((sign * each.held_mw for each in held), -activated))
            if lasting := [each for each in held if each.product.endurance_hours]:
                needed = sum((each.product.endurance_hours * each.held_mw for each in lasting), m.zero)
                keys = ", ".join(f"{each.product.label}.endurance_hours" for each in lasting)
                for k, energy in enumerate(energies, start=1):
                    m.require(f"{name}_energy_{k}", needed <= energy, keys)
        m.call_reserve(asset, *called)
        bursts.formulate(m, asset, own)


def settle(ledger: Ledger) -> None:
    """Check the same in the audit."""
    for asset, own in _by_asset(ledger.holdings):
        room = asset.settled_reserve_room(ledger)
        held = np.array([each.held_mw for each in own])
        activated = np.sum([each.activated_mw for each in own], axis=0)
        up = np.array([each.product.direction != "down" for each in own], dtype=float)
        down = np.array([each.product.direction != "up" for each in own], dtype=float)
        headroom = np.array([each.product.headroom for each in own])
        opposite = np.array([each.product.opposite_headroom for each in own])
        hours = np.array([each.product.endurance_hours for each in own])
        of = f"of {asset.label}"
        ledger.require(
            f"the upward headroom {of}",
            np.tensordot(np.where(up, headroom, opposite), held, 1) - room.up_mw - activated,
        )
        ledger.require(
            f"the downward headroom {of}",
            np.tensordot(np.where(down, headroom, opposite), held, 1) - room.down_mw + activated,
        )
        for side, energies in ((up, room.up_mwh), (down, room.down_mwh)):
            for energy in energies:
                ledger.require(
                    f"the endurance {of}", np.tensordot(side * hours, held, 1) - np.maximum(energy, 0)
                )
        ledger.call_reserve(
            asset, np.tensordot(up, held, 1) - activated, -np.tensordot(down, held, 1) - activated
        )
        bursts.settle(ledger, asset, own)
