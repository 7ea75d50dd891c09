"""Bids for a day on which a soft limit may be out of reach, by any method of solving."""

import logging
from collections.abc import Callable
from dataclasses import replace

from windbid.errors import InfeasibleError, NoSolutionError
from windbid.models.problem import Problem
from windbid.runners.solution import Solution
from windbid.runners.stopping import Deadline

log = logging.getLogger(__name__)


def solve_with_least_misses(
    problem: Problem, solve: Callable[[Problem], Solution], deadline: Deadline
) -> Solution:
    """Keep every limit if that can be done, and otherwise miss the soft ones by as little as possible.

    The objective is money alone. The bound holds for all decisions that miss no more than these do.
    """
    if not problem.may_miss_limits or problem.penalty_offset is not None:
        return solve(problem)
    try:
        return replace(solve(replace(problem, is_strict=True)), problem=problem)
    except (InfeasibleError, NoSolutionError):
        log.info("no bids were found that keep every limit; looking for those that miss least")
    penalised = solve(replace(problem, penalty_offset=0.0))
    found = _in_money(problem, penalised)
    if penalised.gap <= found.target_gap < found.gap:
        # The solver took its relative gap from an objective that the penalty dwarfs. The offset cancels that.
        again = _in_money(problem, solve(replace(problem, penalty_offset=penalised.settlement.penalty)))
        found = min(again, found, key=lambda each: each.bound - each.objective)
        if found.status == "optimal" and found.gap > found.target_gap:
            found = replace(found, status=deadline.status)
    return found


def _in_money(problem: Problem, penalised: Solution) -> Solution:
    """No decisions have more money − penalty than the bound, so none with at most this penalty earn more."""
    back = penalised.settlement.penalty - (penalised.problem.penalty_offset or 0.0)
    return replace(
        penalised,
        problem=problem,
        settlement=replace(penalised.settlement, objective=penalised.objective + back),
        bound=penalised.bound + back,
        trace=tuple((seconds, best + back, bound + back) for seconds, best, bound in penalised.trace[-1:]),
    )
