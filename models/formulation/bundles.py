"""A tree split into bundles of scenarios, and the nodes at which the bundles share decisions."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.models.formulation.size import estimate_size
from windbid.models.problem import Problem
from windbid.uncertainty.stages import Stage
from windbid.uncertainty.tree import Tree

# Simplex time grows faster than a model, and agreement slows as bundles multiply; this balances the two.
COLUMNS_PER_BUNDLE = 5000
# An interior point's time hardly grows faster than the model, so there bundles are few and agree at once.
COLUMNS_PER_INTERIOR_BUNDLE = 300_000


class Node(NamedTuple):
    name: str
    probability: float
    """Given its parent."""
    stages: tuple[Stage, ...]
    """Whose decisions it holds: several where the tree does not branch between them."""


@dataclass(frozen=True, eq=False)
class Layout:
    tree: Tree
    members: list[Indices]
    """The tree's scenarios in each of mpi-sppy's, in depth-first order."""
    levels: list[tuple[Stage, ...]]
    """The stages whose decisions are shared, grouped by depth."""

    def __len__(self) -> int:
        return len(self.members)

    @cached_property
    def probability(self) -> Floats:
        return np.array([self.tree.probability[scenarios].sum() for scenarios in self.members])

    @cached_property
    def member_of_scenario(self) -> Indices:
        owner = np.empty(len(self.tree), dtype=np.intp)
        for member, scenarios in enumerate(self.members):
            owner[scenarios] = member
        return owner

    @property
    def shared_stages(self) -> list[Stage]:
        return [stage for level in self.levels for stage in level]

    @cached_property
    def _paths(self) -> list[list[str]]:
        """Each member's node names, down to its own leaf."""
        paths = [["ROOT"] for _ in self.members]
        firsts = [scenarios[0] for scenarios in self.members]
        depths = [self.tree.node[stages[0]][firsts].tolist() for stages in self.levels[1:]]
        for nodes in (*depths, range(len(self))):
            children: dict[str, dict[int, int]] = {}
            for path, node in zip(paths, nodes, strict=True):
                siblings = children.setdefault(path[-1], {})
                path.append(f"{path[-1]}_{siblings.setdefault(node, len(siblings))}")
        return paths

    @cached_property
    def _mass(self) -> dict[str, float]:
        mass: dict[str, float] = {}
        for path, probability in zip(self._paths, self.probability.tolist(), strict=True):
            for name in path:
                mass[name] = mass.get(name, 0.0) + probability
        return mass

    def nodes(self, member: int) -> list[Node]:
        path = self._paths[member]
        return [
            Node(name, self._mass[name] / self._mass[parent], stages)
            for parent, name, stages in zip(["ROOT", *path], path, self.levels, strict=False)
        ]

    @property
    def node_names(self) -> list[str] | None:
        """mpi-sppy's `all_nodenames`, which is None for two stages."""
        return list(self._mass) if len(self.levels) > 1 else None

    @property
    def branching_factors(self) -> list[int] | None:
        """None unless the nodes at each depth have equally many children."""
        factors: list[int] = []
        for depth in range(len(self.levels)):
            pairs = {(path[depth], path[depth + 1]) for path in self._paths}
            counts = set(np.unique([parent for parent, _ in pairs], return_counts=True)[1].tolist())
            if len(counts) > 1:
                return None
            factors += counts
        return factors


def layout_of(problem: Problem, members: list[Indices]) -> Layout:
    """A stage is a level if it decides anything and some node of it lies in several members."""
    tree, per_node = problem.tree, estimate_size(problem).per_node
    levels = [[Stage.GATE]]
    for stage in (Stage.INTRADAY, Stage.DELIVERY):
        if not per_node[stage]:
            continue
        if tree.node_count(stage) == tree.node_count(levels[-1][0]):
            levels[-1].append(stage)
        elif sum(len(np.unique(tree.node[stage][each])) for each in members) > tree.node_count(stage):
            levels.append([stage])
    return Layout(tree, members, [tuple(stages) for stages in levels])


def scenario_layout(problem: Problem) -> Layout:
    return layout_of(problem, list(np.arange(len(problem.tree))[:, None]))


def bundle_layout(
    problem: Problem, most_nodes: int | None = None, ranks: int = 1, columns: int = COLUMNS_PER_BUNDLE
) -> Layout:
    """Bundles of about `most_nodes` delivery nodes; by default, a size that is fast on that many ranks.

    A bundle holds whole intraday nodes, or else part of one.
    """
    tree, size = problem.tree, estimate_size(problem)
    count = tree.node_count(Stage.DELIVERY)
    if most_nodes is None:
        wanted = max(2, ranks, math.ceil(size.columns / columns))
    else:
        wanted = math.ceil(count / most_nodes)
    parents = tree.node[Stage.INTRADAY][tree.first_scenarios(Stage.DELIVERY)]
    strata = parents
    if not size.per_node[Stage.INTRADAY]:
        parents = np.zeros_like(parents)
    families = np.split(np.arange(count), np.flatnonzero(np.diff(parents)) + 1)
    largest = max(map(len, families))
    if len(families) >= wanted and largest <= (most_nodes or 2 * count / wanted):
        groups = [
            np.concatenate([families[i] for i in part]) for part in stratified_split(len(families), wanted)
        ]
    else:
        nodes = most_nodes or count / wanted
        groups = [
            family[part]
            for family in families
            for part in stratified_split(len(family), math.ceil(len(family) / nodes - 1e-9), strata[family])
        ]
    return layout_of(problem, [tree.under(Stage.DELIVERY, group).scenarios for group in groups])


def stratified_split(items: int, parts: int, strata: Indices | None = None) -> list[Indices]:
    """Split the numbers below `items` at random, so that each part gets its share of every stratum.

    Every bundle is then a fair sample of the tree, and the bundles start out nearly agreeing.
    """
    order = np.random.default_rng(0).permutation(items)
    if strata is not None:
        order = order[np.argsort(strata[order], kind="stable")]
    return [np.sort(order[part::parts]) for part in range(min(parts, items))]
