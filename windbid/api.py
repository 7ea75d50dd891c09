"""The Python calls behind `check`, `scenarios`, `solve` and `rolling`."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from windbid.errors import Fault, InputError
from windbid.models.archive import fingerprint
from windbid.models.loading import CaseLike, load_case, prepare
from windbid.models.problem import Problem
from windbid.reports.description import Description
from windbid.reports.folder import check_writable
from windbid.reports.result import RESULT_FILES, Result, load_result
from windbid.reports.rolling_result import ROLLING_FILES, RollingResult
from windbid.reports.scenario_folder import Scenarios
from windbid.runners.actuals import choose_actuals
from windbid.runners.rolling import operate
from windbid.runners.solution import Method, SolveOptions
from windbid.runners.solve import choose_method, solve_problem
from windbid.runners.stopping import Deadline
from windbid.runners.team import Team, launched_as, launched_world
from windbid.scenario_creators.layout import estimate_size

log = logging.getLogger(__name__)

PathLike: TypeAlias = str | os.PathLike[str]
Overrides: TypeAlias = Mapping[str, Any] | None


def load_problem(case: CaseLike, overrides: Overrides = None) -> Problem:
    """Load a case with its scenarios, and log its warnings."""
    problem = prepare(load_case(case, overrides))
    for note in problem.notes:
        log.warning(note)
    return problem


def check(case: CaseLike, *, overrides: Overrides = None) -> Description:
    """Describe a case, or raise InputError with every fault in it."""
    problem = load_problem(case, overrides)
    size = estimate_size(problem)
    return Description(problem, size, *choose_method(size, SolveOptions()))


def scenarios(case: CaseLike, out: PathLike | None = None, *, overrides: Overrides = None) -> Scenarios:
    """Generate the tree; with `out`, write it as scenario files and a case that uses them."""
    if out is not None:
        check_writable(Path(out), ["case.toml"])
    result = Scenarios(load_problem(case, overrides))
    if out is not None:
        result.write(out)
    return result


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
    report: bool = True,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    bundle_size: int | None = None,
    rho_scale: float = 1.0,
    comm: Any = None,
) -> Result:
    """Find the best bids; with `out`, write the result folder.

    `time_limit` (seconds), Ctrl-C and SIGTERM end the run with the best bids so far: see `Result.status`.
    The ranks of `comm`, an mpi4py communicator, all make the same call, solve together and write once.
    Under mpiexec or srun, method "ph" takes the whole job for it unless another is given.
    """
    saved = Path(checkpoint) if checkpoint else None if out is None else _checkpoint_beside(Path(out))
    options = SolveOptions(method, ranks, gap, time_limit, solver, saved, resume, bundle_size, rho_scale)
    deadline = Deadline(time_limit)
    team = Team(launched_world() if comm is None and method == "ph" and launched_as()[1] > 1 else comm)

    def load() -> Problem:
        if out is not None:
            check_writable(Path(out), RESULT_FILES)
        return load_problem(case, overrides)

    def write() -> None:
        if out is not None:
            result.write(out, report=report)
        if saved is not None and (result.solution.method, result.status) == ("ph", "optimal"):
            saved.unlink(missing_ok=True)

    with team.aborting():
        if len(set(team.each(lambda: (str(out), repr(overrides), options)))) > 1:
            team.refuse(
                InputError(Fault("", "the ranks solve one case together, but their arguments differ"))
            )
        problem = team.leader(load)
        with deadline.catching_signals():
            result = Result(solve_problem(problem, options, deadline, team))
            team.leader(write)
    return result


def _checkpoint_beside(out: Path) -> Path:
    """Not inside, since the folder appears only once it is whole."""
    out = out.resolve()
    inside = out.is_dir() and (out == out.parent or not os.access(out.parent, os.W_OK))
    return out / "checkpoint.npz" if inside else out.with_name(f"{out.name}.checkpoint.npz")


def rolling(
    case: CaseLike,
    out: PathLike | None = None,
    *,
    overrides: Overrides = None,
    scenario: str | int | None = None,
    actual: pd.DataFrame | Mapping[str, Any] | None = None,
    gate: Result | PathLike | None = None,
    keep: int | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    report: bool = True,
) -> RollingResult:
    """Solve the gate, or take its result, then run the day period by period.

    Actual values come from `actual` (a column for each series), from one `scenario` (its label, or its
    number from 1), or else from the case's history. A case without history takes its likeliest scenario.
    """
    if keep is not None and keep < 1:
        raise InputError(Fault("keep", f"is {keep}, but must be at least 1"))
    if out is not None:
        check_writable(Path(out), ROLLING_FILES)
    problem = load_problem(case, overrides)
    notes: list[str] = []
    values, source = choose_actuals(problem, scenario, actual, notes)
    for note in notes:
        log.warning(note)
    if gate is None:
        gate = Result(solve_problem(problem, SolveOptions(gap=gap, time_limit_seconds=time_limit)))
    elif not isinstance(gate, Result):
        gate = load_result(gate)
    if fingerprint(gate.solution.problem) != fingerprint(problem):
        raise InputError(Fault("gate", "that result was solved for another case, or other scenarios"))
    result = RollingResult(
        gate, operate(problem, gate.solution.decisions, values, keep=keep), source, tuple(notes)
    )
    if out is not None:
        result.write(out, report=report)
    return result
