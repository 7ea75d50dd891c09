"""The scenario tree: the product of the factors, and which scenarios look alike at each stage."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.errors import Fault, InputError
from windbid.uncertainty.factor import Factor
from windbid.uncertainty.stages import Stage

MAX_SCENARIOS = 1_000_000


class Tree:
    """Scenarios in depth-first order, so that those under one node are neighbours."""

    def __init__(self, factors: Iterable[Factor]) -> None:
        """Parents must come before their children."""
        self.factors = tuple(sorted(factors, key=lambda factor: factor.stage))
        _refuse_huge(self.factors)
        self.outcome: dict[str, Indices] = {}
        """For each factor, its outcome in every scenario."""
        self.probability: Floats = np.ones(1)
        self.node: dict[Stage, Indices] = {}
        """For each stage, the node that every scenario passes through."""
        for stage in Stage:
            for factor in self.factors:
                if factor.stage == stage:
                    self._branch(factor)
            self.node[stage] = np.arange(len(self))

    def _branch(self, factor: Factor) -> None:
        if factor.given is None or factor.parent is None:
            path = np.repeat(np.arange(len(self)), len(factor))
            outcome = np.tile(np.arange(len(factor)), len(self))
        else:
            parents = self.outcome[factor.given]
            children = np.bincount(factor.parent)
            path = np.repeat(np.arange(len(self)), children[parents])
            sibling = np.arange(len(path)) - np.searchsorted(path, path)
            first_child = np.cumsum(children) - children
            outcome = np.argsort(factor.parent, kind="stable")[first_child[parents[path]] + sibling]
        self.outcome = {name: old[path] for name, old in self.outcome.items()} | {factor.name: outcome}
        self.node = {stage: nodes[path] for stage, nodes in self.node.items()}
        self.probability = self.probability[path] * factor.probability[outcome]

    def __len__(self) -> int:
        return len(self.probability)

    def node_count(self, stage: Stage) -> int:
        return int(self.node[stage][-1]) + 1

    def node_probability(self, stage: Stage) -> Floats:
        return np.bincount(self.node[stage], self.probability).astype(float)

    def first_scenarios(self, stage: Stage) -> Indices:
        """One scenario under each node, to read what that node knows."""
        return np.searchsorted(self.node[stage], np.arange(self.node_count(stage)))

    def node_labels(self, stage: Stage) -> list[str]:
        """Each node's history, such as `p1/w3`."""
        first = self.first_scenarios(stage)
        known = [
            np.array(factor.labels)[self.outcome[factor.name][first]]
            for factor in self.factors
            if factor.stage <= stage
        ]
        return ["/".join(labels) for labels in zip(*known, strict=True)] or ["all"]

    @cached_property
    def factor_of(self) -> dict[str, Factor]:
        """The factor that holds each series."""
        return {name: factor for factor in self.factors for name in factor.series}

    def subtree(self, scenarios: Indices | None = None) -> "Subtree":
        return Subtree(self, np.arange(len(self)) if scenarios is None else scenarios)

    def excerpt(self, scenarios: Indices) -> "Tree":
        """A tree of only these scenarios, in rising order.

        They keep their probabilities, whose sum is below 1.
        """
        smaller, factors = copy.copy(self), []
        smaller.outcome, smaller.probability = {}, self.probability[scenarios]
        smaller.node = self.subtree(scenarios).node
        kept: dict[str, Indices] = {}
        for factor in self.factors:
            used, smaller.outcome[factor.name] = np.unique(
                self.outcome[factor.name][scenarios], return_inverse=True
            )
            kept[factor.name] = used
            parent = (
                None
                if factor.parent is None
                else np.searchsorted(kept[factor.given or ""], factor.parent[used])
            )
            series = {name: values[used] for name, values in factor.series.items()}
            labels = tuple(factor.labels[k] for k in used.tolist())
            factors.append(
                replace(
                    factor, labels=labels, probability=factor.probability[used], series=series, parent=parent
                )
            )
        smaller.factors = tuple(factors)
        vars(smaller).pop("factor_of", None)
        return smaller

    def under(self, stage: Stage, nodes: Indices) -> "Subtree":
        """The scenarios under these nodes.

        Those of a node are neighbours, so the rest are never looked at.
        """
        starts, ends = (
            np.searchsorted(self.node[stage], np.unique(nodes), side) for side in ("left", "right")
        )
        counts = ends - starts
        return Subtree(self, np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum()))


class Subtree:
    """Some of a tree's scenarios: all for the extensive form, a few for a bundle, or one."""

    def __init__(self, tree: Tree, scenarios: Indices) -> None:
        self.scenarios = scenarios
        self.weight = float(tree.probability[scenarios].sum())
        """The subtree's probability in the whole tree."""
        self.probability: Floats = tree.probability[scenarios] / self.weight
        self.tree_nodes: dict[Stage, Indices] = {}
        """For each stage, the whole tree's numbers of the nodes that are here."""
        self.first: dict[Stage, Indices] = {}
        """For each stage, the position of one scenario under each node."""
        self.node: dict[Stage, Indices] = {}
        """For each stage, every scenario's node, counted within the subtree."""
        for stage in Stage:
            self.tree_nodes[stage], self.first[stage], self.node[stage] = np.unique(
                tree.node[stage][scenarios], return_index=True, return_inverse=True
            )

    def __len__(self) -> int:
        return len(self.scenarios)

    def ancestors(self, stage: Stage, earlier: Stage) -> Indices:
        """For each node of `stage`, the node of the `earlier` stage above it."""
        return self.node[earlier][self.first[stage]]


def count_scenarios(factors: tuple[Factor, ...]) -> float:
    """The size of the tree, without building it."""
    leaves = {factor.name: np.ones(len(factor)) for factor in factors}
    total = 1.0
    for factor in reversed(factors):
        if factor.given is None or factor.parent is None:
            total *= leaves[factor.name].sum()
        else:
            leaves[factor.given] *= np.bincount(factor.parent, leaves[factor.name])
    return total


def _refuse_huge(factors: tuple[Factor, ...]) -> None:
    scenarios = count_scenarios(factors)
    if scenarios > MAX_SCENARIOS:
        sizes = ", ".join(f"{factor.name} {len(factor):,}" for factor in factors)
        raise InputError(
            Fault(
                "uncertainty",
                f"the factors' outcomes ({sizes}) make {scenarios:,.0f} scenarios, and the limit is "
                f"{MAX_SCENARIOS:,}; lower `keep`, or put series that move together into one factor",
            )
        )
