"""What a comparison is asked and what it finds. It needs no solver."""

import math
from dataclasses import dataclass

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault, InputError
from windbid.runners.solution import Solution
from windbid.runners.valuation.shapley import CoalitionValue

CONFIDENCE = 0.95


@dataclass(frozen=True)
class CompareOptions:
    players: str = "auto"
    shapley: bool = True
    free_alone: bool = False
    samples: int = 100
    """Fresh days, and the most scenarios that are solved with foresight; 0 leaves both out."""
    seed: int = 0
    foresight: bool = False
    """True lets delivery see each day's weather in advance, which makes the figures upper bounds."""

    def __post_init__(self) -> None:
        if self.samples < 0 or self.samples == 1:
            raise InputError(Fault("samples", f"is {self.samples}, but must be 0, or 2 and more"))
        if self.seed < 0:
            raise InputError(Fault("seed", f"is {self.seed}, but must be from 0 up"))


@dataclass(frozen=True)
class Estimate:
    """A figure, and the range that solver gaps and sampling leave it. All NaN where it has no value."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan

    @property
    def is_known(self) -> bool:
        return not math.isnan(self.value)


def difference(first: CoalitionValue, second: CoalitionValue) -> Estimate:
    """Its range allows for the solver's gaps, and for any sampling of the days that were run."""
    noise = math.hypot(first.error, second.error)
    low, high = first.objective - second.bound - noise, first.bound - second.objective + noise
    return Estimate(first.objective - second.objective, low, high)


def sample_mean(values: Floats) -> Estimate:
    """With Student's confidence interval."""
    from scipy.special import stdtrit

    if len(values) < 2:
        return Estimate()
    mean, error = float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))
    reach = float(stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2)) * error
    return Estimate(mean, mean - reach, mean + reach)


@dataclass(frozen=True, eq=False)
class Findings:
    together: Solution
    options: CompareOptions
    players: dict[str, list[str]]
    coalitions: dict[int, CoalitionValue]
    """By their members' bits, the first player's being 1."""
    mean_value: CoalitionValue
    evpi: Estimate
    evpi_basis: str
    """`objective` if every scenario was solved or there is no risk weight, else `expected_profit`."""
    evpi_sampled: bool
    fresh_profit: Floats
    """Fresh days × (the bids, the mean-value bids); NaN where they cannot be met."""
    notes: tuple[str, ...]
    seconds: float

    @property
    def alone(self) -> list[CoalitionValue]:
        return [self.coalitions[1 << k] for k in range(len(self.players))]

    @property
    def sum_alone(self) -> CoalitionValue:
        figures = np.sum([(w.objective, w.bound, w.expected_profit) for w in self.alone], axis=0)
        objective, bound, profit = figures.tolist()
        return CoalitionValue(
            "sum", objective, bound, profit, error=math.hypot(*(w.error for w in self.alone))
        )

    @property
    def gain(self) -> Estimate:
        """Of together over the sum of alone."""
        if len(self.players) == 1:
            return Estimate(0.0, 0.0, 0.0)
        return difference(self.coalitions[2 ** len(self.players) - 1], self.sum_alone)

    @property
    def vss(self) -> Estimate:
        return difference(CoalitionValue.of(self.together), self.mean_value)

    @property
    def fresh_mean(self) -> Estimate:
        """Over the days on which the bids can be met."""
        return sample_mean(self.fresh_profit[~np.isnan(self.fresh_profit[:, 0]), 0])

    @property
    def fresh_advantage(self) -> Estimate:
        """Over the mean-value bids, day by day, where both can be met."""
        gains = self.fresh_profit[:, 0] - self.fresh_profit[:, 1]
        return sample_mean(gains[~np.isnan(gains)])
