"""What a formulation collects: families of variables, of constraints and of cash flows."""

from dataclasses import dataclass
from typing import Literal

from windbid.arrays import Floats, Indices, Mask
from windbid.models.formulation.quantity import Quantity
from windbid.models.values import Paths
from windbid.uncertainty.stages import Stage

Unit = Literal["mw", "mw_squared", "money", "share", "binary"]


@dataclass(frozen=True, eq=False)
class Decision:
    """A family of variables. Cells that are not `free` hold their `lower` value as a constant."""

    name: str
    stage: Stage
    unit: Unit
    lower: Floats
    upper: Floats
    index: Indices
    """Each cell's column, or -1 for a constant."""
    bound_keys: tuple[str, str]
    """The case keys behind the lower and the upper bound."""
    reported: bool

    @property
    def free(self) -> Mask:
        """The cells that are variables."""
        return self.index >= 0

    @property
    def used(self) -> Indices:
        """Their columns."""
        return self.index[self.free]


@dataclass(frozen=True, eq=False)
class ConstraintFamily:
    """lower ≤ Σ coefficients × variables ≤ upper, with one row of each array for each constraint."""

    name: str
    keys: str
    """The case keys behind it."""
    index: Indices
    """Each cell's row in the whole model, or -1 where the cell holds no variable."""
    columns: Indices
    coefficients: Floats
    lower: Floats
    upper: Floats
    lazy: bool
    """Seldom binding, so a solver may leave each out until it is broken."""


@dataclass(frozen=True, eq=False)
class CashFlow:
    """The day's income: rate × quantity, summed over periods."""

    rate: Paths
    quantity: Quantity


@dataclass(frozen=True)
class Storage:
    """How a store's level follows its charge and discharge. Solvers tighten its modes with it."""

    level: str
    """The decision that holds its level at each period's end."""
    gain_hours: float
    """MWh added by a MW of charge in one period."""
    drain_hours: float
    lowest_mwh: float
    highest_mwh: float
    """Of every level, the initial one too."""
    leak_mwh: float = 0.0
    """The most that it loses in a period by itself."""


@dataclass(frozen=True, eq=False)
class Exclusion:
    """Two decisions that must not both be above zero, and the binary that says which may."""

    first: str
    second: str
    first_allowed: str
    rules: tuple[str, str]
    storage: Storage | None = None


@dataclass(frozen=True, eq=False)
class Square:
    """Two decisions, of which `square` is at least `base`². Only a cost may rest on it."""

    base: str
    square: str
