"""Bids made with less or more knowledge than the tree gives, and bids tried on days outside it."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from windbid.errors import InfeasibleError
from windbid.models.audit import audit, open_books
from windbid.models.formulation import build
from windbid.models.ledger import Decisions, Taken
from windbid.models.loading import load_case, prepare
from windbid.models.markets.curves import cleared_mw
from windbid.models.problem import Problem
from windbid.runners.highs import LiveProgram
from windbid.runners.outlook import Outlook, certain_tree
from windbid.runners.program import compile_program, no_garbage_collection
from windbid.runners.solution import Solution, SolveOptions
from windbid.runners.solve import solve_problem
from windbid.runners.stopping import Deadline
from windbid.uncertainty.factor import Floats, Stage
from windbid.uncertainty.tree import Subtree, Tree

# One day's models are small, and their gaps would add to every difference that is reported.
_DAY_GAP = 1e-6
_QUANTITY = {"day_ahead.offer": "quantity", "day_ahead.points": None}


def changed(problem: Problem, overrides: Mapping[str, object]) -> Problem:
    return prepare(load_case(problem.case, overrides), problem.tree.factors)


def mean_value_bids(problem: Problem, options: SolveOptions) -> Solution:
    """The best gate decisions if every series took its mean, run as well as can be in the tree.

    One price a period gives one volume, so the offer is a plain quantity.
    """
    plain = changed(problem, _QUANTITY)
    means = {name: problem.paths(name).mean(problem.tree.probability) for name in problem.tree.factor_of}
    exact = SolveOptions(
        "ef", gap=_DAY_GAP, time_limit_seconds=options.time_limit_seconds, solver=options.solver
    )
    plan = solve_problem(replace(plain, tree=certain_tree(problem.tree, means)), exact)
    # A decision rule is recourse, though it is chosen at the gate.
    taken = {
        name: each.values
        for name, each in plan.decisions.items()
        if each.stage == Stage.GATE and not name.startswith("reserve.rule_")
    }
    return solve_problem(replace(plain, taken=taken), replace(exact, gap=options.gap))


def profits_with_foresight(problem: Problem, scenarios: list[int], gap: float) -> list[tuple[float, float]]:
    """For each scenario known at the gate: the audited profit, and a bound on it.

    Limits that depend on the whole tree stay as they are, so that knowing more can only help.
    """
    truly = {"reserve.expectation": "scenarios"} if problem.case.follows_decision_rule else {}
    neutral, profits = changed(problem, {"risk.weight": 0.0, **truly}), []
    for scenario in scenarios:
        path = np.array([scenario])
        decisions, bound = _best(neutral, neutral.tree.subtree(path), gap)
        books = open_books(
            neutral, {name: Taken(Stage.GATE, x.values) for name, x in decisions.items()}, path
        )
        profit = float(sum(cash.sum() for cash in books.cash.values()))
        profits.append((profit, max(profit, bound)))
    return profits


def standing_decisions(solution: Solution) -> Decisions:
    """Its decisions with their CVaR threshold, so that later stages weigh risk as the gate did."""
    problem, profit = solution.problem, solution.settlement.profit
    order = np.argsort(profit)
    reached = np.cumsum(problem.tree.probability[order]) >= 1 - problem.case.risk.confidence - 1e-12
    return {**solution.decisions, "risk.threshold": Taken(Stage.GATE, profit[order[reached][:1]][None, :])}


def profits_on_days(
    problem: Problem, gates: list[Decisions], days: list[dict[str, Floats]]
) -> list[list[float]]:
    """For each day, the profit of each gate's decisions; NaN if they cannot be met."""
    plain = changed(problem, _QUANTITY)
    offers = [plain if "day_ahead.sold_mw" in gate else problem for gate in gates]
    return [[profit_on_day(*pair, day) for pair in zip(offers, gates, strict=True)] for day in days]


def profit_on_day(problem: Problem, gate: Decisions, day: Mapping[str, Floats]) -> float:
    """Run the gate's decisions through a new day, knowing at each stage what the model itself assumes.

    Unlike the rolling stage, delivery sees the whole day and contracts stay as agreed, so any difference from
    the expected profit is due to the scenarios alone.
    """
    real = replace(problem, tree=certain_tree(problem.tree, day), gate=problem, intraday_closed=True)
    taken = {name: each.values for name, each in gate.items() if each.stage == Stage.GATE}
    prices = real.paths(problem.case.day_ahead.price).table[0]
    taken["day_ahead.sold_mw"] = cleared_mw(problem, gate, prices)[None, :]
    for option in problem.case.option:
        taken[f"{option.label}.exercised"] = taken[f"{option.label}.signed"]
    for contract in problem.case.flexible_contract:
        taken[f"{contract.label}.delivered_mw"] = taken[f"{contract.label}.agreed_mw"]
    outlook = Outlook(problem, day)
    try:
        if any(each.stage == Stage.INTRADAY for each in gate.values()):
            early = _intraday(problem, outlook.tree(0, 0), taken)
            taken |= {name: each.values for name, each in early.items() if each.stage == Stage.INTRADAY}
        late, _ = _best(replace(real, tree=outlook.tree(problem.calendar.periods, 0), taken=taken))
    except InfeasibleError:
        return math.nan
    taken = {name: each.values[:1] for name, each in late.items()} | taken
    made = {name: Taken(Stage.GATE, values) for name, values in taken.items()}
    return audit(replace(real, taken=taken), made).expected_profit


def _intraday(problem: Problem, tree: Tree, taken: dict[str, Floats]) -> dict[str, Taken]:
    """A battery's plan widens `limit_share`, so the gate's own rules apply if a plan can back the sale."""
    case = problem.case
    if case.intraday and case.intraday.limit_share and any(b.dispatch == "scheduled" for b in case.battery):
        with suppress(InfeasibleError):
            return _best(replace(changed(problem, _QUANTITY), tree=tree, taken=taken))[0]
    return _best(replace(problem, tree=tree, taken=taken, gate=problem))[0]


def _best(
    problem: Problem, subtree: Subtree | None = None, gap: float = _DAY_GAP
) -> tuple[dict[str, Taken], float]:
    with no_garbage_collection():
        program = compile_program(build(problem, subtree))
    answer = LiveProgram(program, Deadline()).solve(gap)
    if answer.x is None:
        raise InfeasibleError("no decisions meet the limits on this day")
    return program.decisions(answer.x), program.profit(answer.bound)
