"""Progressive hedging from start to end, on a team of any size."""

import logging
from dataclasses import replace

from windbid.models.audit import confirm
from windbid.models.formulation.bundles import (
    COLUMNS_PER_BUNDLE,
    COLUMNS_PER_INTERIOR_BUNDLE,
    Layout,
    bundle_layout,
    layout_of,
)
from windbid.models.formulation.size import estimate_size
from windbid.models.problem import Problem
from windbid.runners.extensive_form import no_solution, solve_extensive_form
from windbid.runners.hedging.checkpoint import Checkpoint, open_checkpoint
from windbid.runners.hedging.distributed import Bundles, Stopped
from windbid.runners.hedging.mpisppy_ph import usable_ranks
from windbid.runners.hedging.search import Search
from windbid.runners.mpi.ranks import Ranks
from windbid.runners.solution import Solution, SolveOptions
from windbid.runners.solvers.choice import suits_interior_point
from windbid.runners.solvers.highs import use_one_thread
from windbid.runners.solvers.settings import SolverSettings
from windbid.runners.stopping import Deadline

log = logging.getLogger(__name__)


def solve_by_hedging(problem: Problem, options: SolveOptions, deadline: Deadline, team: Ranks) -> Solution:
    """Collective: every rank gets the solution, or the same error."""
    gap = options.gap_for("ph")
    saved = team.leader(lambda: open_checkpoint(options.checkpoint, problem, resume=options.resume))
    layout = team.leader(
        lambda: layout_of(problem, saved.members) if saved else _choose_layout(problem, options, team.size)
    )
    if len(layout) == 1:
        log.info("progressive hedging: there is one bundle, so nothing to hedge")
        solution = team.leader(
            lambda: solve_extensive_form(problem, gap, deadline, solver_options=options.solver_options)
        )
        return replace(solution, method="ph", ranks=team.size)
    working = usable_ranks(len(layout), team.size)
    log.info(
        "progressive hedging: %d bundles sharing %s decisions, on %s",
        len(layout),
        " and ".join(stage.name.lower() for stage in layout.shared_stages),
        "one process" if team.size == 1 else f"{team.size} ranks",
    )
    if working < team.size:
        log.info("%d of the ranks are idle; a smaller --bundle-size may use them", team.size - working)
    if team.size > 1:
        use_one_thread()
    workers = team.first(working)

    def work() -> Solution | None:
        if workers is None:
            return None
        with workers.aborting():
            return _search(problem, layout, saved, options, deadline, workers)

    found = team.each(work)[0]
    assert found is not None
    return replace(found, problem=problem, ranks=team.size)


def _choose_layout(problem: Problem, options: SolveOptions, ranks: int) -> Layout:
    size = estimate_size(problem)
    is_interior = suits_interior_point(size.stored_cells, size.periods, size.rows, has_squares=False)
    is_interior &= SolverSettings.of(options.solver_options).algorithm != "simplex"
    return bundle_layout(
        problem,
        options.bundle_size,
        ranks,
        COLUMNS_PER_INTERIOR_BUNDLE if is_interior else COLUMNS_PER_BUNDLE,
    )


def _search(
    problem: Problem,
    layout: Layout,
    saved: Checkpoint | None,
    options: SolveOptions,
    deadline: Deadline,
    team: Ranks,
) -> Solution | None:
    """The solution, on rank 0."""
    search = None
    try:
        search = Search(Bundles(problem, layout, team, deadline, options), options, options.gap_for("ph"))
        search.run(saved)
    except Stopped:
        pass
    deadline.interrupted = any(team.each(lambda: deadline.interrupted))
    found: list[Solution] = []
    team.leader(lambda: found.append(_conclude(problem, search, options, deadline)))
    return found[0] if found else None


def _conclude(problem: Problem, search: Search | None, options: SolveOptions, deadline: Deadline) -> Solution:
    if search is None or search.incumbent.best is None:
        if not deadline.passed:
            raise no_solution(deadline)
        simple = solve_extensive_form(problem, options.gap_for("ph"), deadline)
        bound = simple.bound if search is None else max(simple.objective, min(simple.bound, search.bound))
        return replace(simple, method="ph", bound=bound)
    decisions, settlement = search.incumbent.best
    confirm(search.problem, settlement, settlement.objective, search.bound)
    if not search.reached and search.options.checkpoint is not None:
        log.info("--resume goes on from %s", search.options.checkpoint)
    return Solution(
        search.problem,
        decisions,
        settlement,
        bound=max(search.bound, settlement.objective),
        status="optimal" if search.reached else deadline.status,
        method="ph",
        target_gap=search.gap,
        seconds=deadline.elapsed_seconds,
        trace=tuple(search.trace),
    )
