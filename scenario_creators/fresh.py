"""Scenarios beyond a case's tree, for mpi-sppy's confidence intervals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from windbid.errors import Fault, InputError
from windbid.models.case.true_distribution import true_distribution
from windbid.models.formulation.model import Formulation, build
from windbid.models.formulation.size import estimate_size
from windbid.models.problem import Problem
from windbid.uncertainty.distribution import BRANCHING_STAGES, Nodes, Sample, most_branches, sample_of
from windbid.uncertainty.stages import Stage
from windbid.uncertainty.tree import Tree

_FEWEST_INNER_BRANCHES = 4
_NEGLIGIBLE = 1e-12


def fresh_sample(
    problem: Problem, levels: Sequence[tuple[Stage, ...]], known: Sample, keys: Sequence[Sequence[int]]
) -> Sample:
    """One scenario for mpi-sppy, whose nodes hold the decisions of `levels`. It begins with what is `known`.

    `keys` seed the steps from each level to the next, and the last one to the leaf. After a stage whose
    decisions mpi-sppy does not share, the scenario itself branches, so that they do not see the future.
    """
    distribution, deciding = true_distribution(problem), estimate_size(problem).per_node
    sample, shared = known, max(levels[-1])
    for stage in BRANCHING_STAGES[len(known) :]:
        is_inner = any(deciding[earlier] for earlier in Stage if shared < earlier < stage)
        branches = max(most_branches(problem.tree, stage), _FEWEST_INNER_BRANCHES) if is_inner else 1
        rng = np.random.default_rng([*keys[_step_of(stage, levels)], stage])
        sample = distribution.grown(sample, [branches], rng)
    return sample


def _step_of(stage: Stage, levels: Sequence[tuple[Stage, ...]]) -> int:
    """Which of mpi-sppy's branchings reveals the stage, from 0."""
    return sum(max(level) < stage for level in levels[1:])


def formulated(problem: Problem, sample: Sample) -> Formulation:
    """With the gate variables of the case's own tree, so that a solution of that tree fits.

    The sample joins that tree with next to no weight, which leaves the tree's means as they are.
    """
    m = problem.once("one_scenario", lambda: build(problem, problem.tree.subtree(np.array([0]))))
    for part in problem.case.parts():
        if any(map(part.is_recourse, m.decisions)):
            message = "a decision rule holds only between the knots of its own tree; use `windbid confidence`"
            raise InputError(Fault(part.label, message))
    own = problem.once("as_sample", lambda: sample_of(problem.tree))
    joined = [
        Nodes(
            np.append(old.parent, new.parent + (len(own[depth - 1]) if depth else 0)),
            np.append(old.probability, new.probability * (1.0 if depth else _NEGLIGIBLE)),
            {name: np.vstack([paths, new.series[name]]) for name, paths in old.series.items()},
        )
        for depth, (old, new) in enumerate(zip(own, sample, strict=True))
    ]
    wider = replace(problem, tree=Tree(true_distribution(problem).factors(tuple(joined))))
    wider.once(f"{problem.market.label}.grid", lambda: problem.market.grid(problem))
    return build(wider, wider.tree.subtree(np.arange(len(problem.tree), len(wider.tree))))
