"""Choose a method and solve."""

import logging
from collections.abc import Callable
from dataclasses import replace

from windbid.errors import Fault, InputError
from windbid.models.formulation.separability import why_inseparable
from windbid.models.formulation.size import ModelSize, estimate_size
from windbid.models.problem import Problem
from windbid.runners.decomposition.checkpoint import SolveCheckpoint, open_checkpoint, saved_method
from windbid.runners.decomposition.findings import Findings
from windbid.runners.exclusive import solve_group
from windbid.runners.extensive_form import solve_extensive_form
from windbid.runners.least_misses import solve_with_least_misses
from windbid.runners.mpi.launch import solve_on_ranks
from windbid.runners.mpi.ranks import Ranks
from windbid.runners.reserve_offers import with_priced_steps
from windbid.runners.solution import Solution, SolveOptions
from windbid.runners.solvers.choice import fits_one_model, most_columns, suits_size
from windbid.runners.solvers.option_checks import option_faults
from windbid.runners.solvers.settings import SolverSettings
from windbid.runners.stopping import Deadline

log = logging.getLogger(__name__)


def solve_problem(
    problem: Problem, options: SolveOptions, deadline: Deadline | None = None, ranks: Ranks | None = None
) -> Solution:
    """Audited decisions and a proven bound, by the options' method.

    With several `ranks`, either all call this, or rank 0 alone within `Ranks.led`.
    """
    clock, job = deadline or Deadline(options.time_limit_seconds), ranks or Ranks()

    def solve() -> Solution:
        solution = solve_with_least_misses(problem, lambda each: _solve(each, options, clock, job), clock)
        return with_priced_steps(solution, clock) if problem.reserve_auction else solution

    return job.led(solve)


def choose_method(size: ModelSize, options: SolveOptions) -> tuple[str, str]:
    """The method that `auto` stands for, and why."""
    if options.solver != "highs":
        return "ef", f"only the extensive form runs on {options.solver}"
    if options.ph_extensions:
        return "ph", "it has extensions"
    columns, most = f"{size.columns:,} columns", f"{most_columns(size):,}"
    algorithm = "an interior-point method" if suits_size(size) else "the simplex method"
    if fits_one_model(size):
        return "ef", f"{columns} are below {most}, where {algorithm} on one model is faster"
    method = "ph" if suits_size(size) else "benders"
    return method, f"{columns} are above {most}, where splitting beats {algorithm} on one model"


def _solve(problem: Problem, options: SolveOptions, deadline: Deadline, ranks: Ranks) -> Solution:
    _check(options, ranks)
    if problem.market.offer == "exclusive":
        return _solve_group(problem, options, deadline)
    count = options.ranks or ranks.size
    method = _method(problem, options, count)
    if method == "ef":
        if count > 1:
            log.info("one process solves this model faster; --method benders would use all %d ranks", count)
        return solve_extensive_form(
            problem, options.gap_for("ef"), deadline, options.solver, options.solver_options
        )
    if count > ranks.size:
        return solve_on_ranks(_solve_split, problem, replace(options, method=method), deadline)
    return _solve_split(problem, replace(options, method=method), deadline, ranks)


def _check(options: SolveOptions, ranks: Ranks) -> None:
    if ranks.size > 1 and options.ranks not in (None, ranks.size):
        message = (
            f"is {options.ranks}, but {ranks.size} ranks are running already; leave it out under a launcher"
        )
        raise InputError(Fault("ranks", message))
    if options.solver == "highs" and (
        faults := list(option_faults(SolverSettings.of(options.solver_options)))
    ):
        raise InputError(*faults)


def _method(problem: Problem, options: SolveOptions, ranks: int) -> str:
    """The method that will run: the one asked for, unless that is `auto`, or it cannot take the case."""
    method, reason = options.method, ""
    if options.resume and method in ("auto", "ef") and (saved := saved_method(options.checkpoint)):
        if method == "ef" and saved == "ph":
            raise InputError(Fault("resume", "the checkpoint is one of method ph; leave out --method"))
        method, reason = saved, "it wrote the checkpoint"
    elif method == "auto":
        method, reason = choose_method(estimate_size(problem), options)
    elif method == "ef" and ranks > 1 and choose_method(estimate_size(problem), options)[0] == "benders":
        method, reason = "benders", f"it solves the extensive form on all {ranks} ranks"
    if method != "ef" and (obstacle := why_inseparable(problem)):
        if options.method == "ph" or options.ph_extensions:
            raise InputError(
                Fault("method", f"is ph, which cannot split this case: {obstacle}; use method ef")
            )
        if options.method == "benders":
            log.warning("the case is handed to the extensive form, since %s", obstacle)
        method, reason = "ef", obstacle
    if reason:
        log.info("method %s: %s", method, reason)
    if options.resume and method == "ef":
        log.warning("the extensive form keeps no checkpoint, so the run starts afresh")
    return method


def _solve_split(problem: Problem, options: SolveOptions, deadline: Deadline, ranks: Ranks) -> Solution:
    findings = Findings(problem, options, options.method, deadline)
    saved = open_checkpoint(options.checkpoint, problem, resume=options.resume)
    # Another method's checkpoint gives its bids and its bound, and no more.
    if saved is not None and not (saved.restore(findings) and saved.method == options.method):
        saved = None
    if findings.reached:
        return findings.solution(ranks.size)
    # The other ranks import the method now, beside rank 0, and not after it when their first job comes.
    ranks.enlist(ranks.size, _import_method, _import_method, lambda _: options.method, deadline)
    _splitting_method(options.method, ranks)(findings, ranks, saved)
    return findings.solution(ranks.size)


def _import_method(ranks: Ranks, method: str, deadline: Deadline) -> None:
    ranks.local(lambda: _splitting_method(method, ranks))


def _splitting_method(method: str, ranks: Ranks) -> Callable[[Findings, Ranks, SolveCheckpoint | None], None]:
    """Imported only now, since most solves need neither, and Pyomo takes longer to import than they run."""
    if method == "benders":
        from windbid.runners.benders.solve import solve_by_benders

        return solve_by_benders
    from windbid.runners.hedging.mpisppy_start import start_mpisppy

    start_mpisppy(needs_mpi=ranks.size > 1)
    from windbid.runners.hedging.solve import solve_by_hedging

    return solve_by_hedging


def _solve_group(problem: Problem, options: SolveOptions, deadline: Deadline) -> Solution:
    if options.method == "ph" or options.ph_extensions:
        key = "method" if options.method == "ph" else "ph_extension"
        raise InputError(Fault(key, "an exclusive group is not solved by hedging; leave it out"))
    if options.resume:
        raise InputError(Fault("resume", "an exclusive group keeps no checkpoint; leave it out"))
    if options.method == "benders":
        log.warning("the case is handed to the extensive form, which solves an exclusive group")

    def solve(step: Problem) -> Solution:
        # Its last step is quick, and without it there would be no bids.
        is_last = f"{step.market.label}.profile_mw" in step.state.taken
        clock = Deadline() if is_last and deadline.passed else deadline
        return solve_extensive_form(
            step, options.gap_for("ef"), clock, options.solver, options.solver_options
        )

    return solve_group(problem, solve, deadline)
