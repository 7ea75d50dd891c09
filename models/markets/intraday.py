"""The intraday market: one trade a period, made once day-ahead prices are known."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault
from windbid.models.answers import Plot
from windbid.models.day.state import Step
from windbid.models.markets.costs import EnergyMarket
from windbid.models.markets.trades import held_mw
from windbid.models.part import Columns, Turn
from windbid.models.values import Input, NonNegative, Value
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem


class Intraday(EnergyMarket):
    """The table `[intraday]`."""

    KIND: ClassVar[str] = "intraday"
    TITLE: ClassVar[str] = "intraday market"
    TURN: ClassVar[int] = Turn.INTRADAY

    price: Value
    limit_mw: Value | None = None
    limit_share: NonNegative | None = None

    def inputs(self) -> Iterator[Input]:
        yield Input("price", self.price)
        yield from Input.known("limit_mw", self.limit_mw, lower=0.0)
        yield from super().inputs()

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        if self.limit_share is not None and case.customer:
            yield self.fault(
                "limit_share",
                f"{self.limit_share:g} rules out buying day-ahead, which customers need; use limit_mw",
            )

    def warnings(self, problem: Problem) -> Iterator[str]:
        buyers = [
            asset.label
            for asset in problem.case.assets()
            if not asset.has_day_ahead_plan and np.min(asset.power_range_mw(problem)[0]) < 0
        ]
        if self.limit_share and buyers:
            yield (
                f"intraday.limit_share rules out net day-ahead buying for {', '.join(buyers)}; "
                "use intraday.limit_mw to allow it"
            )

    def formulate(self, m: Formulation) -> None:
        limit = np.minimum(m.problem.by_period(self.limit_mw, np.inf), m.problem.size_mw)
        trade = m.variable("trade_mw", Stage.INTRADAY, -limit, limit, keys=("limit_mw", "limit_mw"))
        m.position = m.sold + trade
        m.earn(self.price, trade)
        self.pay_costs(m, trade)
        if m.problem.state.step == Step.DELIVERY:
            return
        lower, upper, gross = (
            m.energy.bounds.final_lower,
            m.energy.bounds.final_upper,
            m.sold + 2.0 * m.energy.planned_charge,
        )
        least, most = m.problem.case.day_ahead.limits_mw(m.problem)
        if m.problem.gate_closed or m.problem.state.trades:
            # Trades that are made may lie outside the bounds, and not trading must stay allowed.
            lowest, highest = _reach_mw(m.problem)
            lower = lower.with_cells(np.minimum(lower.cells, highest)) if lower.is_constant else lower
            upper = upper.with_cells(np.maximum(upper.cells, lowest)) if upper.is_constant else upper
            least, most = np.minimum(least, highest), np.maximum(most, lowest)
            gross += _bought_for_good_mw(m.problem)
        if not m.problem.state.is_backed:
            gross = m.constant(np.abs(m.sold.cells))
        m.require("position_lower", lower <= m.position, "the assets' offer bounds")
        m.require("position_upper", m.position <= upper, "the assets' offer bounds")
        if np.isfinite(least).all():
            m.require("position_min", least <= m.position, "day_ahead.min_mw")
        if np.isfinite(most).all():
            m.require("position_max", m.position <= most, "day_ahead.max_mw")
        if self.limit_share is not None:
            m.require("sale_share", trade <= self.limit_share * gross, "limit_share")
            m.require("purchase_share", -trade <= self.limit_share * gross, "limit_share")

    def settle(self, ledger: Ledger) -> None:
        trade = ledger.decision("trade_mw")
        ledger.position = position = ledger.sold + trade
        ledger.earn(ledger.value(self.price) * trade)
        self.settle_costs(ledger, trade)
        if self.limit_mw is not None:
            ledger.require("limit_mw", np.abs(trade) - ledger.value(self.limit_mw))
        problem = ledger.problem
        lowest, highest = _reach_mw(problem)
        for rule, (lower, upper) in (
            ("min_mw ≤ position ≤ max_mw", problem.case.day_ahead.limits_mw(problem)),
            (
                "backing the position by assets",
                (ledger.energy.bounds.final_lower, ledger.energy.bounds.final_upper),
            ),
        ):
            ledger.within(rule, np.minimum(lower, highest), position, np.maximum(upper, lowest))
        if self.limit_share is not None:
            gross = (
                ledger.sold + 2 * ledger.energy.planned_charge
                if problem.state.is_backed
                else abs(ledger.sold)
            )
            gross = gross + problem.state.is_backed * _bought_for_good_mw(problem)
            ledger.require("limit_share", abs(trade) - self.limit_share * gross)

    def settle_metered(self, ledger: Ledger, meter: Columns) -> None:
        """Its trades are among the others."""

    def shared_limits(self) -> Iterator[str]:
        return (f"intraday.{key}" for key in ("limit_mw", "impact") if getattr(self, key))

    def plots(self, problem: Problem, columns: Columns) -> Iterator[Plot]:
        yield Plot("Intraday sales", "MW", columns["trade_mw"])


def _reach_mw(problem: Problem) -> tuple[Floats, Floats]:
    """The lowest and the highest position that the auctions can still bring about."""
    return (held_mw(problem), held_mw(problem)) if problem.gate_closed else problem.market.reach_mw(problem)


def _bought_for_good_mw(problem: Problem) -> Floats:
    """What turns a purchase that the open auction cannot undo into its gross volume, for `limit_share`."""
    bought_mw: Floats = np.maximum(-_reach_mw(problem)[1], 0.0)
    return bought_mw * (0.0 if problem.gate_closed else 2.0)
