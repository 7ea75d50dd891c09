"""The Python call behind `check`."""

from windbid.api.loading import Overrides, load_problem
from windbid.models.case.loading import CaseLike
from windbid.models.formulation.size import estimate_size
from windbid.reports.results.description import Description
from windbid.runners.solution import SolveOptions
from windbid.runners.solve import choose_method


def check(case: CaseLike, *, overrides: Overrides = None) -> Description:
    """Describe a case, or raise InputError with every fault in it."""
    problem = load_problem(case, overrides)
    size = estimate_size(problem)
    return Description(problem, size, *choose_method(size, SolveOptions()))
