"""The day-ahead market: one volume a period, or an offer curve."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault
from windbid.models.day.state import Step
from windbid.models.markets.bidding import Bidding
from windbid.models.values import Input, Value, combine
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem


class DayAhead(Bidding):
    """The table `[day_ahead]`."""

    KIND: ClassVar[str] = "day_ahead"
    TITLE: ClassVar[str] = "day-ahead market"

    min_mw: Value | None = None
    max_mw: Value | None = None

    def limits_mw(self, problem: Problem) -> tuple[Floats, Floats]:
        """`min_mw` and `max_mw` by period, infinite where they are not given."""
        return problem.by_period(self.min_mw, -np.inf), problem.by_period(self.max_mw, np.inf)

    def inputs(self) -> Iterator[Input]:
        yield Input("price", self.price, Stage.INTRADAY)
        yield from Input.known("min_mw", self.min_mw)
        yield from Input.known("max_mw", self.max_mw)
        yield from super().inputs()

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        if isinstance(self.min_mw, float) and isinstance(self.max_mw, float) and self.min_mw > self.max_mw:
            yield self.fault("min_mw", f"{self.min_mw:g} is above max_mw = {self.max_mw:g}")
        yield from super().faults(case, calendar)

    def data_faults(self, problem: Problem) -> Iterator[Fault]:
        least, most = self.limits_mw(problem)
        for t in np.flatnonzero(least > most)[:1]:
            yield self.fault("min_mw", f"{least[t]:g} is above max_mw = {most[t]:g} in period {t + 1}")

    def warnings(self, problem: Problem) -> Iterator[str]:
        yield from super().warnings(problem)
        case = problem.case
        unlimited = case.balancing and not (case.grid or case.site or case.network)
        if unlimited and (self.limits_mw(problem)[1] < problem.power_range_mw[1]).any():
            yield (
                "day_ahead.max_mw limits what is sold, and the plant may export more as surplus; "
                "for the limit of a connection use [grid] with export_mw"
            )

    def stops_below_break_even(self, problem: Problem) -> bool:
        return self.points is not None or problem.once(
            "day_ahead.no_gain", lambda: _no_gain_below_zero(problem)
        )

    def formulate(self, m: Formulation) -> None:
        super().formulate(m)
        if m.problem.state.step == Step.TRADING and m.problem.state.is_backed:
            self.keep_backed(m, m.sold.cells, m.sold.cells)

    def settle(self, ledger: Ledger) -> None:
        problem = ledger.problem
        ledger.record("price", ledger.value(self.price))
        ledger.record("sold_mw", ledger.zero)
        super().settle(ledger)
        if not problem.state.planned:
            return
        # Each auction's bids were made to clear within its own range, at any prices.
        for planned in problem.state.planned:
            market, cleared = planned.market, ledger.traded.get(planned.market.label, ledger.zero)
            lower, upper = market.range_mw(planned)
            ledger.within(f"the offer bounds at {market.label}", lower, cleared[:, -len(lower) :], upper)
        if problem.state.is_backed:
            ledger.within(
                "backing the sale by plans",
                ledger.energy.bounds.lower,
                ledger.sold,
                ledger.energy.bounds.upper,
            )

    def shared_limits(self) -> Iterator[str]:
        return (f"day_ahead.{key}" for key in ("min_mw", "max_mw", "impact") if getattr(self, key))


def _no_gain_below_zero(problem: Problem) -> bool:
    """Whether ruling out wind offers at negative prices only breaks ties, and so leaves the optimum."""
    case = problem.case
    simple = (
        *case.assets(),
        *case.auction,
        case.dr_exchange,
        case.day_ahead,
        case.balancing,
        case.risk,
        case.sharing,
    )
    plain = case.day_ahead.offer == "curve" and all(table in simple for table in case.tables())
    if not (plain and problem.break_evens) or any(each.price.any() for each in problem.break_evens):
        return False
    if case.balancing is None:
        return True
    if case.balancing.impact:
        return False
    spot, shortfall = problem.paths(case.day_ahead.price), case.balancing.prices(problem)[1]
    gain = combine(lambda spot, shortfall: np.where(spot < 0, spot - shortfall, 0.0), spot, shortfall)
    return bool(gain.table.max() <= 1e-9 * problem.typical_price)
