"""What every asset and market provides. Runners and reports ask these hooks, and name no kind of asset."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field

from windbid.arrays import Floats
from windbid.errors import Fault
from windbid.models.answers import (
    Agreement,
    BreakEven,
    Commitment,
    Limit,
    Loading,
    Plot,
    ReserveRoom,
    Store,
    unit_of,
)
from windbid.schema import Strict
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Decisions, Ledger
    from windbid.models.problem import Problem
    from windbid.models.values import Input, Paths
    from windbid.series.times.calendar import Calendar

Bus = Annotated[str, BeforeValidator(lambda bus: str(bus) if type(bus) is int else bus)]

Columns = Mapping[str, Floats]
"""What a part's `settle` recorded, by its own names, each as delivery nodes × periods."""

INJECTION = "injection_mw"
"""Among a meter's columns for an asset, what it injected."""

GateRow = tuple[str, int | None, int | None, float]
"""A row of gate.csv: the decision, its period, its point and its value."""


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


class Part(Strict):
    """A table of the case file, with its equations and their independent check."""

    KIND: ClassVar[str]
    """The table's key."""
    TITLE: ClassVar[str] = ""
    """Its name in reports, if that is not the key."""
    TURN: ClassVar[int] = Turn.LIMIT
    GUESSES: ClassVar[Mapping[str, str]] = {}
    """Patterns of dotted keys that users try when they look for this part, and what to tell them."""

    @property
    def label(self) -> str:
        """Its key in `--set`, and the prefix of its decisions and constraints."""
        return self.KIND

    @classmethod
    def title(cls) -> str:
        return cls.TITLE or cls.KIND.replace("_", " ")

    def fault(self, key: str, message: str) -> Fault:
        return Fault(f"{self.label}.{key}" if key else self.label, message)

    def members(self) -> Iterator[Part]:
        """Itself, and any parts that its table holds."""
        yield self

    # Checking a case

    def inputs(self) -> Iterator[Input]:
        """The values that it reads."""
        return iter(())

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        """What is wrong between its keys, or with the rest of the case."""
        return iter(())

    def data_faults(self, problem: Problem) -> Iterator[Fault]:
        """What is wrong once the scenarios are known."""
        return iter(())

    def warnings(self, problem: Problem) -> Iterator[str]:
        return iter(())

    # The model and the audit

    def formulate(self, m: Formulation) -> None:
        """Declare its variables, constraints, injection, offer bounds and cash flows."""
        raise NotImplementedError(f"{type(self).__name__} needs a method `formulate(self, m)`")

    def settle(self, ledger: Ledger) -> None:
        """Check its limits and book its cash, in plain numpy, from the decisions alone."""
        raise NotImplementedError(f"{type(self).__name__} needs a method `settle(self, ledger)`")

    def connection_mw(self, problem: Problem) -> tuple[Floats, Floats] | None:
        """The least and the most that it lets the connected assets inject together, by period."""
        return None

    def connection_keys(self) -> Iterator[str]:
        """The case keys behind `connection_mw`, for a message to blame."""
        return iter(())

    # Bids and orders

    def is_sold(self, problem: Problem) -> bool:
        """Whether its keys state a sale that is made already, such as an award of reserve."""
        return False

    def capacity_markets(self) -> dict[str, str]:
        """The markets in which it offers capacity, each with the full name of its offer."""
        return {}

    def capacity_bids_mw(self, decisions: Decisions) -> dict[str, Floats]:
        """Its offers of capacity by period, under the name of their market in bids.csv."""
        return {}

    def claim_on_sale(self, decisions: Decisions) -> tuple[Floats | float, Floats | float]:
        """The least that it needs sold day-ahead, and how much of the upper offer bound it takes."""
        return -np.inf, 0.0

    def gate_rows(self, decisions: Decisions) -> Iterator[GateRow]:
        """Its gate decisions that are no bids. It is given only its own, by their own names."""
        for name, taken in decisions.items():
            if taken.stage == Stage.GATE:
                for (k, t), value in np.ndenumerate(taken.values):
                    yield name, t + 1, k + 1 if len(taken.values) > 1 else None, value

    # Running days

    def as_agreed(self, taken: Mapping[str, Floats]) -> dict[str, Floats]:
        """The decisions that arise after the gate, by full name, if it sticks to what was agreed there."""
        return {}

    def for_one_scenario(self) -> Self:
        """Itself as it applies to a day that is taken for certain."""
        return self

    def end_state(self, problem: Problem, day: Columns, periods: int) -> dict[str, Any]:
        """The keys to change so that it starts where the first `periods` of a day that was run left it."""
        return {}

    def restart_faults(self) -> Iterator[Fault]:
        """What would be a fiction if every day began from the case's own initial state."""
        return iter(())

    def restart_warnings(self) -> Iterator[str]:
        return iter(())

    def restart_cost(self, day: Columns) -> float:
        """What it costs to be put back to its initial state after a day that was run."""
        return 0.0

    def settle_metered(self, ledger: Ledger, meter: Columns) -> None:
        """Book its cash on a real day. By default its decisions come from the gate or the meter's columns."""
        self.settle(ledger)

    def meter_columns(self, ledger: Ledger) -> Columns:
        """What `settle_metered` needs to know of a simulated day, besides its injection."""
        return {}

    # Comparisons

    def among(self, assets: Sequence[Asset]) -> Self | None:
        """Itself in a case that has only these assets, or None if it means nothing there."""
        return self

    def shared_limits(self) -> Iterator[str]:
        """Its limits that the assets share, and that each would have to itself alone."""
        return iter(())

    def is_recourse(self, decision: str) -> bool:
        """Whether a gate decision, by its full name, only says what will be done later."""
        return False

    def approximation(self) -> tuple[str, dict[str, Any]] | None:
        """If it makes the objective approximate: the setting in words, and the keys that make it exact."""
        return None

    # Reports

    def plots(self, problem: Problem, columns: Columns) -> Iterator[Plot]:
        """The series to draw; by default all that `settle` recorded."""
        for name, values in columns.items():
            words, unit = unit_of(name)
            yield Plot(f"{self.title()[:1].upper()}{self.title()[1:]} {words}", unit, values)

    def commitments(self, problem: Problem, columns: Columns) -> Iterator[Commitment]:
        """What the gate fixed for it, for a table."""
        return iter(())

    def loadings(self, problem: Problem, columns: Columns) -> Iterator[Loading]:
        """Flows that it limits."""
        return iter(())

    def limits(self, problem: Problem, columns: Columns) -> Iterator[Limit]:
        """What else may explain a bid, besides its `loadings` and an asset's `power_range_mw`."""
        return iter(())


class Named(Part):
    """One of an array of tables."""

    name: Annotated[str, Field(min_length=1)]

    @property
    def label(self) -> str:
        return f"{self.KIND}.{self.name}"


class Asset(Named):
    TURN: ClassVar[int] = Turn.ASSET
    GROUP: ClassVar[str] = ""
    """The name under which a chart adds up its injection with others', if that is not its title."""
    ONLY_SHIFTS: ClassVar[bool] = False
    """It moves energy between periods and makes none, so `compare --free-alone` frees it."""

    def power_range_mw(self, problem: Problem) -> tuple[Floats | float, Floats | float]:
        """The least and the most that it can ever inject, over the whole tree."""
        raise NotImplementedError(f"{type(self).__name__} needs a method `power_range_mw(self, problem)`")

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
        """Whether what it does in one period of delivery limits it in later ones."""
        return False

    def storage(self, problem: Problem) -> Store | None:
        """If it stores energy: its level, limits, power, losses and wear over the problem's periods."""
        return None

    @property
    def has_day_ahead_plan(self) -> bool:
        """Whether a plan, made once the prices are known, backs its part of the offer."""
        return False

    @property
    def holds_reserve(self) -> bool:
        """Whether it may hold a reserve product. If so, it needs the next two methods."""
        return False

    def reserve_room(self, m: Formulation) -> ReserveRoom[Quantity]:
        raise NotImplementedError(f"{type(self).__name__} needs a method `reserve_room(self, m)`")

    def settled_reserve_room(self, ledger: Ledger) -> ReserveRoom[Floats]:
        raise NotImplementedError(
            f"{type(self).__name__} needs a method `settled_reserve_room(self, ledger)`"
        )

    @property
    def can_stop(self) -> bool:
        """Whether it has output that it may give up at will. If so, it needs the next two methods."""
        return False

    def break_even(self, problem: Problem) -> BreakEven:
        """The day-ahead price below which it would rather stop."""
        raise NotImplementedError(f"{type(self).__name__} needs a method `break_even(self, problem)`")

    def stopped(self, problem: Problem, running: Floats) -> Self:
        """Itself with no output in the periods where `running` is 0."""
        raise NotImplementedError(f"{type(self).__name__} needs a method `stopped(self, problem, running)`")

    def without_stopping(self) -> Self:
        """Itself, bound to deliver all of its output."""
        return self

    def curtailed_mw(self, columns: Columns) -> Floats | float:
        """The output that it gave up."""
        return 0.0

    def meter_columns(self, ledger: Ledger) -> Columns:
        prefix = f"{self.label}."
        return {
            name.removeprefix(prefix): each.values
            for name, each in ledger.decisions.items()
            if name.startswith(prefix) and each.values.shape == ledger.zero.shape
        }

    def forfeited_mwh(self, day: Columns) -> float:
        """The energy that it loses, unpaid, by starting the next day from its initial state."""
        return 0.0

    def agreement(self, problem: Problem, columns: Columns) -> Agreement | None:
        """For a contract, what was signed and what is used."""
        return None


class ConnectedAsset(Asset):
    """An asset of the plant itself: it lies behind `[grid]`, and at a bus where there is a network."""

    bus: Bus | None = None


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
