"""Where a trading day stands: the time, the trades made and the decisions taken."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING, Any, NamedTuple

from windbid.arrays import Floats

if TYPE_CHECKING:
    from windbid.models.problem import Problem

DAY_AHEAD = "day_ahead"

Levels = Mapping[str, Mapping[str, Any]]
"""For each part's label, the keys that say where it starts, such as a battery's `initial_mwh`."""


class Step(IntEnum):
    """How far the day has come since its latest auction opened."""

    BIDDING = 0
    """An auction is open."""
    TRADING = 1
    """It has cleared, and the intraday stage decides."""
    DELIVERY = 2


class Trade(NamedTuple):
    """A row of a trades file."""

    period: int
    """Counted from 1."""
    market: str
    volume_mw: float
    """Positive sells."""
    price: float


class EnergyBid(NamedTuple):
    """An asset's offer to move away from its baseline for one period, if the system operator asks."""

    period: int
    """Counted from 1."""
    market: str
    asset: str
    """Its label, such as `battery.main`."""
    volume_mw: float
    """Positive is an upward bid, which sells."""
    price: float
    """The least that an upward bid takes, or the most that a downward one pays."""


def trades_of(
    market: str, volumes_mw: Iterable[float], prices: Iterable[float], first: int = 1
) -> list[Trade]:
    """One trade for each period from `first` on."""
    rows = enumerate(zip(volumes_mw, prices, strict=True), start=first)
    return [Trade(period, market, float(mw), float(price)) for period, (mw, price) in rows]


@dataclass(frozen=True, eq=False)
class State:
    """All that has happened on a trading day. By default, nothing has.

    `transitions.py` leads from one state to the next, and `stored_state.py` saves one whole.
    """

    auction: str = DAY_AHEAD
    """The one that is open, or that cleared last."""
    step: Step = Step.BIDDING
    first_period: int = 1
    """Earlier periods are left out of the model, and the case's initial levels are those at this one."""
    trades: tuple[Trade, ...] = ()
    taken: Mapping[str, Floats] = field(default_factory=dict)
    """Decisions already taken, by name; NaN where still open."""
    planned: tuple["Problem", ...] = ()
    """What was expected at each auction that has cleared."""
    is_backed: bool = True
    """Whether the assets' plans must match the volume sold. A curve cleared at new prices may have none."""
    levels: Levels = field(default_factory=dict)
    """Where parts stand at the start of `first_period`, if not where the case says."""
    delivered_periods: int = 0
    """How many of the periods from `first_period` on are over."""
    dispatched: Mapping[str, Floats] = field(default_factory=dict)
    """The decisions of delivery, by name. Only those of the periods that are over stand."""
    baselines_mw: Mapping[str, Floats] = field(default_factory=dict)
    """For each store that trades within the day, the power that it is bound to; NaN where still open."""
    energy_bids: tuple[EnergyBid, ...] = ()
    """All that were sent. Those that were activated are among the trades too."""
