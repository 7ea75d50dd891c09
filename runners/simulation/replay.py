"""Gate decisions run through days that the tree does not hold."""

import math
from collections.abc import Mapping

from windbid.arrays import Floats
from windbid.errors import InfeasibleError
from windbid.models.case.loading import load_case, prepare
from windbid.models.formulation.model import build
from windbid.models.ledger import Decisions, DecisionValues
from windbid.models.problem import Problem
from windbid.runners.simulation.actuals import measured_series
from windbid.runners.simulation.simulator import Simulator
from windbid.runners.solvers.choice import solve_program
from windbid.runners.solvers.matrix import compile_program
from windbid.uncertainty.tree import Subtree


def profits_on_days(
    problem: Problem, gates: list[Decisions], days: list[dict[str, Floats]], foresight: bool = True
) -> list[list[float]]:
    """For each day, the profit of each gate's decisions; NaN if they cannot be met."""
    return [[profit_on_day(problem, gate, day, foresight) for gate in gates] for day in days]


def profit_on_day(
    problem: Problem, gate: Decisions, day: Mapping[str, Floats], foresight: bool = True
) -> float:
    """What the gate's decisions earn on a new day, with contracts as agreed; NaN if they cannot be met.

    With `foresight` delivery sees the whole day, as the model assumes. Otherwise it goes period by period.
    """
    simulator = Simulator(day, knows_imbalance_price=False, state=problem.state)
    simulator.clear(problem, gate, late=None if foresight else measured_series(problem.case))
    simulator.keep_agreements()
    try:
        return simulator.finish(at_once=foresight).settlement.expected_profit
    except InfeasibleError:
        return math.nan


# One day's models are small, and their gaps would add to every difference that is reported.
DAY_GAP = 1e-6


AS_QUANTITY = {"day_ahead.offer": "quantity", "day_ahead.points": None}


def exact_keys(problem: Problem) -> dict[str, object]:
    """The overrides that turn every part's approximate objective into its true one."""
    approximations = filter(None, (part.approximation() for part in problem.case.parts()))
    return {key: value for _, exact in approximations for key, value in exact.items()}


def changed(problem: Problem, overrides: Mapping[str, object]) -> Problem:
    return prepare(load_case(problem.case, overrides), problem.tree.factors)


def best_decisions(
    problem: Problem, subtree: Subtree | None = None, gap: float = DAY_GAP
) -> tuple[dict[str, DecisionValues], float]:
    program = compile_program(build(problem, subtree))
    answer = solve_program(program, gap)
    if answer.x is None:
        raise InfeasibleError("no decisions meet the limits on this day")
    return program.decisions(answer.x), program.profit(answer.bound)
