"""Choose a method and solve."""

import logging

from windbid.errors import Fault, InputError
from windbid.models.formulation.size import LARGE_MODEL_COLUMNS, ModelSize, estimate_size
from windbid.models.problem import Problem
from windbid.runners.exclusive import solve_group
from windbid.runners.extensive_form import solve_extensive_form
from windbid.runners.hedging.launch import solve_on_ranks
from windbid.runners.least_misses import solve_with_least_misses
from windbid.runners.mpi.ranks import Ranks
from windbid.runners.solution import Solution, SolveOptions
from windbid.runners.solvers.choice import suits_interior_point
from windbid.runners.solvers.option_checks import option_faults
from windbid.runners.solvers.settings import SolverSettings
from windbid.runners.stopping import Deadline

log = logging.getLogger(__name__)


# The largest day of benchmarks/trader.py has 1.4 million, and takes 1.5 GB. This keeps one model near 3 GB.
_MOST_INTERIOR_COLUMNS = 2_500_000


def choose_method(size: ModelSize, options: SolveOptions) -> tuple[str, str]:
    """The method that `auto` stands for, and why."""
    if options.solver != "highs":
        return "ef", f"only the extensive form runs on {options.solver}"
    if options.resume:
        return "ph", "only progressive hedging resumes"
    most, algorithm = LARGE_MODEL_COLUMNS, "the simplex method"
    if suits_interior_point(
        size.stored_cells, size.periods, size.rows, size.has_squares and not size.gate_binaries
    ):
        most, algorithm = _MOST_INTERIOR_COLUMNS, "an interior-point method"
    if size.columns > most:
        return (
            "ph",
            f"{size.columns:,} columns are above {most:,}, where bundles beat {algorithm} on one model",
        )
    return "ef", f"{size.columns:,} columns are below {most:,}, where {algorithm} on one model is faster"


def solve_problem(
    problem: Problem, options: SolveOptions, deadline: Deadline | None = None, team: Ranks | None = None
) -> Solution:
    """With a team, this is collective."""
    clock, ranks = deadline or Deadline(options.time_limit_seconds), team or Ranks()
    return solve_with_least_misses(problem, lambda each: _solve(each, options, clock, ranks), clock)


def _solve(problem: Problem, options: SolveOptions, deadline: Deadline, team: Ranks) -> Solution:
    if team.size > 1 and options.ranks not in (None, team.size):
        message = (
            f"is {options.ranks}, but {team.size} ranks are running already; leave it out under a launcher"
        )
        team.refuse(InputError(Fault("ranks", message)))
    if options.solver == "highs" and (
        faults := list(option_faults(SolverSettings.of(options.solver_options)))
    ):
        team.refuse(InputError(*faults))
    if problem.market.offer == "exclusive":
        if options.method == "ph" or options.resume:
            team.refuse(
                InputError(Fault("method", "an exclusive group is not solved by hedging; leave it out"))
            )
        settings = options.solver, options.solver_options

        def solve(step: Problem) -> Solution:
            # Its last step is quick, and without it there would be no bids.
            is_last = f"{step.market.label}.profile_mw" in step.state.taken
            return solve_extensive_form(
                step,
                options.gap_for("ef"),
                Deadline() if is_last and deadline.passed else deadline,
                *settings,
            )

        return team.leader(lambda: solve_group(problem, solve, deadline))
    method = options.method
    if method == "auto":
        method, reason = team.leader(lambda: choose_method(estimate_size(problem), options))
        log.info("method %s: %s", method, reason)
    if method == "ef":
        if (ranks := options.ranks or team.size) > 1:
            log.info("the extensive form uses one process; --method ph would use all %d ranks", ranks)
        return team.leader(
            lambda: solve_extensive_form(
                problem, options.gap_for("ef"), deadline, options.solver, options.solver_options
            )
        )
    if team.size == 1 and (options.ranks or 1) > 1:
        return solve_on_ranks(problem, options, deadline)
    # Only hedging needs Pyomo, which takes longer to import than most solves.
    from windbid.runners.hedging.solve import solve_by_hedging

    return solve_by_hedging(problem, options, deadline, team)
