"""Where a trading day stands: the time, the trades made and the decisions taken."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple

from windbid.arrays import Floats

if TYPE_CHECKING:
    from windbid.models.problem import Problem

DAY_AHEAD = "day_ahead"


class Step(IntEnum):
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


def trades_of(
    market: str, volumes_mw: Iterable[float], prices: Iterable[float], first: int = 1
) -> list[Trade]:
    rows = enumerate(zip(volumes_mw, prices, strict=True), start=first)
    return [Trade(period, market, float(mw), float(price)) for period, (mw, price) in rows]


@dataclass(frozen=True, eq=False)
class State:
    """By default, the day before anything has happened. An asset's level follows from what was taken."""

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
