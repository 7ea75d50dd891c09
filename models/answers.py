"""The plain records in which parts answer the hooks of `hooks.py`."""

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

from windbid.arrays import Floats, Mask

Cells = TypeVar("Cells")


@dataclass(frozen=True, eq=False)
class ReserveRoom(Generic[Cells]):
    """How far an asset could move from its injection: quantities in the model, and arrays in the audit."""

    up_mw: Cells
    down_mw: Cells
    up_mwh: tuple[Cells, ...] = ()
    """For a store, the energy that it could deliver at the start and at the end of each period."""
    down_mwh: tuple[Cells, ...] = ()


@dataclass(frozen=True, eq=False)
class Store:
    """An asset's stored energy. Arrays have one number for each of the problem's periods.

    In a period of τ hours, the level becomes `retention` × level + τ (`charge_efficiency` × charge −
    discharge / `discharge_efficiency`). Power is measured at the asset's terminals.
    """

    initial_mwh: float
    """At the start of the problem's first period."""
    lowest_mwh: Floats
    highest_mwh: Floats
    """The least and the most that it may store at the end of each period."""
    charge_mw: Floats
    discharge_mw: Floats
    """The most in each direction, both positive."""
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    retention: float = 1.0
    """The share of the level that is left after one idle period."""
    charge_cost: float = 0.0
    discharge_cost: float = 0.0
    """The wear of each MWh at the terminals."""
    final_mwh: float = 0.0
    """The least that it should store at the day's end."""
    final_value: float = 0.0
    """The expected worth of each MWh that it stores at the day's end."""
    drawable_mwh: float = math.inf
    """The most that may be drawn from the store over these periods, before the loss in discharging."""
    ramp_mw: float = math.inf
    """The most by which its net power may change from one period to the next."""
    initial_mw: float = 0.0
    """Its net power in the period before the first."""
    is_real_time: bool = True
    """False if its schedule is fixed before delivery."""
    level_key: str = "initial_mwh"
    """The key that `end_state` gives the level under."""
    level_name: str = "stored_mwh"
    charge_name: str = "charge_mw"
    discharge_name: str = "discharge_mw"
    """Its own names for these variables, which `settle` records too."""
    balance_name: str = "energy_balance"
    """Its own name for the constraint level = earlier level + added − drawn, whose dual prices a MWh."""


@dataclass(frozen=True, eq=False)
class BreakEven:
    """By period: the price below which an asset stops (−inf if it never does), and what then falls away."""

    price: Floats
    capacity_mw: Floats
    expected_mw: Floats


@dataclass(frozen=True, eq=False)
class Plot:
    """A series as delivery nodes × periods. Plots of one title share a chart."""

    title: str
    unit: str
    values: Floats
    ceiling: tuple[str, Floats] | None = None
    """What it could have been, with its name. A chart adds these up, and draws them if they are higher."""


@dataclass(frozen=True, eq=False)
class Commitment:
    """A row of a small table: a price, or the periods in which something holds."""

    table: str
    noun: str
    """What the rows are, such as `unit`."""
    column: str
    """`{money}` in it stands for the currency."""
    value: float | Mask


@dataclass(frozen=True, eq=False)
class Agreement:
    """A contract's volumes by period."""

    side: str
    signed_mw: Floats
    used_mw: Floats


@dataclass(frozen=True, eq=False)
class Loading:
    """The size of a flow, as delivery nodes × periods, and its limit by period."""

    name: str
    flow_mw: Floats
    limit_mw: Floats


@dataclass(frozen=True, eq=False)
class Limit:
    """Something that may hold a bid back, and how far from it each delivery node and period is."""

    words: str
    """What is so when it binds, such as `main is full`."""
    room: Floats
    """In MW or MWh."""


def unit_of(name: str) -> tuple[str, str]:
    """A column's name as words, and the unit that its ending states."""
    stem, _, ending = name.rpartition("_")
    unit = {"mw": "MW", "mwh": "MWh"}.get(ending, "") if stem else ""
    return (stem if unit else name).replace("_", " "), unit
