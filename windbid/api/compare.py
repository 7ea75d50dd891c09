"""The Python call behind `compare`."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from windbid.models.case.loading import CaseLike
from windbid.reports.folder import check_writable
from windbid.reports.notes import log_note
from windbid.reports.results.comparison import COMPARISON_FILES, Comparison
from windbid.runners.solution import Method, SolveOptions
from windbid.runners.valuation.estimates import CompareOptions

log = logging.getLogger(__name__)


def compare(
    case: CaseLike,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    players: str = "auto",
    shapley: bool = True,
    free_alone: bool = False,
    samples: int = CompareOptions.samples,
    seed: int = 0,
    fresh: CaseLike | None = None,
    method: Method = "auto",
    gap: float | None = None,
    time_limit: float | None = None,
    solver: str = "highs",
    solver_options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    cluster: str | os.PathLike[str] | None = None,
    report: bool = True,
    foresight: bool = False,
) -> Comparison:
    """Assets alone against together, the value of information, and the bids on fresh days.

    Coalitions and fresh days are run period by period; `foresight` gives the model's upper bounds instead.
    `gap` and `time_limit` (seconds) apply to each solve of the tree. `fresh` is a case whose scenarios take
    the place of fresh ones. It runs in this process unless `workers`, `scheduler` or `cluster` is given.
    """
    from windbid.api.loading import load_problem
    from windbid.api.mapping import open_mapper
    from windbid.runners.valuation.run import run_comparison

    solving = SolveOptions(
        method,
        gap=gap,
        time_limit_seconds=time_limit,
        solver=solver,
        solver_options=dict(solver_options or {}),
    )
    options = CompareOptions(players, shapley, free_alone, samples, seed, foresight)
    if out is not None:
        check_writable(Path(out), COMPARISON_FILES)
    with open_mapper(workers, scheduler, cluster) as mapper:
        problem, test = load_problem(case, overrides), None if fresh is None else load_problem(fresh)
        comparison = Comparison(run_comparison(problem, solving, options, test, mapper))
    for note in comparison.findings.notes:
        log_note(log, note)
    if out is not None:
        comparison.write(out, report=report)
    return comparison
