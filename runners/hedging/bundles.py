"""This rank's bundles, and the sums over all ranks' bundles that hedging needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.models.formulation.bundles import Layout, Node
from windbid.models.formulation.size import estimate_size
from windbid.models.problem import Problem
from windbid.runners.decomposition.portion import Infeasible
from windbid.runners.hedging.bundle_model import BundleModel
from windbid.runners.mpi.ranks import Ranks
from windbid.runners.stopping import Deadline, Stopped

Made = TypeVar("Made")
ByNode = list[Floats]
"""Shared decisions in scaled units: for each level of the tree, its nodes × their variables."""


@dataclass(frozen=True, eq=False)
class Outline:
    """Where one rank's bundles lie in the whole tree, which that rank need not hold."""

    members: Sequence[int]
    probability: Floats
    nodes: list[list[Node]]
    node_numbers: Indices
    """The bundles × the levels."""
    shapes: list[tuple[int, int]]
    """For each level, how many nodes it has, and how many variables each of them shares."""
    bundle_count: int
    node_names: list[str] | None

    @classmethod
    def of(cls, problem: Problem, layout: Layout, members: Sequence[int]) -> "Outline":
        tree, per_node = problem.tree, estimate_size(problem).per_node
        first = [layout.members[member][0] for member in members]
        return cls(
            members,
            layout.probability[list(members)],
            [layout.nodes(member) for member in members],
            np.column_stack([tree.node[stages[0]][first] for stages in layout.levels]),
            [
                (tree.node_count(stages[0]), sum(map(per_node.__getitem__, stages)))
                for stages in layout.levels
            ],
            len(layout),
            layout.node_names,
        )


class Bundles:
    """Every method is collective.

    Arrays are this rank's bundles × their shared variables, in scaled units.
    """

    def __init__(
        self, models: Sequence[BundleModel], outline: Outline, ranks: Ranks, deadline: Deadline
    ) -> None:
        self.models, self.outline, self.ranks, self.deadline = models, outline, ranks, deadline
        self.local = [model.subproblem for model in models]
        self.program = models[0].program
        """Any bundle's, for what all have in common."""
        self.root_width = outline.shapes[0][1]

    def map(self, work: Callable[[int], Made]) -> list[Made]:
        """What the work makes of each of this rank's bundles, by position.

        Raises Stopped after the deadline.
        """

        def on_one(i: int) -> Made:
            made = work(i)
            self.models[i].rest()
            return made

        count = len(self.models)
        made = self.ranks.local(lambda: [on_one(i) for i in range(count) if not self.deadline.passed])
        if self.ranks.any(self.deadline.passed):
            raise Stopped
        return made

    def expected(self, values: Sequence[float] | Floats) -> Floats:
        """The mean over all bundles of one number or array a bundle."""
        return self.ranks.sum(np.tensordot(self.outline.probability, values, 1))

    def by_node(self, values: Floats) -> ByNode:
        """The mean of each variable over the bundles that share its node."""
        outline, means = self.outline, []
        parts = np.split(values, np.cumsum([width for _, width in outline.shapes])[:-1], axis=1)
        for (count, width), nodes, part in zip(outline.shapes, outline.node_numbers.T, parts, strict=True):
            sums = np.zeros((count, width + 1))
            np.add.at(sums, nodes, outline.probability[:, None] * np.column_stack([part, np.ones(len(part))]))
            sums = self.ranks.sum(sums)
            means.append(sums[:, :-1] / sums[:, -1:])
        return means

    def by_bundle(self, decisions: ByNode) -> Floats:
        numbers = self.outline.node_numbers.T
        return np.hstack([level[nodes] for level, nodes in zip(decisions, numbers, strict=True)])

    def mean(self, values: Floats) -> Floats:
        return self.by_bundle(self.by_node(values))

    def shared_values(self) -> Floats:
        """Of each bundle's last hedged solution."""
        return np.array([bundle.x[bundle.shared] for bundle in self.local])

    def hold(self, root_values: Floats) -> None:
        """Hold the root's decisions at these values in later iterations, and free those that are NaN."""
        for model in self.models:
            model.held[: self.root_width] = root_values

    def bound(self, multipliers: Floats, integer_gap: float | None = None) -> float:
        """A proven lower bound on the cost: any multipliers whose mean is zero at each node give one."""
        multipliers = self._within_cvar_slopes(multipliers - self.mean(multipliers))

        def term(i: int) -> float:
            self.models[i].release()
            if (answer := self.local[i].cheapest(multipliers[i], integer_gap)).status == "infeasible":
                raise Infeasible(self.outline.members[i])
            return answer.bound

        return float(self.expected(self.map(term)))

    def _within_cvar_slopes(self, multipliers: Floats) -> Floats:
        """Clip the multipliers of CVaR's threshold to CVaR's own slopes, keeping their mean at zero.

        Beyond those slopes a bundle would move the threshold to its distant bound, and prove next to nothing.
        """
        if "risk.threshold" not in self.program.columns:
            return multipliers
        column, below = (
            self.program.columns["risk.threshold"].used[0],
            self.program.columns["risk.below"].used,
        )
        place = int(np.flatnonzero(self.local[0].shared == column)[0])
        weight = -self.program.cost[column]
        limits = (weight - self.program.cost[below].sum(), weight)
        own = np.stack([multipliers[:, place], self.outline.probability])
        quoted, probability = np.hstack(self.ranks.each(lambda: own))
        low, high = quoted.min() - limits[1], quoted.max() - limits[0]
        for _ in range(100):
            shift = (low + high) / 2
            low, high = (shift, high) if probability @ np.clip(quoted - shift, *limits) > 0 else (low, shift)
        multipliers[:, place] = np.clip(multipliers[:, place] - shift, *limits)
        return multipliers
