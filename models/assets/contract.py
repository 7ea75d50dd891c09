"""What contracts and options share: a window of periods, and a volume that is zero or within limits."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import StrictInt

from windbid.arrays import Floats
from windbid.errors import Fault
from windbid.models.answers import Plot
from windbid.models.part import Asset, Columns
from windbid.series.times.calendar import Calendar, Clock, clock_minutes
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem


class Windowed(Asset):
    """A contract or option, which applies in a window of periods."""

    GROUP: ClassVar[str] = "contracts"

    periods: tuple[StrictInt, StrictInt] | None = None
    hours: tuple[Clock, Clock] | None = None

    def window(self, calendar: Calendar) -> NDArray[np.bool_]:
        """The periods in which it applies."""
        if self.hours is not None:
            return calendar.between(*self.hours)
        first, last = self.periods or (1, calendar.numbers[-1])
        return (first <= calendar.numbers) & (calendar.numbers <= last)

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        if self.periods is not None and not 1 <= self.periods[0] <= self.periods[1] <= calendar.periods:
            yield self.fault(
                "periods",
                f"{list(self.periods)} must be [first, last] within the day, which has periods 1 to "
                f"{calendar.periods}",
            )
        if self.hours is None:
            return
        shown = " to ".join(self.hours)
        if self.periods is not None:
            yield self.fault("hours", "give `hours` or `periods`, not both")
        elif calendar.day is None:
            yield self.fault("hours", "clock times need delivery.day; use `periods` without one")
        elif any(clock_minutes(clock) % calendar.period_minutes for clock in self.hours):
            yield self.fault("hours", f"{shown} cuts through a period of {calendar.period_minutes} minutes")
        elif not self.window(calendar).any():
            yield self.fault("hours", f"{shown} holds no period of {calendar.day}; the day ends at 24:00")

    def plots(self, problem: Problem, columns: Columns) -> Iterator[Plot]:
        """None: the report shows its `agreement` instead."""
        return iter(())


class Contract(Windowed):
    """An agreement at the gate to buy or to sell, at a volume that is zero or within limits."""

    side: Literal["buy", "sell"] = "buy"

    @property
    def sign(self) -> float:
        """What is bought is an injection."""
        return 1.0 if self.side == "buy" else -1.0

    def signed_range(self, problem: Problem, max_mw: float) -> tuple[Floats, Floats]:
        """The least and the most that it injects, for a volume of up to that size."""
        reach = self.sign * max_mw * self.window(problem.calendar)
        return np.minimum(reach, 0.0), np.maximum(reach, 0.0)

    def volume(self, m: Formulation, name: str, min_mw: float, max_mw: float) -> Quantity:
        """Declare a volume that is zero, or between its least and its most."""
        window = self.window(m.problem.calendar)
        volume = m.variable(f"{name}_mw", Stage.GATE, 0.0, max_mw, keys=("", "max_mw"), where=window)
        if min_mw > 0:
            used = m.binary(f"{name}_used", where=window)
            m.require(f"{name}_min", min_mw * used <= volume, "min_mw")
            m.require(f"{name}_max", volume <= max_mw * used, "max_mw")
        return volume

    def back_offer(self, m: Formulation, volume: Quantity) -> None:
        """Let the agreed volume back the offer, on its own side."""
        m.back_offer(*((0.0, volume) if self.side == "buy" else (-volume, 0.0)))

    def checked_volume(self, ledger: Ledger, name: str, min_mw: float, max_mw: float) -> Floats:
        """In the audit, the decision of that name, held against the same limits."""
        volume = ledger.decision(f"{name}_mw")
        most = np.where(self.window(ledger.problem.calendar), max_mw, 0.0)
        ledger.within(f"{name} ≤ max_mw", 0.0, volume, most)
        ledger.require(f"{name} is 0 or at least min_mw", np.minimum(volume, min_mw - volume))
        return volume
