"""The Python call behind `check`."""

import logging
from dataclasses import replace

from windbid.api.loading import Overrides, load_problem
from windbid.models.case.loading import CaseLike, series_limits
from windbid.models.day.auctions import scenarios_at
from windbid.models.formulation.size import estimate_size
from windbid.models.problem import Problem
from windbid.reports.notes import log_note
from windbid.reports.results.description import Description
from windbid.runners.solution import SolveOptions
from windbid.runners.solve import choose_method
from windbid.uncertainty.history import Setting
from windbid.uncertainty.history_checks import history_findings

log = logging.getLogger(__name__)


def check(case: CaseLike, *, overrides: Overrides = None) -> Description:
    """Describe a case: its assets, its tree and the model's size. Raises InputError with every fault in it.

    It also looks at each series' history, and logs a warning for a flat top, a change of capacity or of
    resolution, or a series that seems shifted against its forecast.
    """
    problem = load_problem(case, overrides)
    findings = [note for note in _history_findings(problem) if note not in problem.notes]
    for note in findings:
        log_note(log, note)
    problem = replace(problem, notes=(*problem.notes, *findings))
    size = estimate_size(problem)
    return Description(problem, size, *choose_method(size, SolveOptions()))


def _history_findings(problem: Problem) -> list[str]:
    case = problem.case
    specs, timing = scenarios_at(case, problem.state, case.uncertainty, [])
    in_use = {factor.name for factor in problem.tree.factors}
    setting = Setting(specs, problem.calendar, case.folder, series_limits(case), [], timing)
    currency = case.currency if "currency" in case.model_fields_set else None
    findings = [
        note for name in specs if name in in_use for note in history_findings(name, setting, currency)
    ]
    return [*setting.notes, *findings]
