"""The Python call behind `solve`."""

import datetime as dt
import logging
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from windbid.api.loading import Overrides, PathLike, load_problem
from windbid.api.model import check_model_file, write_model_file
from windbid.api.state import Rows, state_at
from windbid.errors import Fault, InputError
from windbid.models.case.loading import CaseLike, load_case
from windbid.models.markets.clearing import standing
from windbid.models.problem import Problem
from windbid.reports.folder import check_writable, replacing
from windbid.reports.notes import log_note
from windbid.reports.results.solve import RESULT_FILES, Result, dispatch_part
from windbid.runners.decomposition.shared_work import shared_among_ranks
from windbid.runners.duals import check_duals, with_duals
from windbid.runners.mpi.ranks import Ranks, launched_as, launched_world
from windbid.runners.safe_offers import find_bids
from windbid.runners.solution import Method, SolveOptions
from windbid.runners.stopping import Deadline
from windbid.runners.valuation.operated_profit import operated_profit

log = logging.getLogger(__name__)


def solve(
    case: CaseLike,
    out: PathLike | None = None,
    *,
    overrides: Overrides = None,
    method: Method = "auto",
    ranks: int | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    solver: str = "highs",
    solver_options: Mapping[str, Any] | None = None,
    report: bool = True,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    bundle_size: int | None = None,
    rho_scale: float = 1.0,
    ph_extensions: Sequence[type | str] = (),
    duals: bool = False,
    comm: Any = None,
    write_model: PathLike | None = None,
    auction: str | None = None,
    trades: Rows | None = None,
    gate: Result | PathLike | None = None,
    from_time: dt.time | str | None = None,
    operated_days: int | None = None,
) -> Result:
    """Find the best bids; with `out`, write the result folder.

    `time_limit` (seconds), Ctrl-C and SIGTERM end the run with the best bids so far: see `Result.status`.
    The ranks of `comm`, an mpi4py communicator, all make the same call, solve together and write once.
    Under mpiexec or srun, methods "ph" and "benders" take the whole job for it unless another is given.
    `duals` adds the shadow prices of the case's limits, as `Result.duals` and duals.csv.
    `ph_extensions` are extensions of mpi-sppy's PH loop, as classes or as `MODULE:CLASS`.
    `write_model` names an .mps or .lp file, which gets the extensive form before it is solved.
    `Result.operated_profit` is found where that is quick, or else over `operated_days`; 0 leaves it out.

    With `auction` it bids for that one, on top of the `trades` so far (a file or a table). `gate` is an
    earlier result whose contracts, commitments and reserve stand. Within the delivery day it plans from the
    closing time, or `from_time`, and the case's initial levels are those at that time.
    """
    saved = Path(checkpoint) if checkpoint else None if out is None else _checkpoint_beside(Path(out))
    options = SolveOptions(
        method,
        ranks,
        gap,
        time_limit,
        solver,
        saved,
        resume,
        bundle_size,
        rho_scale,
        dict(solver_options or {}),
        (ph_extensions,) if isinstance(ph_extensions, str | type) else tuple(ph_extensions),
    )
    if operated_days is not None and (operated_days < 0 or operated_days == 1):
        raise InputError(Fault("operated_days", f"is {operated_days}, but must be 0, or 2 and more"))
    deadline = Deadline(time_limit)
    takes_the_job = comm is None and method in ("ph", "benders") and launched_as()[1] > 1
    job = Ranks.of(launched_world() if takes_the_job else comm)

    def load() -> Problem:
        if out is not None:
            check_writable(Path(out), RESULT_FILES)
        if write_model is not None:
            check_model_file(Path(write_model))
        loaded, notes = load_case(case, overrides), list[str]()
        state = state_at(loaded, auction, trades, gate, from_time, notes)
        problem = load_problem(loaded, state=state, notes=notes)
        if write_model is not None:
            write_model_file(problem, Path(write_model))
        return problem

    def solve_and_write() -> Result:
        problem = load()
        if duals:
            check_duals(problem)
        with deadline.catching_signals():
            solution = find_bids(problem, options, deadline, job)
            solution = with_duals(solution, deadline) if duals else solution
            # A run that was stopped has no time for more.
            is_done = solution.status == "optimal" or operated_days is not None
            result = Result(
                solution,
                partial(operated_profit, solution, operated_days) if is_done and operated_days != 0 else None,
            )
            for note in (note for note in result.warnings if note not in problem.notes):
                log_note(log, note)
            _warn_of_new_decisions(result)
            if out is not None:
                _write(result, Path(out), job, report=report)
        if saved is not None and result.solution.method != "ef" and result.status == "optimal":
            saved.unlink(missing_ok=True)
        return result

    with job.aborting():
        if len(set(job.each(lambda: (str(out), repr(overrides), repr(options))))) > 1:
            job.refuse(InputError(Fault("", "the ranks solve one case together, but their arguments differ")))
        return job.led(solve_and_write)


def _write(result: Result, out: Path, ranks: Ranks, *, report: bool) -> None:
    """Most of the time goes to dispatch.csv, so each rank writes the lines of its own scenarios."""
    parts = shared_among_ranks(result.solution, ranks, dispatch_part)
    with replacing(out) as staging:
        result.write_into(staging, report=report, dispatch_parts=parts)


def _warn_of_new_decisions(result: Result) -> None:
    problem = result.solution.problem
    new = standing(problem, result.solution.decisions).keys() - problem.state.taken.keys()
    parts = [part.label for part in problem.case.parts() if any(x.startswith(f"{part.label}.") for x in new)]
    if parts and problem.market is not problem.case.day_ahead:
        log.warning(
            "%s: decided afresh; give --gate DIR to keep what an earlier result agreed", ", ".join(parts)
        )


def _checkpoint_beside(out: Path) -> Path:
    """Not inside, since the folder appears only once it is whole."""
    out = out.resolve()
    inside = out.is_dir() and (out == out.parent or not os.access(out.parent, os.W_OK))
    return out / "checkpoint.npz" if inside else out.with_name(f"{out.name}.checkpoint.npz")
