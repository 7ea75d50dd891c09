"""The Python call behind `rolling`."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from windbid.api.loading import Overrides, PathLike, load_problem
from windbid.errors import Fault, InputError
from windbid.models.archive import fingerprint
from windbid.models.case.loading import CaseLike
from windbid.models.day.missed import missed_in_words
from windbid.models.day.outcomes import published_outcomes
from windbid.reports.folder import check_writable
from windbid.reports.notes import log_note
from windbid.reports.results.rolling import ROLLING_FILES, RollingResult
from windbid.reports.results.solve import Result, load_result
from windbid.runners.curve_trial import with_safer_offer
from windbid.runners.safe_offers import find_bids
from windbid.runners.simulation.actuals import choose_actuals, measured_series
from windbid.runners.simulation.simulator import operate
from windbid.runners.solution import SolveOptions

log = logging.getLogger(__name__)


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
    values |= published_outcomes(problem.case, notes)
    if gate is None:
        gate = Result(find_bids(problem, SolveOptions(gap=gap, time_limit_seconds=time_limit)))
    elif not isinstance(gate, Result):
        gate = load_result(gate)
    solved_for = fingerprint(gate.solution.problem)
    if solved_for != fingerprint(problem) and problem.market.offer == "curve":
        problem = with_safer_offer(problem)
    if solved_for != fingerprint(problem):
        raise InputError(Fault("gate", "that result was solved for another case, or other scenarios"))
    day = operate(problem, gate.solution.decisions, values, keep=keep, late=measured_series(problem.case))
    notes += [missed_in_words(x, problem.calendar, is_over=True) for x in day.settlement.missed_limits]
    for note in notes:
        log_note(log, note)
    result = RollingResult(gate, day, source, tuple(notes))
    if out is not None:
        result.write(out, report=report)
    return result
