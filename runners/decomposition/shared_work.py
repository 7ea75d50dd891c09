"""Work on a finished solution that the ranks can share, such as the rows of its largest table."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from windbid.errors import WindbidError
from windbid.models.ledger import Decisions
from windbid.models.problem import Problem
from windbid.runners.decomposition.excerpt import decisions_under
from windbid.runners.decomposition.portion import Portions
from windbid.runners.mpi.ranks import Ranks
from windbid.runners.solution import Solution
from windbid.runners.stopping import Deadline
from windbid.uncertainty.stages import Stage

log = logging.getLogger(__name__)

Made = TypeVar("Made")

# Few, since `Portions` builds the first and the last bundle to check the excerpts.
_NODES_A_BUNDLE = 10


def shared_among_ranks(
    solution: Solution, ranks: Ranks, work: Callable[[Problem, Decisions], Made]
) -> list[Made]:
    """On rank 0, within `led`: what each rank makes of an excerpt and its decisions, in the tree's order.

    It is empty if the tree is too small to share out, cannot be cut, or a rank fails.
    """
    problem, tree = solution.problem, solution.problem.tree
    if ranks.size == 1:
        return []
    first = tree.first_scenarios(Stage.DELIVERY)
    step = int(np.clip(len(first) // ranks.size, 1, _NODES_A_BUNDLE))
    portions = Portions(problem, np.split(np.arange(len(tree)), first[step::step]), ranks.size)
    if not portions.sends_excerpts:
        return []
    made: list[Made] = []

    def own(rank: int) -> Any:
        portion = portions[rank]
        return work, portion.problem, decisions_under(tree, portion.in_whole_tree, solution.decisions)

    def lead(enlisted: Ranks, job: Any, _: Deadline) -> None:
        made.extend(_gathered(enlisted, job))

    try:
        ranks.enlist(portions.count, lead, _follow, own, Deadline())
    except WindbidError as error:
        log.warning("rank 0 goes on alone, since %s", error)
    return made


def _gathered(ranks: Ranks, job: Any) -> list[Any]:
    work, problem, decisions = job
    return ranks.gather(ranks.local(lambda: work(problem, decisions)))


def _follow(ranks: Ranks, job: Any, _: Deadline) -> None:
    _gathered(ranks, job)
