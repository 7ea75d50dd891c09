"""An exclusive group: whole-day volume profiles, of which an auction accepts the best or none."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.formulation.model import Formulation
    from windbid.models.ledger import Decisions
    from windbid.models.problem import Problem

_NAMES = ("profile_mw", "profile_cost", "base_mw")


@dataclass(frozen=True, eq=False)
class Group:
    """The profiles that are offered, each with the least that it must earn."""

    volume_mw: Floats
    """Profiles × periods. Profile 0 is the rejected group: no volume, at no cost."""
    cost: Floats
    base_mw: Floats
    """What the group's assets inject if it is rejected. A profile comes on top of that."""

    @classmethod
    def of(cls, label: str, values: Mapping[str, Floats]) -> Self | None:
        """The group of the market with that label among decisions' values, if there is one."""
        if f"{label}.profile_mw" not in values:
            return None
        volume_mw, cost, base_mw = (values[f"{label}.{name}"] for name in _NAMES)
        return cls(volume_mw, cost[:, 0], base_mw[0])

    @classmethod
    def among(cls, label: str, decisions: Decisions) -> Self | None:
        return cls.of(label, {name: each.values for name, each in decisions.items()})

    def as_taken(self, label: str) -> dict[str, Floats]:
        """As decisions of the market with that label, for a state's `taken`."""
        tables = (self.volume_mw, self.cost[:, None], self.base_mw[None, :])
        return {f"{label}.{name}": table for name, table in zip(_NAMES, tables, strict=True)}

    def declare(self, m: Formulation) -> None:
        """As decisions that are taken, so that a result holds them."""
        for name, table in zip(_NAMES, self.as_taken("").values(), strict=True):
            m.variable(name, Stage.GATE, table, table, shape=(table.shape[0], table.shape[1]))

    def surplus(self, prices: Floats, period_hours: float) -> Floats:
        """Price paths × profiles."""
        return prices @ self.volume_mw.T * period_hours - self.cost

    def accepted(self, prices: Floats, period_hours: float) -> Indices:
        """For each price path, the number of the profile that the auction takes."""
        profile: Indices = self.surplus(prices, period_hours).argmax(axis=-1)
        return profile

    def accepted_mw(self, prices: Floats, period_hours: float) -> Floats:
        """For each price path, that profile's volumes."""
        return self.volume_mw[self.accepted(prices, period_hours)]

    def chances(self, problem: Problem) -> Floats:
        """That each profile is accepted, over the samples that the group was chosen on."""
        prices, probability = price_samples(problem)
        accepted = self.accepted(prices, problem.calendar.period_hours)
        return np.bincount(accepted, probability, len(self.cost)).astype(np.float64)


def price_samples(problem: Problem) -> tuple[Floats, Floats]:
    """The auction's price paths before reduction, and their probabilities."""
    price = problem.market.price
    if isinstance(price, str) and (factor := problem.tree.factor_of[price]).unreduced_probability is not None:
        return factor.unreduced[price][:, problem.calendar.skipped :], factor.unreduced_probability
    paths = problem.paths(price)
    return paths.table, paths.weights(problem.tree.probability)
