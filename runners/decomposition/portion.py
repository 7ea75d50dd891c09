"""The part of a problem that one rank builds and audits."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.errors import WindbidError
from windbid.models.formulation.model import Formulation, build
from windbid.models.problem import Problem
from windbid.runners.decomposition.excerpt import excerpt, excerpts_agree
from windbid.uncertainty.stages import Stage

log = logging.getLogger(__name__)

# A smaller tree is sent whole, which costs less than checking an excerpt.
_FEWEST_NODES_TO_CUT = 500


class Infeasible(WindbidError):
    """A bundle has no solution. Its argument, if any, is that bundle's number, for rank 0 to explain."""


@dataclass(frozen=True, eq=False)
class Portion:
    problem: Problem
    """Its tree may hold no more than this rank's scenarios."""
    members: range
    """The numbers of its bundles among all."""
    bundles: list[Indices]
    """Each bundle's scenarios, as numbered in `problem`."""
    in_whole_tree: Indices
    """The whole tree's number for each of `scenarios`."""

    @cached_property
    def scenarios(self) -> Indices:
        return np.sort(np.concatenate(self.bundles))

    @cached_property
    def probability(self) -> Floats:
        """Of each bundle, in the whole tree."""
        return np.array([self.problem.tree.probability[each].sum() for each in self.bundles])

    def build(self, bundle: int) -> Formulation:
        """The model of the bundle at this position."""
        return build(self.problem, self.problem.tree.subtree(self.bundles[bundle]))


class Portions:
    """Deals bundles out to ranks in consecutive runs, as mpi-sppy does."""

    def __init__(self, problem: Problem, bundles: Sequence[Indices], ranks: int) -> None:
        self._problem, self._bundles = problem, bundles
        self.count = usable_ranks(len(bundles), ranks)
        """How many ranks get any."""
        self.description = "on one process" if ranks == 1 else f"on {ranks} ranks"
        if self.count < ranks:
            self.description += (
                f", of which {ranks - self.count} are idle; a smaller --bundle-size may use them"
            )
        self.sends_excerpts = (
            self.count > 1 and problem.tree.node_count(Stage.DELIVERY) >= _FEWEST_NODES_TO_CUT
        )
        """Whether a portion's tree holds only its own scenarios."""
        if self.sends_excerpts and not all(excerpts_agree(problem, bundles[k]) for k in (0, -1)):
            log.info(
                "the tree is not cut up for the ranks, since a part reads all of it outside `problem.once`"
            )
            self.sends_excerpts = False

    def __getitem__(self, rank: int) -> Portion:
        each = len(self._bundles) / self.count
        members = range(int(rank * each), int((rank + 1) * each))
        bundles = [self._bundles[member] for member in members]
        own = np.sort(np.concatenate(bundles))
        if not self.sends_excerpts:
            return Portion(self._problem, members, bundles, own)
        return Portion(
            excerpt(self._problem, own), members, [np.searchsorted(own, each) for each in bundles], own
        )


def usable_ranks(bundles: int, ranks: int) -> int:
    """Each rank needs a bundle, and for some counts mpi-sppy's split would round the last one away."""
    return next(n for n in range(min(ranks, bundles), 0, -1) if int(n * (bundles / n)) == bundles)
