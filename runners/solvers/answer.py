"""What every solver gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from windbid.arrays import Floats

TOLERANCE = 1e-6
# In scaled money: a tenth of the least difference that the audit tells apart, and as near as an
# interior point is sure to come. It matters only where the profit itself is next to nothing.
NEGLIGIBLE_COST = 1e-4

Watcher = Callable[[float, float, str], None]
"""Hears the best cost so far, the bound, and what the solver is doing."""


@dataclass(frozen=True, eq=False)
class Answer:
    """In the program's terms: a scaled cost, and a lower bound on it."""

    status: Literal["solved", "infeasible", "stopped"]
    x: Floats | None = None
    cost: float = np.inf
    bound: float = -np.inf


def cheapest(*answers: Answer) -> Answer:
    return min(answers, key=lambda answer: answer.cost)


def relative_gap(cost: float, bound: float) -> float:
    if not np.isfinite(cost):
        return np.inf
    excess = cost - bound
    # What is below the solver's own tolerance is no gap, even on a profit of zero.
    return 0.0 if excess <= TOLERANCE else excess / abs(cost) if cost else np.inf


def final_bound(objective: float, bound: float, money_scale: float, gap: float) -> tuple[float, bool]:
    """The bound on the profit to report beside an audited objective, and whether it proves the gap."""
    left = relative_gap(-objective / money_scale, -bound / money_scale)
    if 0 < left <= max(gap, 1e-8):
        return bound, True
    is_closed = bound - objective <= NEGLIGIBLE_COST * money_scale
    return (objective, True) if is_closed else (bound, False)


def unwatched(cost: float, bound: float, step: str) -> None:
    """For a solve whose progress nobody follows."""
