"""The Python call behind `confidence`."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from windbid.api.loading import Overrides, PathLike, load_problem
from windbid.errors import Fault, InputError
from windbid.models.archive import resolved_document
from windbid.models.case.loading import CaseLike
from windbid.models.case.true_distribution import true_distribution
from windbid.models.problem import Problem
from windbid.reports.folder import check_writable
from windbid.reports.results.confidence import CONFIDENCE_FILES, Confidence
from windbid.reports.results.solve import Result, load_result
from windbid.runners.solution import Method, Solution, SolveOptions
from windbid.runners.valuation.gap_bound import ConfidenceOptions

log = logging.getLogger(__name__)


def confidence(
    case: CaseLike,
    out: PathLike | None = None,
    *,
    overrides: Overrides = None,
    result: Result | PathLike | None = None,
    replications: int = ConfidenceOptions.replications,
    branches: Sequence[int] | None = None,
    seed: int = 0,
    tolerance: float = ConfidenceOptions.tolerance,
    method: Method = "auto",
    gap: float | None = None,
    time_limit: float | None = None,
    solver: str = "highs",
    solver_options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    cluster: PathLike | None = None,
    report: bool = True,
) -> Confidence:
    """Bound how far the bids lie below the optimum of the distribution that the scenarios come from.

    The bids are the case's own, or those of `result`. `branches` are a sampled tree's at day-ahead, delivery
    and settlement. `gap` and `time_limit` (seconds) apply to each tree's solve. It runs in this process
    unless `workers`, `scheduler` or `cluster` is given.
    """
    from windbid.api.mapping import open_mapper
    from windbid.runners.solve import solve_problem
    from windbid.runners.valuation.replications import bound_the_gap

    solving = SolveOptions(
        method,
        gap=gap,
        time_limit_seconds=time_limit,
        solver=solver,
        solver_options=dict(solver_options or {}),
    )
    options = ConfidenceOptions(replications, None if branches is None else tuple(branches), seed, tolerance)
    if out is not None:
        check_writable(Path(out), CONFIDENCE_FILES)
    with open_mapper(workers, scheduler, cluster) as mapper:
        problem = load_problem(case, overrides)
        # A case that cannot be sampled is refused before anything is solved.
        true_distribution(problem)
        for part in problem.case.spanning_parts():
            raise InputError(
                part.fault("", "spans all scenarios, and `confidence` can judge only CVaR; leave it out")
            )
        solution = solve_problem(problem, solving) if result is None else _stored(problem, result)
        found = Confidence(bound_the_gap(problem, solution, solving, options, mapper))
    for note in found.findings.notes:
        log.warning(note)
    if out is not None:
        found.write(out, report=report)
    return found


def _stored(problem: Problem, result: Result | PathLike) -> Solution:
    """Bids are judged only for the plant, markets and day that they were made for."""
    solution = (result if isinstance(result, Result) else load_result(result)).solution
    ours, theirs = (resolved_document(each) for each in (problem, solution.problem))
    tables = [
        key
        for key in ours | theirs
        if key not in ("name", "uncertainty") and ours.get(key) != theirs.get(key)
    ]
    if tables:
        message = (
            f"was solved with another {', '.join(tables)} than this case has; only [uncertainty] may differ"
        )
        raise InputError(Fault("result", message))
    return solution
