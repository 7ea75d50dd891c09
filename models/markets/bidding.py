"""What the day-ahead market and the intraday auctions share: a quantity, a curve or an exclusive group."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from windbid.arrays import Floats, Mask
from windbid.errors import Fault
from windbid.models.answers import Plot
from windbid.models.formulation.piecewise import KnotTable
from windbid.models.markets.costs import EnergyMarket
from windbid.models.markets.group import Group
from windbid.models.markets.trades import held_mw
from windbid.models.part import Columns, GateRow, Turn
from windbid.models.soft_limits import OFFER_BOUNDS
from windbid.models.values import Number, Value
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Decisions, Ledger
    from windbid.models.problem import Problem

# The smallest step between two prices that an exchange accepts.
PRICE_TICK = 0.01


class Bidding(EnergyMarket):
    """An auction. Only the one that is open declares anything; the others' results are trades."""

    TURN: ClassVar[int] = Turn.DAY_AHEAD

    price: Value
    offer: Literal["quantity", "curve", "exclusive"] = "quantity"
    points: Annotated[list[Number], Field(min_length=1)] | None = None
    profiles: Annotated[int, Field(strict=True, ge=1, le=1000)] = 24

    def window(self, calendar: Calendar) -> Mask:
        """The periods that it trades."""
        return np.ones(calendar.periods, dtype=bool)

    def most_traded_mw(self, problem: Problem) -> Floats:
        """The largest volume either way. For a reserve auction that closes after it, that is zero."""
        is_over = problem.case.closing_of(problem.state.auction) > problem.case.closing_of(self.market_name)
        return problem.by_period(0.0 if is_over and problem.reserve_auction else np.inf)

    def is_open(self, problem: Problem) -> bool:
        """Whether the problem decides its volumes."""
        return problem.market.market_name == self.market_name and not problem.gate_closed

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        if self.points is not None and self.offer == "quantity":
            yield self.fault("points", 'fixed prices apply to offer = "curve", and the offer is a quantity')
        if self.points is not None and any(later <= earlier for earlier, later in pairwise(self.points)):
            yield self.fault("points", f"prices must rise strictly, but are {self.points}")

    def warnings(self, problem: Problem) -> Iterator[str]:
        if not self.is_open(problem):
            return
        if self.offer != "exclusive" and "profiles" in self.model_fields_set:
            yield f'{self.label}.profiles has no effect without offer = "exclusive"'
        if self.offer == "exclusive" and not any(asset.ONLY_SHIFTS for asset in problem.case.assets()):
            yield f"{self.label}: no asset shifts energy, so the exclusive group is empty and a curve is bid"
        (lower, upper), (least, most) = self.position_range_mw(problem), self.reach_mw(problem)
        if (beyond := np.maximum(lower - most, least - upper) > problem.tolerance_mw).any():
            yield (
                f"the trades so far lie outside the offer bounds in {beyond.sum()} periods, first in period "
                f"{problem.calendar.numbers[beyond][0]}, and {self.label} cannot trade all of that back"
            )

    def grid(self, problem: Problem) -> KnotTable:
        """The prices of the curve's points."""

        def prices() -> KnotTable:
            if self.points is None:
                return KnotTable([np.unique(column) for column in problem.paths(self.price).table.T])
            stops = np.reshape([each.price for each in problem.break_evens], (-1, problem.calendar.periods))
            steps = np.vstack([on_tick(stops), on_tick(stops - PRICE_TICK)])
            return KnotTable([np.union1d(self.points, own[np.isfinite(own)]) for own in steps.T])

        return problem.once(f"{self.label}.grid", prices)

    def position_range_mw(self, problem: Problem) -> tuple[Floats, Floats]:
        """The offer bounds, which hold for all trades together."""
        (lower, upper), (least, most) = problem.offer_range_mw, problem.case.day_ahead.limits_mw(problem)
        return np.maximum(lower, least), np.minimum(upper, most)

    def reach_mw(self, problem: Problem) -> tuple[Floats, Floats]:
        """The lowest and the highest position that its own limit lets it bring about."""
        held, most = held_mw(problem), self.most_traded_mw(problem)
        return held - most, held + most

    def range_mw(self, problem: Problem) -> tuple[Floats, Floats]:
        """Of its own volume."""
        (lower, upper), held = self.position_range_mw(problem), held_mw(problem)
        most = self.most_traded_mw(problem)
        return np.clip(lower - held, -most, most), np.clip(upper - held, -most, most)

    def curve_range_mw(self, problem: Problem, group: Group | None) -> tuple[Floats, Floats, Floats]:
        """The least and the most on its curve, and what the assets behind the curve have sold besides."""
        (lower, upper), held = self.range_mw(problem), held_mw(problem)
        if group is None:
            return lower, upper, held
        # Whichever profile is accepted, the two orders together stay within the bounds.
        lower, upper = lower - group.volume_mw.min(axis=0), upper - group.volume_mw.max(axis=0)
        upper, besides = np.maximum(lower, upper), held - group.base_mw
        ranges = [asset.power_range_mw(problem) for asset in problem.case.assets() if not asset.ONLY_SHIFTS]
        least, most = (sum(each[side] for each in ranges) - besides for side in (0, 1))
        return np.clip(least, lower, upper), np.clip(most, lower, upper), besides

    def stops_below_break_even(self, problem: Problem) -> bool:
        """Whether its curve may sell nothing of a farm that would rather stop."""
        return self.points is not None

    def formulate(self, m: Formulation) -> None:
        if not self.is_open(m.problem):
            return
        group = Group.of(self.label, m.problem.state.taken)
        if self.offer == "curve" or group is not None:
            volume = self._on_curve(m, group)
        else:
            # Until its profiles are chosen, a group is modelled by its bound: the prices are known.
            stage = Stage.GATE if self.offer == "quantity" else Stage.INTRADAY
            volume = m.variable("sold_mw", stage, *self.range_mw(m.problem), keys=self._bound_keys(m.problem))
        if group is not None:
            group.declare(m)
            price = m.known(self.price)
            volume += price.with_cells(group.accepted_mw(price.cells, m.period_hours))
        m.sold = m.position = m.sold + volume
        self.keep_backed(m, *self.reach_mw(m.problem))
        m.earn(self.price, volume)
        self.pay_costs(m, volume)

    def _bound_keys(self, problem: Problem) -> tuple[str, str]:
        is_cut = np.any(np.not_equal(problem.offer_range_mw, problem.power_range_mw))
        behind = [key for part in problem.case.parts() for key in part.connection_keys()] if is_cut else []
        return (
            ", ".join(["day_ahead.min_mw", *behind]),
            ", ".join(["the assets' capacity or day_ahead.max_mw", *behind]),
        )

    def _on_curve(self, m: Formulation, group: Group | None) -> Quantity:
        grid, keys = self.grid(m.problem), self._bound_keys(m.problem)
        lower, upper, besides = self.curve_range_mw(m.problem, group)
        if self.stops_below_break_even(m.problem):
            upper = np.clip(running_mw(m.problem, grid.knots, group is None) - besides, lower, upper)
        shape = grid.knots.shape
        curve = m.variable("curve_mw", Stage.GATE, lower, upper, keys=keys, where=grid.used, shape=shape)
        m.require("curve_rises", (curve[:-1] - curve[1:]).where(grid.used[1:]) <= 0.0, "offer")
        return grid.interpolate(curve, m.known(self.price))

    def keep_backed(self, m: Formulation, lowest: Floats, highest: Floats) -> None:
        """Hold the position within the assets' offer bounds, as far as it can move towards them."""
        least, most = m.problem.offer_range_mw
        slack = 1e-3 * m.problem.tolerance_mw
        is_soft = m.problem.penalises_misses and self.is_open(m.problem)
        for name, sign, bound, own, reach in (
            ("lower", -1.0, m.energy.bounds.lower, least, highest),
            ("upper", 1.0, m.energy.bounds.upper, most, lowest),
        ):
            if bound.is_constant and not is_soft:
                # Fixed numbers that are no tighter than the variable's own bounds need no row.
                if bound.stage == Stage.GATE and (sign * (bound.cells - own) >= -slack).all():
                    continue
                bound = bound.with_cells(sign * np.maximum(sign * bound.cells, sign * reach))
            excess = (sign * (m.sold - bound)).where(self.window(m.problem.calendar))
            if is_soft:
                m.require_if_possible(f"offer_{name}", excess <= 0.0, OFFER_BOUNDS)
            else:
                m.require(f"offer_{name}", excess <= 0.0, OFFER_BOUNDS.key)

    def settle(self, ledger: Ledger) -> None:
        problem = ledger.problem
        if not self.is_open(problem):
            if self.label in ledger.traded:
                ledger.record("sold_mw", ledger.traded[self.label])
            return
        price, held = ledger.record("price", ledger.value(self.price)), ledger.sold
        volume = ledger.record("sold_mw", self._cleared(ledger, price))
        most = self.most_traded_mw(problem)
        ledger.require("limit_mw and its hours", np.abs(volume) - most)
        ledger.sold = ledger.position = held + volume
        for rule, (lower, upper) in (
            ("backing the offer by assets", (ledger.energy.bounds.lower, ledger.energy.bounds.upper)),
            ("min_mw ≤ sold ≤ max_mw", problem.case.day_ahead.limits_mw(problem)),
        ):
            ledger.within(rule, np.minimum(lower, held + most), ledger.sold, np.maximum(upper, held - most))
        if problem.penalises_misses:
            for excess in (
                ledger.energy.bounds.lower - ledger.sold,
                ledger.sold - ledger.energy.bounds.upper,
            ):
                ledger.require_if_possible(OFFER_BOUNDS, excess * self.window(problem.calendar))
        ledger.earn(price * volume)
        self.settle_costs(ledger, volume)

    def _cleared(self, ledger: Ledger, price: Floats) -> Floats:
        if f"{self.label}.curve_mw" not in ledger.decisions:
            return ledger.decision("sold_mw")
        columns = []
        for t, prices in enumerate(self.grid(ledger.problem).by_period):
            columns.append(np.interp(price[:, t], prices, ledger.table("curve_mw")[: len(prices), t]))
        rises = np.diff(ledger.table("curve_mw"), axis=0) * self.grid(ledger.problem).used[1:]
        ledger.require("a rising curve", -rises)
        volume = np.stack(columns, axis=1)
        if self.offer == "exclusive":
            profiles, costs = ledger.table("profile_mw"), ledger.table("profile_cost")[:, 0]
            ledger.require("the number of profiles", np.array([len(costs) - 1.0 - self.profiles]))
            accepted = (ledger.period_hours * price @ profiles.T - costs).argmax(axis=1)
            ledger.record("profile", ledger.zero + accepted[:, None])
            volume = volume + profiles[accepted]
        return volume

    def gate_rows(self, decisions: Decisions) -> Iterator[GateRow]:
        return iter(())

    def plots(self, problem: Problem, columns: Columns) -> Iterator[Plot]:
        """The offer has charts of its own."""
        return iter(())


def on_tick(prices: Floats) -> Floats:
    """Prices rounded to the cent."""
    return np.round(prices, 2) + 0.0


def running_mw(problem: Problem, prices: Floats, with_shifting: bool = True) -> Floats:
    """The most that the assets can sell at these prices by period, without those that would rather stop."""
    stopped = [each.capacity_mw * (prices < on_tick(each.price)) for each in problem.break_evens]
    apart = [
        x.power_range_mw(problem)[1] for x in problem.case.assets() if x.ONLY_SHIFTS and not with_shifting
    ]
    return problem.power_range_mw[1] - sum([*stopped, *apart], np.zeros(prices.shape))
