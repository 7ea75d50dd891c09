"""What every asset, market and limit is: a table with its equations and their check.

Runners and reports name no kind of part. They ask through the protocols of `hooks.py`, which `Part` and
`Asset` bring together.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from enum import IntEnum
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag

from windbid.arrays import Floats
from windbid.models.answers import Agreement
from windbid.models.hooks import (
    Carrying,
    Checking,
    Comparing,
    Connecting,
    Curtailing,
    HoldingReserve,
    Offering,
    Reporting,
    Storing,
)
from windbid.models.hooks import Columns as Columns
from windbid.models.hooks import GateRow as GateRow
from windbid.models.values import NonNegative
from windbid.schema import Strict

if TYPE_CHECKING:
    from windbid.models.formulation.model import Formulation
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem
    from windbid.models.values import Paths
    from windbid.series.times.calendar import Calendar

Bus = Annotated[str, BeforeValidator(lambda bus: str(bus) if type(bus) is int else bus)]
Name = Annotated[str, Field(min_length=1)]

INJECTION = "injection_mw"
"""Among a meter's columns for an asset, what it injected."""


class Turn(IntEnum):
    """Parts declare and settle in this order, so each may build on those before it."""

    ASSET = 10
    CONNECTION = 20
    DAY_AHEAD = 30
    INTRADAY = 40
    RESERVE = 50
    BALANCING = 60
    LIMIT = 70
    RISK = 80


class Part(Checking, Connecting, Offering, Carrying, Comparing, Reporting):
    """A table of the case file, with its equations and their independent check."""

    TURN: ClassVar[int] = Turn.LIMIT
    GUESSES: ClassVar[Mapping[str, str]] = {}
    """Patterns of dotted keys that users try when they look for this part, and what to tell them."""

    def members(self) -> Iterator[Part]:
        """Itself, and any parts that its table holds."""
        yield self

    def applies_to(self, problem: Problem) -> bool:
        """False leaves it out of that problem's model and audit."""
        return True

    def formulate(self, m: Formulation) -> None:
        """Declare its variables, constraints, injection, offer bounds and cash flows."""
        raise self._lacks("formulate(self, m)")

    def settle(self, ledger: Ledger) -> None:
        """Check its limits and book its cash, in plain numpy, from the decisions alone."""
        raise self._lacks("settle(self, ledger)")

    def settle_metered(self, ledger: Ledger, meter: Columns) -> None:
        """Book its cash on a real day. By default its decisions come from the gate or the meter's columns."""
        self.settle(ledger)

    def meter_columns(self, ledger: Ledger) -> Columns:
        """What `settle_metered` needs to know of a simulated day, besides its injection."""
        return {}

    def borne_by(self, ledger: Ledger) -> Mapping[str, Floats]:
        """The assets whose owners its cash belongs to, by label, each with its weight in every period.

        Where they weigh nothing, the cash is the whole portfolio's, and `[sharing]` divides it.
        """
        return {}


class Named(Part):
    """One of an array of tables."""

    name: Name

    @property
    def label(self) -> str:
        return f"{self.KIND}.{self.name}"


class SizedCost(Strict):
    """A year's cost for each MW of an asset's power, and for each MWh that it can store."""

    per_mw: NonNegative = 0.0
    per_mwh: NonNegative = 0.0


def _cost_form(cost: Any) -> str:
    return "<table>" if isinstance(cost, dict | SizedCost) else "<number>"


YearlyCost = Annotated[
    Annotated[NonNegative, Tag("<number>")] | Annotated[SizedCost, Tag("<table>")], Discriminator(_cost_form)
]


class Asset(Named, Storing, Curtailing, HoldingReserve):
    """A part that injects or draws power, or a contract that stands in for doing so."""

    TURN: ClassVar[int] = Turn.ASSET
    GROUP: ClassVar[str] = ""
    """The name under which a chart adds up its injection with others', if that is not its title."""

    owner: Name | None = None
    cost_per_year: YearlyCost = 0.0

    def power_range_mw(self, problem: Problem) -> tuple[Floats | float, Floats | float]:
        """The least and the most that it can ever inject in each period, over the whole tree."""
        raise self._lacks("power_range_mw(self, problem)")

    def backing_range_mw(self, problem: Problem) -> tuple[Floats | float, Floats | float]:
        """The most that it can ever add to the lower and the upper bound on the offer."""
        return self.power_range_mw(problem)

    def uncertain_injection(self, problem: Problem) -> Paths | None:
        """The part of its injection that weather or customers decide."""
        return None

    def forced_injection(self, problem: Problem) -> Paths | None:
        """What it injects whatever is decided."""
        return None

    @property
    def links_periods(self) -> bool:
        """True makes a day run one period at a time. Links through constraints are found without it."""
        return False

    def rating(self) -> tuple[float | None, float | None]:
        """Its size in MW and in MWh, each None if it has none. By default, from the usual keys."""
        keys = ("capacity_mw", "power_mw", "max_mw", "mw"), ("energy_mwh",)
        sizes = ([getattr(self, key, None) for key in group] for group in keys)
        power, energy = (next((x for x in group if isinstance(x, int | float)), None) for group in sizes)
        return power, energy

    def yearly_cost(self) -> float:
        """`cost_per_year` as one amount."""
        if not isinstance(cost := self.cost_per_year, SizedCost):
            return cost
        power_mw, energy_mwh = self.rating()
        return cost.per_mw * (power_mw or 0.0) + cost.per_mwh * (energy_mwh or 0.0)

    def meter_columns(self, ledger: Ledger) -> Columns:
        prefix = f"{self.label}."
        return {
            name.removeprefix(prefix): each.values
            for name, each in ledger.decisions.items()
            if name.startswith(prefix) and each.values.shape == ledger.zero.shape
        }

    def borne_by(self, ledger: Ledger) -> Mapping[str, Floats]:
        return {self.label: ledger.zero + 1.0}

    def agreement(self, problem: Problem, columns: Columns) -> Agreement | None:
        """For a contract, what was signed and what is used."""
        return None


class ConnectedAsset(Asset):
    """An asset of the plant itself. It lies at a `[[site]]`, or behind `[grid]` at any network's bus."""

    bus: Bus | None = None
    site: Name | None = None

    def read_injection(self, ledger: Ledger, meter: Columns) -> Floats | None:
        """On a real day, book and return what the meter shows for it, if anything depends on that."""
        case = ledger.problem.case
        if INJECTION not in meter or not (case.site or case.reserve_product or case.has_owners):
            return None
        ledger.inject(meter[INJECTION], self.bus, self)
        return meter[INJECTION]


class Constraint(Part):
    """A limit on other parts' decisions. It needs only `formulate`; without `settle` it is not audited."""

    def warnings(self, problem: Problem) -> Iterator[str]:
        if type(self).settle is Constraint.settle:
            yield f"{self.label} has no `settle`, so the audit does not check that the result obeys it"

    def settle(self, ledger: Ledger) -> None:
        pass


def periods_in(hours: float, calendar: Calendar) -> int:
    """Whole periods that cover the hours."""
    return max(0, int(np.ceil(hours / calendar.period_hours - 1e-9)))
