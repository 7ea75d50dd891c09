"""Assets alone and in every group, and the Shapley split of what they earn together."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from windbid.errors import Fault, InfeasibleError, InputError, NoSolutionError, suggestion
from windbid.models.case import Case
from windbid.models.loading import load_case, prepare
from windbid.models.problem import Problem
from windbid.runners.solution import Solution, SolveOptions
from windbid.uncertainty.factor import Floats

# Each player doubles the number of solves.
USUAL_PLAYERS = 8
MOST_PLAYERS = 12
FREED_KINDS = ("battery", "flexible_load")


@dataclass(frozen=True)
class Worth:
    """What one solve is worth: between `objective` and `bound`, or NaN with a `reason`."""

    status: str
    objective: float = math.nan
    bound: float = math.nan
    expected_profit: float = math.nan
    cvar: float = math.nan
    reason: str = ""

    @classmethod
    def of(cls, solution: Solution) -> Self:
        books = solution.settlement
        return cls(solution.status, solution.objective, solution.bound, books.expected_profit, books.cvar)


def solve_or_explain(problem: Problem, options: SolveOptions) -> Worth:
    from windbid.runners.solve import solve_problem

    try:
        return Worth.of(solve_problem(problem, options))
    except InfeasibleError as error:
        return Worth("infeasible", reason=" ".join(str(error).replace("\n  ", "; ").split()))
    except NoSolutionError as error:
        return Worth("no_solution", reason=str(error))


def choose_players(case: Case, players: str, shapley: bool) -> dict[str, list[str]]:
    """Each player's name and its assets' labels: single assets, or all of one kind."""
    choices = ("auto", "assets", "kinds")
    if players not in choices:
        raise InputError(Fault("players", f"is `{players}`; {suggestion(players, choices)}"))
    assets = case.assets()
    by_kind = players == "kinds" or (players == "auto" and shapley and len(assets) > USUAL_PLAYERS)
    chosen = defaultdict(list)
    for asset in assets:
        chosen[asset.KIND if by_kind else asset.label].append(asset.label)
    if shapley and len(chosen) > MOST_PLAYERS:
        message = (
            f"a Shapley split of {len(chosen)} assets takes {2 ** len(chosen) - 1:,} solves; the limit is "
            f"{MOST_PLAYERS} players, so use --players kinds, or --no-shapley"
        )
        raise InputError(Fault("players", message))
    return dict(chosen)


def coalition_case(case: Case, labels: list[str], freed: bool = False) -> Case:
    """The same markets with only these assets.

    With `freed`, batteries or flexible loads on their own have no intraday share limit and no imbalance.
    """
    kept: dict[str, Any] = {asset.KIND: [] for asset in case.assets()}
    for asset in case.assets():
        if asset.label in labels:
            kept[asset.KIND].append(asset.model_dump(exclude_unset=True, exclude_none=True, warnings=False))
    kinds = [kind for kind, tables in kept.items() if tables]
    if "wind" not in kinds:
        kept["reserve"] = None
    if freed and len(kinds) == 1 and kinds[0] in FREED_KINDS:
        kept |= {"balancing": None} | ({"intraday.limit_share": None} if case.intraday else {})
    return load_case(case, kept)


def solve_coalition(problem: Problem, labels: list[str], freed: bool, options: SolveOptions) -> Worth:
    """On the portfolio's own scenarios: made anew, they could be cut and reduced differently."""
    try:
        alone = prepare(coalition_case(problem.case, labels, freed), problem.tree.factors)
    except InputError as error:
        return Worth("invalid", reason="; ".join(map(str, error.faults)))
    return solve_or_explain(alone, replace(options, checkpoint=None))


def shapley_weights(count: int) -> Floats:
    """Players × coalitions, numbered by their members' bits: a share is this times the coalitions' values."""
    member = (np.arange(2**count) >> np.arange(count)[:, None]) & 1
    others = member.sum(axis=0) - member
    chance = np.array([1 / (count * math.comb(count - 1, size)) for size in range(count)])
    weights: Floats = chance[others] * (2 * member - 1)
    return weights


def shapley_split(worths: Mapping[int, Worth], count: int) -> dict[str, Floats]:
    """Each player's share, and the range that the solver's gaps leave it. NaN if a coalition has no value."""
    every = [worths.get(members, Worth("skipped")) for members in range(1, 2**count)]
    weights = shapley_weights(count)[:, 1:]
    least, most, profit = np.array([(w.objective, w.bound, w.expected_profit) for w in every]).T
    return {
        "shapley": weights @ least,
        "shapley_low": (weights * np.where(weights > 0, least, most)).sum(axis=1),
        "shapley_high": (weights * np.where(weights > 0, most, least)).sum(axis=1),
        "shapley_expected_profit": weights @ profit,
    }


def shared_limits(case: Case) -> list[str]:
    """Limits that each asset alone has to itself, so that together may earn less than their sum."""
    limits = {
        "day_ahead.min_mw": case.day_ahead.min_mw,
        "day_ahead.max_mw": case.day_ahead.max_mw,
        "intraday.limit_mw": case.intraday and case.intraday.limit_mw,
        "balancing.deliberate_limit_mw": case.balancing and case.balancing.deliberate_limit_mw,
        "the network": case.network,
    }
    return [name for name, limit in limits.items() if limit]
