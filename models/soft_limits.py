"""Limits that a day can break once something is sold, and the records of how far they were missed.

Before anything is sold or awarded, such a limit is as hard as any other. After that the model may miss it,
at a penalty far above any price. The penalty only steers the solver: it is in no profit that is reported.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from windbid.arrays import Floats, Indices

if TYPE_CHECKING:
    from windbid.models.problem import Problem


@dataclass(frozen=True)
class SoftLimit:
    """A limit that is kept wherever it can be. Model and audit each give it to `require_if_possible`."""

    key: str
    """The part's own key that states the limit, such as `final_mwh`."""
    unit: Literal["MW", "MWh", "money"] = "MW"
    weight: float = 1.0
    """Where limits compete, what a missed MWh (or MW for an hour) counts as. The lightest gives way."""
    is_reported: bool = True
    """False for a limit on a mere plan, which nothing that is delivered depends on."""

    def weight_per_cell(self, problem: "Problem") -> float:
        """What missing it by one of its own unit, in one period, counts as."""
        as_mwh = {"MW": problem.calendar.period_hours, "MWh": 1.0, "money": 1 / problem.typical_price}
        return self.weight * as_mwh[self.unit]


OFFER_BOUNDS = SoftLimit("the assets' offer bounds", weight=100.0, is_reported=False)
"""After an outage, what is sold may lie beyond them for good. An auction warns of that by itself."""


@dataclass(frozen=True)
class MissedLimit:
    """By how much a soft limit is missed, as plain numbers."""

    limit: str
    """Its case key, such as `battery.main.final_mwh`."""
    unit: str
    periods: tuple[int, ...]
    """In which it is missed in any scenario, counted from 1 in the whole day."""
    amounts: tuple[float, ...]
    """For each of those periods, the most by which it is missed in any scenario."""
    probability: float
    """Of the scenarios in which it is missed at all."""
    amount: float
    """The largest of `amounts`. A limit on the day's total counts as missed in the last period."""

    @classmethod
    def of(
        cls, limit: str, unit: str, numbers: Indices, by_period: Floats, probability: float
    ) -> "MissedLimit":
        """From the amount in each of the periods `numbers`, which is zero where the limit is kept."""
        periods, amounts = numbers[by_period > 0].tolist(), by_period[by_period > 0].tolist()
        return cls(limit, unit, tuple(periods), tuple(amounts), min(probability, 1.0), max(amounts))


def merged(records: Iterable[MissedLimit]) -> tuple[MissedLimit, ...]:
    """One record for each limit, from the records of separate sets of scenarios."""
    by_limit: dict[str, list[MissedLimit]] = {}
    for record in records:
        by_limit.setdefault(record.limit, []).append(record)
    whole = []
    for limit, own in by_limit.items():
        worst = np.zeros(1 + max(max(each.periods) for each in own))
        for each in own:
            np.maximum.at(worst, list(each.periods), each.amounts)
        probability = sum(each.probability for each in own)
        whole.append(MissedLimit.of(limit, own[0].unit, np.arange(len(worst)), worst, probability))
    return tuple(whole)
