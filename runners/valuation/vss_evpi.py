"""Bids made with less or more knowledge than the tree gives, and bids tried on days outside it."""

from dataclasses import replace

import numpy as np

from windbid.models.audit import settle
from windbid.models.ledger import Decisions, DecisionValues
from windbid.models.problem import Problem
from windbid.models.risk import value_at_risk
from windbid.runners.certainty import certain_tree, expected_values
from windbid.runners.simulation.replay import AS_QUANTITY, DAY_GAP, best_decisions, changed, exact_keys
from windbid.runners.solution import Solution, SolveOptions
from windbid.runners.solve import solve_problem
from windbid.uncertainty.stages import Stage


def mean_value_bids(problem: Problem, options: SolveOptions) -> Solution:
    """The best gate decisions if every series took its mean, run as well as can be in the tree.

    One price a period gives one volume, so the offer is a plain quantity.
    """
    plain = changed(problem, AS_QUANTITY)
    exact = SolveOptions(
        "ef",
        gap=DAY_GAP,
        time_limit_seconds=options.time_limit_seconds,
        solver=options.solver,
        solver_options=options.solver_options,
    )
    plan = solve_problem(replace(plain, tree=certain_tree(problem.tree, expected_values(problem))), exact)
    # A decision rule is recourse, though it is chosen at the gate.
    parts = problem.case.parts()
    taken = {
        name: each.values
        for name, each in plan.decisions.items()
        if each.stage == Stage.GATE and not any(part.is_recourse(name) for part in parts)
    }
    return solve_problem(plain.at(taken=taken), replace(exact, gap=options.gap))


def profits_with_foresight(problem: Problem, scenarios: list[int], gap: float) -> list[tuple[float, float]]:
    """For each scenario known at the gate: the audited profit, and a bound on it.

    Limits that depend on the whole tree stay as they are, so that knowing more can only help.
    """
    neutral, profits = changed(replace(problem, case=problem.case.risk_neutral()), exact_keys(problem)), []
    for scenario in scenarios:
        path = np.array([scenario])
        decisions, bound = best_decisions(neutral, neutral.tree.subtree(path), gap)
        books = settle(
            neutral, {name: DecisionValues(Stage.GATE, x.values) for name, x in decisions.items()}, path
        )
        profit = float(sum(cash.sum() for cash in books.cash.values()))
        profits.append((profit, max(profit, bound)))
    return profits


def standing_decisions(solution: Solution) -> Decisions:
    """Its decisions with their CVaR threshold, so that later stages weigh risk as the gate did."""
    problem, profit = solution.problem, solution.settlement.profit
    threshold = value_at_risk(profit, problem.tree.probability, problem.case.risk.confidence)
    return {**solution.decisions, "risk.threshold": DecisionValues(Stage.GATE, np.array([[threshold]]))}
