"""Where hedging stands between two iterations, and how a checkpoint stores that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.models.archive import by_name
from windbid.models.formulation.bundles import Layout


@dataclass(frozen=True, eq=False)
class Iterate:
    """Arrays of bundles × their shared variables, in scaled units."""

    multipliers: Floats
    """W."""
    mean: Floats
    """x̄."""
    rho: Floats
    estimate: float = np.nan
    """Of the relaxed optimum's cost. It is neither feasible nor a bound, and only steers the search."""

    def of(self, members: Sequence[int]) -> "Iterate":
        """That of some of the bundles."""
        rows = list(members)
        return Iterate(self.multipliers[rows], self.mean[rows], self.rho[rows], self.estimate)


def pack_state(by_rank: Sequence[Iterate], layout: Layout, names: Sequence[str]) -> dict[str, Any]:
    """The keys are those that release 1.0 wrote, with the variables' `names` added."""
    arrays = {
        "prices": np.vstack([each.multipliers for each in by_rank]),
        "centre": np.vstack([each.mean for each in by_rank]),
        "rho": np.vstack([each.rho for each in by_rank]),
    }
    iterate = arrays | {"estimate": by_rank[0].estimate}
    return {"bundle_of_scenario": layout.member_of_scenario, "iterate": iterate, "names": list(names)}


def stored_bundles(state: Mapping[str, Any]) -> list[Indices]:
    owner = state["bundle_of_scenario"]
    return np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner))[:-1])


def stored_iterate(state: Mapping[str, Any], names: Sequence[str]) -> Iterate | None:
    """In the order of `names`, or None if it is for other variables.

    Release 1.0 stored no names, so its order is taken to be today's. A wrong order could only slow the run,
    since any multipliers give a true bound.
    """
    stored = state["iterate"]
    multipliers, mean, rho = (
        by_name(stored[key], state.get("names", names), names) for key in ("prices", "centre", "rho")
    )
    if multipliers is None or mean is None or rho is None:
        return None
    return Iterate(multipliers, mean, rho, stored["estimate"])
