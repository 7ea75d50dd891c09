"""A solved auction as an exchange's order, and what rounding it to ticks costs."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.errors import Fault, InputError
from windbid.models.markets.clearing import capacity_bids
from windbid.models.markets.curves import has_curve
from windbid.models.markets.group import Group
from windbid.reports.orders.blocks import Block, as_blocks
from windbid.reports.orders.curve import rounded_curves
from windbid.reports.orders.curve_order import CurveOrder
from windbid.reports.orders.description import Description
from windbid.reports.orders.listing import list_auction
from windbid.reports.orders.terms import OrderTerms
from windbid.reports.orders.ticks import ON_TICK
from windbid.reports.results.solve import Result
from windbid.reports.tables.decisions import period_columns
from windbid.reports.terminal import early_ending
from windbid.series.tables.table import listing as listed
from windbid.uncertainty.stages import Stage

# The exchange documents no list of these names, so any that holds such a word counts.
_ORDER_TYPES = {"curve": "curve", "blocks": "block|exclusive|linked"}


@dataclass(frozen=True, eq=False, repr=False)
class Order(CurveOrder):
    """An auction's bids on the exchange's ticks. In its tables **selling is negative**."""

    result: Result
    linked_blocks: list[Block]
    groups: tuple[Group, Group] | None
    """The exclusive group as it was solved, and as the blocks make it."""

    def __repr__(self) -> str:
        return f"Order(format={self.terms.format!r}, rounding_cost={self.rounding_cost:.4g})"

    @property
    def has_curve(self) -> bool:
        """Beside blocks, a curve that trades nothing is not sent."""
        solution = self.result.solution
        return not self.linked_blocks or has_curve(solution.problem, solution.decisions)

    @cached_property
    def blocks(self) -> pd.DataFrame:
        """An exclusive group: `profile`, `block`, `linked_to`, `price`, `period`, `time_utc`, `volume_mw`.

        A block covers every contract from its first trade to its last.
        """
        rows = []
        for block in self.linked_blocks:
            volumes, parent = 0.0 - block.volume_mw[self.listing.periods], block.parent and block.parent.name
            first, last = np.flatnonzero(volumes)[[0, -1]]
            rows += [
                (block.profile, block.name, parent, block.price, self.listing.positions[k], volumes[k])
                for k in range(first, last + 1)
            ]
        table = pd.DataFrame(rows, columns=["profile", "block", "linked_to", "price", "period", "volume_mw"])
        volume_mw, positions = table.pop("volume_mw"), table["period"].to_numpy(dtype=np.intp)
        return table.assign(**period_columns(self.listing.calendar, positions), volume_mw=volume_mw)  # type: ignore[arg-type]

    @cached_property
    def _curve_moved_mw(self) -> Floats:
        schedule, hours = self.result.schedule, self.result.solution.problem.calendar.period_hours
        cleared = [
            np.interp(price, *curve) for price, curve in zip(schedule.price.T, self.curves, strict=True)
        ]
        accepted = self.groups[0].accepted_mw(schedule.price, hours) if self.groups else 0.0
        return np.stack(cleared, axis=1) - (schedule.sold_mw - accepted)  # type: ignore[no-any-return]

    @cached_property
    def moved_mw(self) -> Floats:
        """What the order sells beyond the solved volume, as delivery nodes × periods."""
        if self.groups is None:
            return self._curve_moved_mw
        solved, sent = self.groups
        profile = sent.accepted(
            self.result.schedule.price, self.result.solution.problem.calendar.period_hours
        )
        return self._curve_moved_mw + (sent.volume_mw - solved.volume_mw)[profile]

    @cached_property
    def _other_profiles_cost(self) -> float:
        """Where two profiles gain nearly the same, rounding may let the lesser one win."""
        if self.groups is None:
            return 0.0
        schedule, hours = self.result.schedule, self.result.solution.problem.calendar.period_hours
        surplus = self.groups[0].surplus(schedule.price, hours)
        won = surplus[np.arange(len(surplus)), self.groups[1].accepted(schedule.price, hours)]
        return float(schedule.probability @ (surplus.max(axis=1) - won))

    @property
    def largest_error_mw(self) -> float:
        """At any scenario's price."""
        return float(np.abs(self.moved_mw).max())

    @cached_property
    def revenue_change(self) -> float:
        """The expected change in the auction's revenue, after its fee and impact."""
        schedule, problem = self.result.schedule, self.result.solution.problem
        market, before = problem.market, schedule.sold_mw
        after, fee = before + self.moved_mw, problem.paths(market.fee).mean(problem.tree.probability)
        costs = fee * (np.abs(after) - np.abs(before)) + market.impact * (after**2 - before**2)
        return schedule.energy_mwh(self.moved_mw * schedule.price - costs)

    @cached_property
    def rounding_cost(self) -> float:
        """The expected profit lost if the difference is settled as imbalance; NaN without that market."""
        problem = self.result.solution.problem
        if problem.case.balancing is None:
            return math.nan if self.largest_error_mw > problem.tolerance_mw else self._other_profiles_cost
        before = self.result.schedule["balancing.imbalance_mw"]
        after, node, gained = before - self.moved_mw, problem.tree.node[Stage.DELIVERY], 0.0
        for prices, side in zip(
            problem.case.balancing.prices(problem), (np.maximum, np.minimum), strict=True
        ):
            change = side(after, 0.0) - side(before, 0.0)
            for t in range(problem.calendar.periods):
                gained += problem.tree.probability @ (prices.table[prices.row, t] * change[node, t])
        impact = problem.case.balancing.impact * self.result.schedule.energy_mwh(after**2 - before**2)
        gained = float(gained) * problem.calendar.period_hours
        return impact - self.revenue_change - gained + self._other_profiles_cost

    @cached_property
    def warnings(self) -> list[str]:
        """What to know before the order is sent."""
        return list(self._warnings())

    def _warnings(self) -> Iterator[str]:
        problem, terms = self.result.solution.problem, self.terms
        yield from filter(None, [early_ending(self.result.solution)])
        errors_mw = np.abs(self._curve_moved_mw).max(axis=0)
        if (missed := errors_mw > terms.volume_tick_mw * (1 + ON_TICK)).any():
            periods = listed([str(x) for x in problem.calendar.numbers[missed]], 12).replace("`", "")
            crowded = "the periods together need" if terms.is_matrix else "needs"
            yield (
                f"in period {periods} the order misses the solved volume by up to {errors_mw.max():.3g} MW: "
                f"the curve rises between prices that share a tick, or {crowded} more than "
                f"{terms.max_points} points. Solving with {problem.market.label}.points avoids that"
            )
        for market, offer in capacity_bids(problem, self.result.solution.decisions).items():
            if offer.max() > problem.tolerance_mw:
                yield f"the {market} offer is not part of an energy order: it is in bids.csv"
        if self.groups:
            yield from self._group_warnings(*self.groups)
        yield from self.listing.warnings

    def _group_warnings(self, solved: Group, sent: Group) -> Iterator[str]:
        terms, hours = self.terms, self.result.solution.problem.calendar.period_hours
        if terms.is_matrix and self.linked_blocks:
            yield "the matrix holds only the curve, and the exclusive group needs --format nordpool-json"
            return
        drift_mwh = np.abs((sent.volume_mw - solved.volume_mw).cumsum(axis=1)).max() * hours
        if drift_mwh > 0.05 * np.abs(solved.volume_mw).sum(axis=1).max() * hours:
            yield (
                f"on ticks of {terms.volume_tick_mw:g} MW a profile strays by up to {drift_mwh:.3g} MWh "
                "from its schedule, and may round to nothing; the assets are small for this exchange"
            )

    @property
    def endpoints(self) -> dict[str, str]:
        """Where in Nord Pool's Auction API the `blocks` and the `curve` are posted, if there are any."""
        is_linked = any(block.parent for block in self.linked_blocks)
        blocks = {"blocks": "/linkedegorders" if is_linked else "/blockorders"} if self.linked_blocks else {}
        return blocks | ({"curve": "/curveorders"} if self.has_curve else {})

    def __str__(self) -> str:
        if self.terms.is_matrix:
            return self._rounding()
        places = " and ".join(f"the {what} to POST {path}" for what, path in self.endpoints.items())
        return f"{self._rounding()}\nSend {places}."

    def _rounding(self) -> str:
        currency = f" {name}" if (name := self.result.solution.problem.case.currency) else ""
        moved = f"Rounding to ticks moves a volume by at most {self.largest_error_mw:.3f} MW"
        if math.isnan(self.rounding_cost):
            return (
                f"{moved} and the auction's revenue by {self.revenue_change:+,.2f}{currency}; the case has "
                "no imbalance price at which to cost the difference. Selling is negative."
            )
        # A rounded bid can earn more: it may step past a limit, or give up some of a risk weight's caution.
        cost = round(self.rounding_cost, 2)
        effect = f"{'lowers' if cost > 0 else 'raises'} the expected profit by {abs(cost):,.2f}{currency}"
        return (
            f"{moved}, and {effect if cost else 'leaves the expected profit as it is'}. Selling is negative."
        )


def make_order(result: Result, terms: OrderTerms) -> Order:
    """A result's bids on the exchange's ticks. What the exchange would refuse is an InputError."""
    problem = result.solution.problem
    if problem.reserve_auction:
        message = f"holds the steps for {problem.state.auction}, which are no energy order; send its bids.csv"
        raise InputError(Fault("result", message))
    listing, group = (
        list_auction(problem, terms),
        Group.among(problem.market.label, result.solution.decisions),
    )
    blocks, sent = as_blocks(group, problem, listing) if group else ([], None)
    groups = (group, sent) if group and sent else None
    order = Order(problem, listing, rounded_curves(result, listing), result, blocks, groups)
    if terms.is_matrix and not order.has_curve:
        message = "but the bids are an exclusive group, which no matrix can hold; give nordpool-json"
        raise InputError(Fault("format", f"is `{terms.format}`, {message}"))
    if listing.described and (faults := list(_refusals(order, listing.described))):
        raise InputError(*faults)
    return order


def _refusals(order: Order, described: Description) -> Iterator[Fault]:
    """What the auction's own description says that it would not take."""
    types = described.order_types
    for what in order.endpoints:
        if types and not any(re.search(_ORDER_TYPES[what], name, re.IGNORECASE) for name in types):
            message = f"{described.auction_id} takes only {listed(types)} orders, and these bids need {what}"
            yield Fault(described.file, f"{message}; solve with another `offer`")
    volumes, (least, most) = order.points["volume_mw"], described.curve_range_mw
    for limit, worst, sign in ((least, volumes.min(), -1), (most, volumes.max(), 1)):
        if limit is not None and sign * (worst - limit) > 1e-9:
            message = (
                f"limits the curves of `{described.portfolio}` to {limit:g} MW, and the order has {worst:g} "
                "(selling is negative); solve with that as `min_mw`, `max_mw` or `limit_mw`"
            )
            yield Fault(described.file, message)
