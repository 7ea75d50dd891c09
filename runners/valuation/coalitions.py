"""Solve assets alone and in groups."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from windbid.errors import Fault, InfeasibleError, InputError, NoSolutionError, suggestion
from windbid.models.case.loading import load_case, prepare
from windbid.models.case.schema import Case
from windbid.models.part import Asset
from windbid.models.problem import Problem
from windbid.runners.solution import SolveOptions
from windbid.runners.solve import solve_problem
from windbid.runners.valuation.shapley import CoalitionValue

# Each player doubles the number of solves.
USUAL_PLAYERS = 8
MOST_PLAYERS = 12


def solve_or_explain(problem: Problem, options: SolveOptions) -> CoalitionValue:
    try:
        return CoalitionValue.of(solve_problem(problem, options))
    except InfeasibleError as error:
        return CoalitionValue("infeasible", reason=" ".join(str(error).replace("\n  ", "; ").split()))
    except NoSolutionError as error:
        return CoalitionValue("no_solution", reason=str(error))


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
    kept = [asset for asset in case.assets() if asset.label in labels]
    fewer = case.with_tables(
        lambda part: None if isinstance(part, Asset) and part not in kept else part.among(kept)
    )
    changes: dict[str, Any] = {}
    if freed and is_freed(kept):
        changes = {"balancing": None} | ({"intraday.limit_share": None} if case.intraday else {})
    return load_case(fewer, changes, folder=case.folder)


def is_freed(assets: Sequence[Asset]) -> bool:
    return len({asset.KIND for asset in assets}) == 1 and assets[0].ONLY_SHIFTS


def solve_coalition(
    problem: Problem, labels: list[str], freed: bool, options: SolveOptions
) -> CoalitionValue:
    """On the portfolio's own scenarios: made anew, they could be cut and reduced differently."""
    try:
        alone = prepare(coalition_case(problem.case, labels, freed), problem.tree.factors)
        return solve_or_explain(alone, replace(options, checkpoint=None))
    except InputError as error:
        return CoalitionValue("invalid", reason="; ".join(map(str, error.faults)))


def shared_limits(case: Case) -> list[str]:
    """Limits that each asset alone has to itself, so that together may earn less than their sum."""
    return [limit for part in case.parts() for limit in part.shared_limits()]
