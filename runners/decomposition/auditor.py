"""The audit across ranks: each settles its own scenarios, and keeps their decisions until asked."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from windbid.arrays import Indices
from windbid.models.audit import keep_books, sum_up
from windbid.models.ledger import Decisions, DecisionValues
from windbid.runners.decomposition.excerpt import decisions_under
from windbid.runners.decomposition.findings import Findings
from windbid.runners.decomposition.portion import Portion
from windbid.runners.mpi.ranks import Ranks
from windbid.uncertainty.stages import Stage
from windbid.uncertainty.tree import Tree


class Auditor:
    """Every method is collective. Only rank 0 has `findings`."""

    def __init__(self, portion: Portion, ranks: Ranks, findings: Findings | None) -> None:
        self._portion, self._ranks, self._findings = portion, ranks, findings
        self._best: Decisions | None = None
        """This rank's part of the best decisions, until rank 0 has collected them."""

    def offer(self, by_bundle: Sequence[Decisions], claimed: float) -> None:
        """Audit the decisions of this rank's bundles. The solver says that all ranks' are worth `claimed`."""
        portion, ranks, findings = self._portion, self._ranks, self._findings
        own = _joined(portion.problem.tree, zip(portion.bundles, by_bundle, strict=True))
        kept = ranks.local(lambda: keep_books(portion.problem, own, portion.scenarios))
        renumbered = [
            replace(each, scenarios=portion.in_whole_tree[np.searchsorted(portion.scenarios, each.scenarios)])
            for each in kept
        ]
        books = [each for of_one_rank in ranks.gather(renumbered) for each in of_one_rank]
        if ranks.leader(lambda: findings and findings.keep(sum_up(findings.problem, books), claimed)):
            self._best = own

    def collect(self) -> None:
        """Bring the best decisions to rank 0."""
        if self._best is None:
            return
        portion = self._portion
        own = decisions_under(portion.problem.tree, portion.scenarios, self._best)
        parts, self._best = self._ranks.gather((portion.in_whole_tree, own)), None
        if self._findings is not None:
            self._findings.decisions = _joined(self._findings.problem.tree, parts)


def _joined(tree: Tree, parts: Iterable[tuple[Indices, Decisions]]) -> Decisions:
    """Decisions for the tree from those for some of its scenarios. Nodes that none of them has are NaN."""
    whole: dict[str, DecisionValues] = {}
    for scenarios, decisions in parts:
        nodes = tree.subtree(scenarios).tree_nodes
        for name, part in decisions.items():
            if part.stage == Stage.GATE:
                whole[name] = part
                continue
            if name not in whole:
                shape = (tree.node_count(part.stage), part.values.shape[1])
                whole[name] = DecisionValues(part.stage, np.full(shape, np.nan))
            whole[name].values[nodes[part.stage]] = part.values
    return whole
