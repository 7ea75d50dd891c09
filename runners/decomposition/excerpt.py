"""A problem cut down to some of its scenarios, so that a rank need not hold the others.

Their models depend on facts of the whole tree, such as peak demand and a curve's prices. The excerpt carries
those that `Problem.once` has kept. A part may also read the tree directly, so an excerpt is used only once it
has been shown to give the same model and the same audit as the whole problem.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.models.audit import settle
from windbid.models.formulation.model import Formulation, build
from windbid.models.ledger import Decisions, DecisionValues
from windbid.models.problem import Problem
from windbid.models.values import Paths
from windbid.runners.solvers.matrix import compile_program
from windbid.uncertainty.stages import Stage
from windbid.uncertainty.tree import Tree

# Found once, and not for each of a thousand ranks.
_EXTREMES: WeakKeyDictionary[Paths, Floats] = WeakKeyDictionary()


def excerpt(problem: Problem, scenarios: Indices) -> Problem:
    """These scenarios, in rising order, keep their probabilities and are numbered from 0."""
    smaller = copy.copy(problem)
    facts = {
        name: _cut(fact, scenarios)
        for name, fact in problem._facts.items()
        if not isinstance(fact, Formulation)
    }
    vars(smaller).update(tree=problem.tree.excerpt(scenarios), _facts=facts)
    return smaller


def decisions_under(tree: Tree, scenarios: Indices, decisions: Decisions) -> Decisions:
    """The decisions at these scenarios' nodes, numbered as their excerpt numbers them."""
    nodes = tree.subtree(scenarios).tree_nodes
    return {
        name: each if each.stage == Stage.GATE else replace(each, values=each.values[nodes[each.stage]])
        for name, each in decisions.items()
    }


def _cut(fact: Any, scenarios: Indices) -> Any:
    if type(fact) in (tuple, list):
        return type(fact)(_cut(each, scenarios) for each in fact)
    if not isinstance(fact, Paths):
        return fact
    used, row = np.unique(fact.row[scenarios], return_inverse=True)
    if len(used) == len(fact.table):
        return Paths(fact.table, row, fact.stage)
    # Two rows that no scenario has keep each period's extremes as they are in the whole tree.
    return Paths(np.vstack([fact.table[used], _extremes(fact)]), row, fact.stage)


def _extremes(paths: Paths) -> Floats:
    if paths not in _EXTREMES:
        _EXTREMES[paths] = np.stack([paths.table.min(axis=0), paths.table.max(axis=0)])
    return _EXTREMES[paths]


def excerpts_agree(problem: Problem, bundle: Indices) -> bool:
    """Whether an excerpt of this bundle has the model and the audit that it has in the whole problem."""
    whole = list(_fingerprint(problem, bundle))
    try:
        alone = list(_fingerprint(excerpt(problem, bundle), np.arange(len(bundle))))
    except Exception:  # A part that indexes the whole tree may fail in any way.
        return False
    return len(whole) == len(alone) and all(
        np.shape(one) == np.shape(other)
        and (one == other if isinstance(one, str) else np.allclose(one, other, 1e-10, 1e-10, equal_nan=True))
        for one, other in zip(whole, alone, strict=True)
    )


def _fingerprint(problem: Problem, scenarios: Indices) -> Iterator[Any]:
    """The model's arrays, and what the audit makes of arbitrary decisions."""
    program = compile_program(build(problem, problem.tree.subtree(scenarios)))
    yield from (
        program.matrix.data,
        program.matrix.indices,
        program.cost,
        program.offset,
        program.money_scale,
    )
    yield from (program.lower, program.upper, program.row_lower, program.row_upper)
    x = np.clip(np.random.default_rng(0).normal(0, 10, len(program.cost)), program.lower, program.upper)
    decisions = {
        name: each
        if each.stage == Stage.GATE
        else DecisionValues(
            each.stage,
            np.broadcast_to(each.values[0], (problem.tree.node_count(each.stage), each.values.shape[1])),
        )
        for name, each in program.decisions(x).items()
    }
    ledger = settle(problem, decisions, scenarios, check=False)
    yield from (
        *ledger.cash.values(),
        *ledger.schedule,
        *ledger.schedule.values(),
        *ledger.violations,
        ledger.missed_weight,
    )
