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
from windbid.models.risk import conditional_value_at_risk
from windbid.runners.solution import Solution, SolveOptions
from windbid.runners.solve import solve_problem
from windbid.runners.valuation.operated_profit import on_own_scenarios
from windbid.runners.valuation.shapley import CoalitionValue

# Each player doubles the number of solves.
USUAL_PLAYERS = 8
MOST_PLAYERS = 12


def value_of(solution: Solution, most_days: int | None) -> CoalitionValue:
    """With at most that many scenarios run period by period; for None, the model's own figures."""
    model = CoalitionValue.of(solution)
    if most_days is None:
        return model
    operated, profits = on_own_scenarios(solution, most_days)
    if operated.unmet:
        reason = (
            f"run period by period, the bids cannot be met in {operated.unmet} of {operated.days} scenarios"
        )
        return CoalitionValue("infeasible", reason=reason, foresight_objective=model.objective)
    case, probability = solution.problem.case, solution.problem.tree.probability
    change, cvar = operated.profit - model.expected_profit, model.cvar
    if profits is not None:
        change += case.risk_terms(profits, probability) - case.risk_terms(
            solution.settlement.profit, probability
        )
        cvar = conditional_value_at_risk(profits, probability, case.risk.confidence)
    objective, bound = model.objective + change, model.bound + change
    return replace(
        model,
        objective=objective,
        bound=bound,
        expected_profit=operated.profit,
        cvar=cvar,
        error=operated.error,
    )


def solve_or_explain(problem: Problem, options: SolveOptions, most_days: int | None = None) -> CoalitionValue:
    """Its value, or the reason why it has none."""
    try:
        return value_of(solve_problem(problem, options), most_days)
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
    problem: Problem, labels: list[str], freed: bool, options: SolveOptions, most_days: int | None = None
) -> CoalitionValue:
    """On the portfolio's own scenarios: made anew, they could be cut and reduced differently."""
    try:
        alone = prepare(coalition_case(problem.case, labels, freed), problem.tree.factors)
        return solve_or_explain(alone, replace(options, checkpoint=None), most_days)
    except InputError as error:
        return CoalitionValue("invalid", reason="; ".join(map(str, error.faults)))


def shared_limits(case: Case) -> list[str]:
    """Limits that each asset alone has to itself, so that together may earn less than their sum."""
    return [limit for part in case.parts() for limit in part.shared_limits()]
