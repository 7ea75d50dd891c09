"""Which scenarios each subproblem holds, and which subproblems share a cut."""

import math
from dataclasses import dataclass

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.models.formulation.size import estimate_size
from windbid.models.problem import Problem
from windbid.runners.solvers.matrix import Program
from windbid.uncertainty.stages import Stage

# Larger subproblems take longer to solve again, and smaller ones cost more calls.
_COLUMNS_PER_SUBPROBLEM = 10_000
# Fewer cuts a round mean more rounds, and more cuts slow the master.
_FEWEST_GROUPS, _MOST_GROUPS = 10, 100


@dataclass(frozen=True, eq=False)
class Partition:
    """The master decides the *early* columns: the gate's, then those of each intraday node in turn."""

    bundles: list[Indices]
    """The tree's scenarios in each subproblem."""
    group: Indices
    """Each subproblem's group. A group's cuts are averaged into one."""
    probability: Floats
    """Of each group."""
    columns: list[Indices]
    """The early columns that each group depends on."""


def partition(problem: Problem, most_nodes: int | None = None, ranks: int = 1) -> Partition:
    """Subproblems of at most `most_nodes` delivery nodes, within one intraday node or of whole ones.

    The groups do not depend on the number of ranks, so neither do the cuts.
    """
    tree, size = problem.tree, estimate_size(problem)
    count, first = tree.node_count(Stage.DELIVERY), tree.first_scenarios(Stage.DELIVERY)
    parents = tree.node[Stage.INTRADAY][first]
    families = np.split(np.arange(count), np.flatnonzero(np.diff(parents)) + 1)
    if len(families) > _MOST_GROUPS:
        groups = [
            np.concatenate([families[k] for k in some])
            for some in np.array_split(np.arange(len(families)), _MOST_GROUPS)
        ]
    else:
        parts = math.ceil(_FEWEST_GROUPS / len(families))
        groups = [part for family in families for part in np.array_split(family, min(parts, len(family)))]
    fitting = math.ceil(_COLUMNS_PER_SUBPROBLEM / max(size.per_node[Stage.DELIVERY], 1))
    most_nodes = most_nodes or max(1, min(fitting, count // ranks))
    pieces = [np.array_split(nodes, math.ceil(len(nodes) / most_nodes)) for nodes in groups]
    ends = np.append(first, len(tree))
    gate, intraday = size.per_node[Stage.GATE], size.per_node[Stage.INTRADAY]
    return Partition(
        bundles=[np.arange(ends[nodes[0]], ends[nodes[-1] + 1]) for each in pieces for nodes in each],
        group=np.repeat(np.arange(len(groups)), [len(each) for each in pieces]),
        probability=np.array(
            [tree.probability[ends[nodes[0]] : ends[nodes[-1] + 1]].sum() for nodes in groups]
        ),
        columns=[early_numbers(gate, intraday, np.unique(parents[nodes])) for nodes in groups],
    )


def early_numbers(gate: int, intraday: int, nodes: Indices) -> Indices:
    """The early columns of the gate and of these intraday nodes, given how many each has."""
    return np.append(np.arange(gate), gate + nodes[:, None] * intraday + np.arange(intraday))


def early_columns(program: Program, intraday_nodes: int) -> Indices:
    """A program's own numbers for its early columns, in their order."""
    later = (program.stage_columns(Stage.INTRADAY, node) for node in range(intraday_nodes))
    return np.concatenate([program.stage_columns(Stage.GATE), *later])
