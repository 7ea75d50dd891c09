"""Progressive hedging from start to end, on any number of ranks."""

import logging
from dataclasses import dataclass

import numpy as np

from windbid.models.formulation.bundles import (
    COLUMNS_PER_BUNDLE,
    COLUMNS_PER_INTERIOR_BUNDLE,
    Layout,
    bundle_layout,
    layout_of,
)
from windbid.models.formulation.model import build
from windbid.models.formulation.size import estimate_size
from windbid.models.problem import Problem
from windbid.runners.benders.solve import solve_by_benders
from windbid.runners.decomposition.auditor import Auditor
from windbid.runners.decomposition.checkpoint import SolveCheckpoint, save_checkpoint
from windbid.runners.decomposition.findings import Findings
from windbid.runners.decomposition.portion import Infeasible, Portion, Portions
from windbid.runners.hedging.bundle_model import BundleModel
from windbid.runners.hedging.bundles import Bundles, Outline
from windbid.runners.hedging.iterate import Iterate, pack_state, stored_bundles, stored_iterate
from windbid.runners.hedging.mpisppy_start import extension_class, start_mpisppy, without_timing_lines
from windbid.runners.hedging.rounding import Rounding, RoundingMaster
from windbid.runners.hedging.search import Search
from windbid.runners.mpi.ranks import Ranks
from windbid.runners.solution import SolveOptions
from windbid.runners.solvers.choice import fits_one_model, suits_interior_point
from windbid.runners.solvers.highs import use_one_thread
from windbid.runners.solvers.infeasibility import explain_infeasible
from windbid.runners.solvers.matrix import compile_program
from windbid.runners.solvers.settings import SolverSettings
from windbid.runners.stopping import Deadline

log = logging.getLogger(__name__)

# A rank with more than this frees each bundle's solver between solves, which costs a fifth more time.
_MOST_COLUMNS_AWAKE = 80_000


@dataclass(frozen=True, eq=False)
class _Assignment:
    """What one rank is sent."""

    portion: Portion
    outline: Outline
    options: SolveOptions
    is_crowded: bool
    is_last_resort: bool
    saved: Iterate | None
    iterations: int


def solve_by_hedging(findings: Findings, ranks: Ranks, saved: SolveCheckpoint | None = None) -> None:
    """Improve the findings until they reach their gap. Rank 0 calls this after `start_mpisppy`.

    Hedging proves no more than the Lagrangian bound, so Benders's method takes over a gap that stays open.
    """
    problem, options = findings.problem, findings.options
    for extension in options.ph_extensions:
        extension_class(extension)
    layout = (
        layout_of(problem, stored_bundles(saved.state))
        if saved
        else default_layout(
            problem, options.bundle_size, ranks.size, SolverSettings.of(options.solver_options)
        )
    )
    if len(layout) == 1:
        log.info("progressive hedging: there is one bundle, so nothing to hedge")
        findings.solve_whole_model()
        return
    portions = Portions(problem, layout.members, ranks.size)
    stages = " and ".join(stage.name.lower() for stage in layout.shared_stages)
    log.info(
        "progressive hedging: %d bundles sharing %s decisions, %s", len(layout), stages, portions.description
    )
    names = _shared_names(problem, layout)
    iterate = stored_iterate(saved.state, names) if saved else None
    is_crowded = estimate_size(problem).columns > _MOST_COLUMNS_AWAKE * portions.count
    is_last_resort = not fits_one_model(estimate_size(problem))

    def assignment(rank: int) -> _Assignment:
        portion = portions[rank]
        outline, own = Outline.of(problem, layout, portion.members), iterate and iterate.of(portion.members)
        return _Assignment(
            portion, outline, options, is_crowded, is_last_resort, own, saved.iterations if saved else 0
        )

    def lead(enlisted: Ranks, own: _Assignment, deadline: Deadline) -> None:
        _hedge(enlisted, own, deadline, _Leader(findings, layout, names))

    try:
        ranks.enlist(portions.count, lead, _hedge, assignment, findings.deadline)
    except Infeasible as error:
        scenarios = layout.members[error.args[0]]
        program = compile_program(build(problem, problem.tree.subtree(scenarios)))
        raise explain_infeasible(problem, program, scenarios) from None
    if not (findings.reached or findings.deadline.passed):
        log.info("hedging has stalled, so Benders's method goes on")
        solve_by_benders(findings, ranks)


def default_layout(problem: Problem, bundle_size: int | None, ranks: int, settings: SolverSettings) -> Layout:
    """Bundles of that many delivery nodes, or else of a size that suits their algorithm and the ranks."""
    size = estimate_size(problem)
    is_interior = suits_interior_point(size.stored_cells, size.periods, size.rows, has_squares=False)
    columns = (
        COLUMNS_PER_INTERIOR_BUNDLE if is_interior and settings.algorithm != "simplex" else COLUMNS_PER_BUNDLE
    )
    return bundle_layout(problem, bundle_size, ranks, columns)


def _shared_names(problem: Problem, layout: Layout) -> list[str]:
    program = compile_program(build(problem, problem.tree.subtree(np.array([0]))))
    return [name for stage in layout.shared_stages for name in program.stage_names(stage)]


@dataclass(frozen=True, eq=False)
class _Leader:
    """What only rank 0 has."""

    findings: Findings
    layout: Layout
    names: list[str]


def _hedge(ranks: Ranks, own: _Assignment, deadline: Deadline, leader: _Leader | None = None) -> None:
    mpisppy = ranks.local(lambda: start_mpisppy(needs_mpi=ranks.size > 1))
    from windbid.runners.hedging.loop import run_ph

    if ranks.size > 1:
        use_one_thread()
    options, findings = own.options, leader.findings if leader else None
    gap, settings = options.gap_for("ph"), SolverSettings.of(options.solver_options)
    extensions = ranks.local(lambda: [extension_class(each) for each in options.ph_extensions])

    def make(i: int) -> BundleModel:
        nodes, probability = own.outline.nodes[i], float(own.outline.probability[i])
        bundle = BundleModel(own.portion.build(i), nodes, probability, deadline, settings, gap)
        bundle.is_crowded = own.is_crowded
        bundle.rest()
        return bundle

    def save(by_rank: list[Iterate], iterations: int) -> None:
        assert leader is not None
        save_checkpoint(leader.findings, "ph", iterations, pack_state(by_rank, leader.layout, leader.names))

    models = ranks.local(lambda: [make(i) for i in range(len(own.portion.bundles)) if not deadline.passed])
    if ranks.any(deadline.passed):
        deadline.interrupted = ranks.any(deadline.interrupted)
        return
    bundles = Bundles(models, own.outline, ranks, deadline)
    master = ranks.local(
        lambda: RoundingMaster(leader.findings.problem, leader.layout, deadline) if leader else None
    )
    rounding, auditor = Rounding(bundles, master, gap), Auditor(own.portion, ranks, findings)
    search = Search(bundles, rounding, auditor, findings, save, options.rho_scale, own.is_last_resort)
    search.iterations = own.iterations
    with without_timing_lines(mpisppy):
        run_ph(search, own.saved, extensions)
    search.conclude()
