"""A farm's subsidy: a premium, or a two-way contract for difference."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import model_validator

from windbid.arrays import Floats, Indices, Mask
from windbid.models.part import periods_in
from windbid.models.values import Input, NonNegative, Paths, Value, combine
from windbid.schema import Strict

if TYPE_CHECKING:
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem


class Support(Strict):
    """A farm's `support` table."""

    premium: Value | None = None
    strike: Value | None = None
    negative_hours: NonNegative | None = None

    @model_validator(mode="after")
    def _premium_or_strike(self) -> Self:
        if (self.premium is None) == (self.strike is None):
            raise ValueError("give either `premium` or `strike`, as in support = { premium = 20 }")
        return self

    @property
    def _amount(self) -> Value:
        amount = self.strike if self.premium is None else self.premium
        assert amount is not None
        return amount

    def inputs(self) -> Iterator[Input]:
        if self.premium is None:
            yield Input("support.strike", self._amount, lower=0.0)
        else:
            yield Input("support.premium", self._amount)

    def rate(self, problem: Problem) -> Paths:
        """What each MWh of output earns besides its sale."""
        spot, amount = problem.paths(problem.case.day_ahead.price), problem.paths(self._amount)

        def paid(spot: Floats, amount: Floats) -> Floats:
            unpaid = (spot < 0) & self._too_long(problem, spot < 0)
            return np.where(unpaid, 0.0, amount - spot if self.premium is None else amount)

        return amount if self.strike is None and self.negative_hours is None else combine(paid, spot, amount)

    def _too_long(self, problem: Problem, negative: Mask) -> Mask:
        """Where a negative price would lie in a run that is long enough to stop the payment."""
        if self.negative_hours is None:
            return np.zeros_like(negative)
        length = (
            _run_before(negative, problem.negative_periods_before)
            + 1
            + _run_before(negative[:, ::-1])[:, ::-1]
        )
        return length >= periods_in(self.negative_hours, problem.calendar)

    def break_even(self, problem: Problem, cost: Floats) -> Floats:
        """The price at which a MWh's sale and its expected support just cover the `cost` of selling it."""
        spot, probability = problem.paths(problem.case.day_ahead.price), problem.tree.probability
        if problem.market is not problem.case.day_ahead:
            # A later auction's price has no bearing on the support.
            return cost - self.rate(problem).mean(probability)
        amount, negative = problem.paths(self._amount).mean(probability), spot.table < 0
        # Whether a negative price is paid depends on its neighbours. The scenarios that have one know best.
        weights = spot.weights(probability)[:, None] * np.ones_like(spot.table)
        weights = np.where((weights * negative).any(axis=0), weights * negative, weights)
        lost = (weights * self._too_long(problem, negative)).sum(axis=0) / weights.sum(axis=0)
        uncovered = cost - (1 - lost) * amount
        if self.premium is not None:
            return np.where(amount > cost, np.minimum(uncovered, 0.0), cost - amount) + 0.0
        price = np.divide(uncovered, lost, out=np.full_like(lost, -np.inf), where=lost > 0)
        # At prices from zero up a MWh earns the strike, so a strike below the cost never pays.
        return np.where(amount < cost, np.inf, np.minimum(price, 0.0))

    def settled_rate(self, ledger: Ledger) -> Floats:
        """The audit's own working of `rate`, as scenarios × periods."""
        spot = ledger.value(ledger.problem.case.day_ahead.price)
        rate = ledger.value(self._amount) - (spot if self.premium is None else 0.0)
        if self.negative_hours is not None:
            # Each scenario's row ends in a period that is not negative, so that no run spans two.
            past = ledger.problem.negative_periods_before
            negative = np.pad(spot < 0, ((0, 0), (past, 1)), constant_values=(True, False))
            run = np.cumsum(~negative).reshape(negative.shape)
            hours = np.bincount(run.ravel(), negative.ravel())[run] * ledger.period_hours
            rate = rate * ~(negative & (hours > self.negative_hours - 1e-9))[:, past:-1]
        return rate


def _run_before(negative: Mask, before_first: int = 0) -> Indices:
    """How many negative periods come straight before each one."""
    count = np.full(negative.shape, before_first, dtype=np.intp)
    for t in range(1, negative.shape[1]):
        count[:, t] = (count[:, t - 1] + 1) * negative[:, t - 1]
    return count
