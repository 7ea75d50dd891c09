"""What a solve is worth, and the Shapley split of what assets earn together."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from windbid.arrays import Floats
from windbid.runners.solution import Solution


@dataclass(frozen=True)
class CoalitionValue:
    """What one solve is worth: between `objective` and `bound`, or NaN with a `reason`."""

    status: str
    objective: float = math.nan
    bound: float = math.nan
    expected_profit: float = math.nan
    cvar: float = math.nan
    reason: str = ""
    foresight_objective: float = math.nan
    """The model's own, in which delivery sees each day's weather in advance."""
    error: float = 0.0
    """The 95% half-width of the objective, if only a sample of the scenarios was run period by period."""

    @classmethod
    def of(cls, solution: Solution) -> Self:
        books = solution.settlement
        return cls(
            solution.status,
            solution.objective,
            solution.bound,
            books.expected_profit,
            books.cvar,
            "",
            solution.objective,
        )


def shapley_weights(count: int) -> Floats:
    """Players × coalitions, numbered by their members' bits: a share is this times the coalitions' values."""
    member = (np.arange(2**count) >> np.arange(count)[:, None]) & 1
    others = member.sum(axis=0) - member
    chance = np.array([1 / (count * math.comb(count - 1, size)) for size in range(count)])
    weights: Floats = chance[others] * (2 * member - 1)
    return weights


def shapley_split(worths: Mapping[int, CoalitionValue], count: int) -> dict[str, Floats]:
    """Each player's share, and the range that the solver's gaps leave it. NaN if a coalition has no value."""
    every = [worths.get(members, CoalitionValue("skipped")) for members in range(1, 2**count)]
    weights = shapley_weights(count)[:, 1:]
    least, most, profit = np.array([(w.objective, w.bound, w.expected_profit) for w in every]).T
    noise = np.sqrt(np.square(weights * [w.error for w in every]).sum(axis=1))
    return {
        "shapley": weights @ least,
        "shapley_low": (weights * np.where(weights > 0, least, most)).sum(axis=1) - noise,
        "shapley_high": (weights * np.where(weights > 0, most, least)).sum(axis=1) + noise,
        "shapley_expected_profit": weights @ profit,
    }
