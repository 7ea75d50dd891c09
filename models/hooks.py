"""What runners and reports may ask of a part, as one small protocol for each job.

The hooks have defaults, so a part overrides only those of the jobs that it takes part in.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault
from windbid.models.answers import BreakEven, Commitment, Limit, Loading, Plot, ReserveRoom, Store, unit_of
from windbid.schema import Strict
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Decisions, Ledger
    from windbid.models.part import Asset
    from windbid.models.problem import Problem
    from windbid.models.values import Input
    from windbid.series.times.calendar import Calendar

Columns = Mapping[str, Floats]
"""What a part's `settle` recorded, by its own names, each as delivery nodes × periods."""

GateRow = tuple[str, int | None, int | None, float]
"""A row of gate.csv: the decision, its period, its point and its value."""


class Table(Strict):
    """A table of the case file, with the names that it goes by."""

    KIND: ClassVar[str]
    """The table's key."""
    TITLE: ClassVar[str] = ""
    """Its name in reports, if that is not the key."""

    @property
    def label(self) -> str:
        """Its key in `--set`, and the prefix of its decisions and constraints."""
        return self.KIND

    @classmethod
    def title(cls) -> str:
        """What reports call a table of this kind."""
        return cls.TITLE or cls.KIND.replace("_", " ")

    def fault(self, key: str, message: str) -> Fault:
        """A fault in one of its own keys, or in the whole table if `key` is empty."""
        return Fault(f"{self.label}.{key}" if key else self.label, message)

    def _lacks(self, signature: str) -> NotImplementedError:
        return NotImplementedError(f"{type(self).__name__} needs a method `{signature}`")


class Checking(Table):
    """Reading and checking a case."""

    def inputs(self) -> Iterator[Input]:
        """The values that it reads, so that they are loaded and held against their rules."""
        return iter(())

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        """What is wrong between its keys, or with the rest of the case. Any fault refuses the case."""
        return iter(())

    def data_faults(self, problem: Problem) -> Iterator[Fault]:
        """What is wrong once the scenarios and the columns of files are known."""
        return iter(())

    def warnings(self, problem: Problem) -> Iterator[str]:
        """Sentences for the user about what is allowed, but may not be meant."""
        return iter(())


class Connecting(Table):
    """Limiting what passes between assets and the grid."""

    def connection_mw(self, problem: Problem) -> tuple[Floats, Floats] | None:
        """The least and the most that it lets the assets of `limited_site` inject together, by period."""
        return None

    def limited_site(self) -> str | None:
        """The `[[site]]` that `connection_mw` applies to, or None for the assets behind `[grid]`."""
        return None

    def connection_keys(self) -> Iterator[str]:
        """The case keys behind `connection_mw`, for a message to blame."""
        return iter(())


class Offering(Table):
    """Bids besides the energy auction's, and other decisions that are taken at the gate."""

    def is_sold(self, problem: Problem) -> bool:
        """Whether its keys state a sale that is made already, such as an award of reserve."""
        return False

    def capacity_markets(self) -> dict[str, str]:
        """The markets in which it offers capacity, each with the full name of its offer's variable."""
        return {}

    def capacity_bids_mw(self, decisions: Decisions) -> dict[str, Floats]:
        """Its offers of capacity by period, under the name of their market in bids.csv."""
        return {}

    def claim_on_sale(self, decisions: Decisions) -> tuple[Floats | float, Floats | float]:
        """The least that it needs sold day-ahead, and how much of the upper offer bound it takes."""
        return -np.inf, 0.0

    def gate_rows(self, decisions: Decisions) -> Iterator[GateRow]:
        """The rows of gate.csv for its decisions that are no bids. It gets its own, without its label."""
        for name, taken in decisions.items():
            if taken.stage == Stage.GATE:
                for (k, t), value in np.ndenumerate(taken.values):
                    yield name, t + 1, k + 1 if len(taken.values) > 1 else None, value

    def as_agreed(self, taken: Mapping[str, Floats]) -> dict[str, Floats]:
        """From the gate's decisions, the later ones by full name if it sticks to what was agreed there."""
        return {}


class Carrying(Table):
    """A state that lasts from one period or day to the next. `day` holds what really happened."""

    def end_state(self, problem: Problem, day: Columns, periods: int) -> dict[str, Any]:
        """The keys to change so that it starts where the first `periods` of the day left it."""
        return {}

    def lapsed_state(self, day: dt.date) -> dict[str, Any]:
        """The keys that change at the end of that day even if it is not run, as a month's peak does."""
        return {}

    def restart_faults(self) -> Iterator[Fault]:
        """What would make a backtest's profit false if every day began from the case's initial state."""
        return iter(())

    def restart_warnings(self) -> Iterator[str]:
        """What a backtest overlooks if every day begins from the case's initial state."""
        return iter(())

    def restart_cost(self, day: Columns) -> float:
        """What it costs to be put back to its initial state after the day."""
        return 0.0


class Comparing(Table):
    """Simpler versions of the case, against which `compare` and `backtest` measure it."""

    def among(self, assets: Sequence[Asset]) -> Self | None:
        """Itself in a case that has only these assets, or None if it means nothing there."""
        return self

    def for_one_scenario(self) -> Self | None:
        """Itself as it applies to a day that is taken for certain, or None if it means nothing there."""
        return self

    def shared_limits(self) -> Iterator[str]:
        """The keys of limits that the assets share, and that each would have to itself if it were alone."""
        return iter(())

    def is_recourse(self, decision: str) -> bool:
        """Whether a gate decision, by its full name, only says what will be done later."""
        return False

    def approximation(self) -> tuple[str, dict[str, Any]] | None:
        """If it makes the objective approximate: the setting in words, and the keys that make it exact."""
        return None


class Reporting(Table):
    """Charts and tables of a result. `columns` is what its `settle` recorded."""

    def plots(self, problem: Problem, columns: Columns) -> Iterator[Plot]:
        """The series to draw; by default all that `settle` recorded."""
        for name, values in columns.items():
            words, unit = unit_of(name)
            yield Plot(f"{self.title()[:1].upper()}{self.title()[1:]} {words}", unit, values)

    def commitments(self, problem: Problem, columns: Columns) -> Iterator[Commitment]:
        """What the gate fixed for it, for a table."""
        return iter(())

    def loadings(self, problem: Problem, columns: Columns) -> Iterator[Loading]:
        """The flows that it limits, each with its limit."""
        return iter(())

    def limits(self, problem: Problem, columns: Columns) -> Iterator[Limit]:
        """What else may hold a bid back, besides its `loadings` and an asset's `power_range_mw`."""
        return iter(())


class Storing(Table):
    """An asset that moves energy between periods."""

    ONLY_SHIFTS: ClassVar[bool] = False
    """It makes no energy of its own, so exclusive groups bid it and `compare --free-alone` frees it."""

    def storage(self, problem: Problem) -> Store | None:
        """If it stores energy: its level, limits, power, losses and wear over the problem's periods."""
        return None

    @property
    def has_day_ahead_plan(self) -> bool:
        """Whether a plan, made once the prices are known, backs its part of the offer."""
        return False

    def forfeited_mwh(self, day: Columns) -> float:
        """The energy that it loses, unpaid, by starting the next day from its initial state."""
        return 0.0


class Curtailing(Table):
    """An asset whose output may be given up. With `can_stop` it needs `break_even` and `stopped`."""

    @property
    def can_stop(self) -> bool:
        """Whether it has output that it may give up at will."""
        return False

    def break_even(self, problem: Problem) -> BreakEven:
        """By period, the auction's price below which it would rather stop."""
        raise self._lacks("break_even(self, problem)")

    def stopped(self, problem: Problem, running: Floats) -> Self:
        """Itself with no output in the periods where `running` is 0."""
        raise self._lacks("stopped(self, problem, running)")

    def without_stopping(self) -> Self:
        """Itself, bound to deliver all of its output."""
        return self

    def curtailed_mw(self, columns: Columns) -> Floats | float:
        """The output that it gave up."""
        return 0.0


class HoldingReserve(Table):
    """An asset that may hold a reserve product. With `holds_reserve` it needs the next two methods."""

    @property
    def holds_reserve(self) -> bool:
        """Whether it may hold a reserve product."""
        return False

    def reserve_room(self, m: Formulation) -> ReserveRoom[Quantity]:
        """In the model, how far it could move up and down from its injection."""
        raise self._lacks("reserve_room(self, m)")

    def settled_reserve_room(self, ledger: Ledger) -> ReserveRoom[Floats]:
        """The same in the audit, from what its `settle` recorded."""
        raise self._lacks("settled_reserve_room(self, ledger)")

    def metered_reserve_room(self, ledger: Ledger) -> ReserveRoom[Floats] | None:
        """The same on a real day, or None if the meter does not tell."""
        return self.settled_reserve_room(ledger)
