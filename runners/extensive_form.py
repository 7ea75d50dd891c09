"""Solve the whole tree as one model."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from windbid.errors import NoSolutionError
from windbid.models.audit import audit, confirm
from windbid.models.formulation.model import build
from windbid.models.problem import Problem
from windbid.runners.first_bids import first_bids
from windbid.runners.solution import DEFAULT_GAP, Solution, describe_progress
from windbid.runners.solvers.answer import final_bound
from windbid.runners.solvers.choice import solve_program, takes_interior_point
from windbid.runners.solvers.infeasibility import explain_infeasible
from windbid.runners.solvers.matrix import compile_program
from windbid.runners.solvers.settings import SolverSettings
from windbid.runners.stopping import Deadline

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 2.0
# Under a time limit, HiGHS gets simple bids to start from on a model this large.
_SLOW_COLUMNS = 20_000
_GRACE_SECONDS, _GRACE_SECONDS_A_COLUMN = 3.0, 2e-5


def solve_extensive_form(
    problem: Problem,
    gap: float = DEFAULT_GAP["ef"],
    deadline: Deadline | None = None,
    solver: str = "highs",
    solver_options: Mapping[str, Any] | None = None,
) -> Solution:
    """Audited decisions within `gap` of a proven bound, or the best there are when the deadline passes.

    Raises InfeasibleError, naming the limits in conflict, or NoSolutionError if not even simple bids are
    found.
    """
    deadline, settings = deadline or Deadline(), SolverSettings.of(solver_options or {})
    program = compile_program(build(problem))
    rows, columns = program.matrix.shape
    is_interior = solver == "highs" and takes_interior_point(program, settings)
    algorithm = "an interior-point method" if is_interior else "HiGHS" if solver == "highs" else solver
    log.info("extensive form: %s columns and %s rows, by %s", f"{columns:,}", f"{rows:,}", algorithm)
    trace: list[tuple[float, float, float]] = []
    next_line_seconds = deadline.elapsed_seconds + _SECONDS_BETWEEN_LINES

    def watch(cost: float, bound: float, step: str) -> None:
        nonlocal next_line_seconds
        if (seconds := deadline.elapsed_seconds) > next_line_seconds:
            next_line_seconds = seconds + max(_SECONDS_BETWEEN_LINES, min(seconds / 10, 30))
            trace.append((seconds, program.profit(cost), program.profit(bound)))
            log.info("%s  %s", describe_progress(*trace[-1]), step)

    start = None
    if columns > _SLOW_COLUMNS and not is_interior and math.isfinite(deadline.limit_seconds):
        start = first_bids(problem, program, deadline)
    if solver == "highs":
        answer = solve_program(program, gap, deadline, settings, watch, start)
    else:
        from windbid.runners.solvers.pyomo_solver import solve_elsewhere

        answer = solve_elsewhere(program, solver, gap, deadline, solver_options or {})
    if answer.status == "stopped" and answer.x is None:
        if start is None or start.x is None:
            log.info("stopped without bids: making simple ones")
            start = first_bids(problem, program, Deadline(_GRACE_SECONDS + columns * _GRACE_SECONDS_A_COLUMN))
        answer = replace(start, bound=answer.bound)
    if answer.status == "infeasible":
        raise explain_infeasible(problem, program)
    if answer.x is None:
        raise no_solution(deadline)
    decisions = program.decisions(answer.x)
    settlement = audit(problem, decisions)
    bound = program.profit(answer.bound)
    confirm(problem, settlement, program.profit(answer.cost), bound)
    bound, reached = final_bound(settlement.objective, bound, program.money_scale, gap)
    trace.append((deadline.elapsed_seconds, settlement.objective, bound))
    log.info(describe_progress(*trace[-1]))
    status = "optimal" if reached else deadline.status
    return Solution(
        problem,
        decisions,
        settlement,
        bound,
        status,
        "ef",
        gap,
        deadline.elapsed_seconds,
        1,
        solver,
        tuple(trace),
    )


def no_solution(deadline: Deadline) -> NoSolutionError:
    cause = {
        "interrupted": "the run was interrupted",
        "time_limit": f"the time limit of {deadline.limit_seconds:g} s ran out",
        "stalled": "the solver gave up",
    }
    return NoSolutionError(
        f"{cause[deadline.status]} before any feasible solution was found; there are no bids"
    )
