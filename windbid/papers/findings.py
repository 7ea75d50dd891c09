"""A paper's claim, and whether our figures bear it out."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

from windbid.reports.formatting import decimals_for, number

HOLDS, FAILS, UNCLEAR = "holds", "does not hold", "no clear difference"
OTHER_SIZE = "holds in direction, at another size"
"""For a magnitude that depends on the paper's own data, which is not public."""

# A gap bounds the objective alone. Volumes and the like must move by this share to count.
NOTABLE_SHARE = 0.01


class Bounded(Protocol):
    @property
    def objective(self) -> float: ...
    @property
    def bound(self) -> float: ...


@dataclass(frozen=True)
class Finding:
    """One row of findings.csv. `ours` gives the figures behind the verdict."""

    claim: str
    source: str
    """Where the paper makes it."""
    verdict: str
    ours: str
    theorem: bool = False
    """True of every case, so a failure would be a bug."""


def judge(margin: float, noise: float) -> str:
    """For a claim that the margin is positive."""
    return HOLDS if margin > noise else FAILS if margin < -noise else UNCLEAR


def magnitude(direction: str, is_as_large: bool) -> str:
    """For a claim with a size, given the verdict on its direction alone."""
    return OTHER_SIZE if direction == HOLDS and not is_as_large else direction


def slack(*solves: Bounded) -> float:
    """How far the gaps, and rounding, can move a difference between these objectives."""
    return sum(each.bound - each.objective + 1e-7 * abs(each.objective) for each in solves)


def never_falls(solves: Iterable[Bounded]) -> bool:
    """Whether the bounds allow each optimum to be at least the one before."""
    return all(a.objective <= b.bound + 1e-7 * abs(a.objective) for a, b in pairwise(solves))


def theorem(claim: str, source: str, is_true: bool, ours: str) -> Finding:
    """A finding that must hold for every case."""
    return Finding(claim, source, HOLDS if is_true else FAILS, ours, theorem=True)


def trend(
    claim: str,
    source: str,
    first: float,
    last: float,
    unit: str,
    *,
    falls: bool = False,
    noise: float | None = None,
) -> Finding:
    """For a claim that a figure rises from `first` to `last`, or falls."""
    noise = NOTABLE_SHARE * max(abs(first), abs(last), 1e-4) if noise is None else noise
    return Finding(
        claim, source, judge(first - last if falls else last - first, noise), change(first, last, unit)
    )


def change(first: float, last: float, unit: str) -> str:
    decimals = decimals_for(round(max(abs(first), abs(last)), 4))
    return f"{number(first, decimals)} → {number(last, decimals)} {unit}".strip()


def percent(part: float, whole: float) -> float:
    return 100 * part / abs(whole) if whole else math.nan
