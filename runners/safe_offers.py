"""Bids that can be delivered: a curve with storage behind it must prove itself on fresh prices.

A curve is fitted to a few price scenarios, and each period clears by itself. At other prices it can sell
energy that was never bought. The safer offer gives each store one schedule, and keeps the farms' steps.
"""

from dataclasses import replace

import numpy as np

from windbid.errors import InfeasibleError, NoSolutionError
from windbid.models.problem import Problem
from windbid.runners.mpi.ranks import Ranks
from windbid.runners.solution import Solution, SolveOptions
from windbid.runners.solve import solve_problem
from windbid.runners.stopping import Deadline


def find_bids(
    problem: Problem, options: SolveOptions, deadline: Deadline | None = None, ranks: Ranks | None = None
) -> Solution:
    """The best bids or, where a store's curve does not pay on fresh prices, safer ones with a note.

    On several ranks, rank 0 calls this within `Ranks.led`.
    """
    deadline, ranks = deadline or Deadline(options.time_limit_seconds), ranks or Ranks()
    curve = solve_problem(problem, options, deadline, ranks)
    if not _needs_trial(problem):
        return curve
    if curve.status != "optimal":
        return _noting(
            curve, f"{problem.market.label}: the curve was not tried on fresh prices, for lack of time"
        )
    # Most solves need no trial, and so need not import the dispatch.
    from windbid.runners.curve_trial import verdict, with_safer_offer

    is_kept, note = verdict(curve)
    if is_kept:
        return _noting(curve, note)
    # The checkpoint belongs to the curve's model, with which a resumed run begins.
    afresh = replace(options, resume=False, checkpoint=None)
    try:
        safer = solve_problem(with_safer_offer(problem), afresh, deadline, ranks)
    except (InfeasibleError, NoSolutionError):
        return _noting(
            curve, f"{problem.market.label}: the curve may not be deliverable, and no safer offer was found"
        )
    return _noting(safer, note)


def _noting(solution: Solution, note: str) -> Solution:
    return replace(solution, problem=replace(solution.problem, notes=(*solution.problem.notes, note)))


def _needs_trial(problem: Problem) -> bool:
    if problem.reserve_auction:
        return False
    market = problem.market
    if (
        getattr(market, "offer", "") != "curve"
        or market.points is not None
        or not isinstance(market.price, str)
    ):
        return False
    stores = filter(None, (asset.storage(problem) for asset in problem.case.assets()))
    can_move = any(store.highest_mwh.any() and store.discharge_mw.any() for store in stores)
    prices = problem.tree.factor_of[market.price]
    return can_move and prices.generated and bool(np.ptp(prices.series[market.price], axis=0).any())
