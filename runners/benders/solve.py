"""Benders's method from start to end, on any number of ranks."""

import ctypes
import logging
import math
import sys
from contextlib import suppress

from windbid.models.formulation.model import build
from windbid.models.formulation.size import estimate_size
from windbid.runners.benders.partition import Partition, partition
from windbid.runners.benders.recourse import Assignment, Recourse
from windbid.runners.benders.search import Search
from windbid.runners.decomposition.checkpoint import SolveCheckpoint
from windbid.runners.decomposition.findings import Findings
from windbid.runners.decomposition.portion import Infeasible, Portions
from windbid.runners.mpi.ranks import Ranks
from windbid.runners.solvers.choice import fits_one_model
from windbid.runners.solvers.highs import use_one_thread
from windbid.runners.solvers.infeasibility import explain_infeasible
from windbid.runners.solvers.matrix import compile_program
from windbid.runners.solvers.settings import SolverSettings
from windbid.runners.stopping import Deadline
from windbid.uncertainty.stages import Stage

log = logging.getLogger(__name__)

# Most cases take under 60. One that needs more is solved sooner whole, if it is small enough for that.
_MOST_ROUNDS = 100


def solve_by_benders(findings: Findings, ranks: Ranks, saved: SolveCheckpoint | None = None) -> None:
    """Improve the findings until they reach their gap. Rank 0 calls this, and enlists the others.

    A gap that cuts cannot close is handed to the whole model, if that is small enough.
    """
    problem, options, size = findings.problem, findings.options, estimate_size(findings.problem)
    if not size.per_node[Stage.GATE] + size.per_node[Stage.INTRADAY]:
        log.info("nothing is decided before delivery, so the case is handed to the extensive form")
        findings.solve_whole_model()
        return
    split = partition(problem, options.bundle_size, ranks.size)
    portions = Portions(problem, split.bundles, ranks.size)
    log.info("Benders's method: %d subproblems, %s", len(split.bundles), portions.description)
    widths, nodes = (
        (size.per_node[Stage.GATE], size.per_node[Stage.INTRADAY]),
        problem.tree.node[Stage.INTRADAY],
    )
    highs = dict(SolverSettings.of(options.solver_options).highs)
    most_rounds = _MOST_ROUNDS if fits_one_model(size) else math.inf

    def assignment(rank: int) -> Assignment:
        return Assignment.of(portions[rank], split, nodes, widths, highs)

    def lead(enlisted: Ranks, own: Assignment, deadline: Deadline) -> None:
        recourse = _recourse(enlisted, own, deadline, findings)
        with recourse.commanding():
            Search(findings, recourse, split, highs, most_rounds).run(saved)

    try:
        ranks.enlist(portions.count, lead, _follow, assignment, findings.deadline)
    except Infeasible:
        raise _explained(findings, split) from None
    _give_back_memory()
    if findings.reached or findings.deadline.passed:
        return
    if fits_one_model(size):
        log.info("the gap is closing too slowly, so the case is handed to the extensive form")
        findings.solve_whole_model()
    else:
        log.warning("the gap will not close, and the model is too large to solve whole; widen --gap")


def _give_back_memory() -> None:
    """glibc keeps what the subproblems have freed, so writing the result would come on top of that."""
    if sys.platform == "linux":
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)


def _recourse(ranks: Ranks, own: Assignment, deadline: Deadline, findings: Findings | None) -> Recourse:
    if ranks.size > 1:
        use_one_thread()
    return Recourse(own, ranks, deadline, findings)


def _follow(ranks: Ranks, own: Assignment, deadline: Deadline) -> None:
    _recourse(ranks, own, deadline, None).obey()


def _explained(findings: Findings, split: Partition) -> Exception:
    """It looks for the limits to blame in single scenarios, then in the whole model or a part of it."""
    problem = findings.problem
    scenarios = None if fits_one_model(estimate_size(problem)) else split.bundles[0]
    return explain_infeasible(problem, compile_program(build(problem, problem.tree.subtree(scenarios))))
