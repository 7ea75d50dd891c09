"""An exclusive group as an exchange's blocks, each of which only sells or only buys."""

from dataclasses import dataclass, replace

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault, InputError
from windbid.models.markets.group import Group
from windbid.models.problem import Problem
from windbid.reports.orders.listing import Listing
from windbid.reports.orders.ticks import ON_TICK


@dataclass(frozen=True, eq=False)
class Block:
    """An all-or-nothing order for several periods. A child is accepted only with its `parent`."""

    profile: int
    price: float
    volume_mw: Floats
    """For each solved period. Selling is positive."""
    parent: "Block | None" = None

    @property
    def name(self) -> str:
        return f"profile{self.profile:02}_{'sell' if self.volume_mw.sum() > 0 else 'buy'}"


def as_blocks(group: Group, problem: Problem, listing: Listing) -> tuple[list[Block], Group]:
    """The blocks, and the group that they amount to. A profile that rounds to nothing has none."""
    tick_mw, hours = listing.terms.volume_tick_mw, problem.calendar.period_hours
    sold, bought = (_on_ticks(np.maximum(sign * group.volume_mw, 0.0), tick_mw) for sign in (1, -1))
    # What rounding adds is worth about the expected price, so the profile's expected gain stays as it was.
    price = problem.paths(problem.market.price).mean(problem.tree.probability)
    costs = group.cost + (sold - bought - group.volume_mw) @ price * hours
    by_profile = [_pair(k, sold[k], bought[k], cost / hours, listing) for k, cost in enumerate(costs)]
    asked = [sum(block.price * block.volume_mw.sum() * hours for block in own) for own in by_profile]
    blocks = [block for own in by_profile for block in own]
    return blocks, replace(group, volume_mw=sold - bought, cost=np.array(asked, dtype=float))


def _on_ticks(volumes_mw: Floats, tick_mw: float) -> Floats:
    """Carry each period's remainder to the next, so that a store ends where it was planned to.

    No volume passes the largest that the group has in its period, which is known to be within the limits.
    """
    wanted = volumes_mw / tick_mw
    most = np.minimum(np.ceil(wanted - 100 * ON_TICK), np.floor(wanted.max(axis=0) + 100 * ON_TICK))
    least, ticks, owed = np.floor(wanted + 100 * ON_TICK), np.zeros(wanted.shape), np.zeros(len(wanted))
    for t in range(wanted.shape[1]):
        ticks[:, t] = np.clip(np.round(wanted[:, t] + owed), least[:, t], most[:, t])
        owed += wanted[:, t] - ticks[:, t]
    return (ticks * tick_mw).round(9) + 0.0


def _pair(
    profile: int, sold_mw: Floats, bought_mw: Floats, cost_per_hour: float, listing: Listing
) -> list[Block]:
    """The purchase is the parent and the sale its child. Their prices together ask for the profile's cost.

    One of the two prices is the floor. Either the sale then never loses, or the purchase never gains, so at
    any prices the pair clears whole or not at all.
    """
    (floor, cap), tick = listing.limits, listing.terms.price_tick
    sale, purchase = sold_mw.sum(), bought_mw.sum()
    if not (sale or purchase):
        return []
    beyond_floor = cost_per_hour - floor * (sale - purchase)
    sale_price, purchase_price = floor, floor
    if sale and (beyond_floor >= 0 or not purchase):
        sale_price += beyond_floor / sale
    else:
        purchase_price -= beyond_floor / purchase
    sale_price, purchase_price = (
        round(round(x / tick) * tick, 9) + 0.0 for x in (sale_price, purchase_price)
    )
    for price in (x for x in (sale_price, purchase_price) if not floor <= x <= cap):
        key, limit = ("max_price", cap) if price > cap else ("min_price", floor)
        raise InputError(Fault(key, f"is {limit:g}, but profile {profile} needs a block priced at {price:g}"))
    parent = Block(profile, purchase_price, 0.0 - bought_mw) if purchase else None
    child = Block(profile, sale_price, sold_mw, parent) if sale else None
    return [block for block in (parent, child) if block]
