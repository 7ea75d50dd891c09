"""Call a function of a problem on the sweep's workers, for studies that are more than a grid of keys."""

from collections.abc import Callable, Sequence
from typing import Any

from windbid.cluster.steps import Chain, Step, run_chains
from windbid.cluster.workers.pool import Pool
from windbid.models.case.loading import prepare
from windbid.models.case.schema import Case
from windbid.models.problem import Problem
from windbid.runners.solution import Failure, SolveOptions
from windbid.uncertainty.factor import Factor

Job = tuple[Problem | Case, tuple[Any, ...]]
"""A problem, or a case whose scenarios the worker makes, and the function's further arguments."""


def run_jobs(
    pool: Pool, function: Callable[..., Any], jobs: Sequence[Job], noun: str, *, may_lack_data: bool = False
) -> list[Any]:
    """The results in order. The first failure is raised; a lack of data may instead give its Failure."""

    def job(subject: Problem | Case, arguments: tuple[Any, ...]) -> Chain[Any]:
        case, factors = (subject, None) if isinstance(subject, Case) else (subject.case, subject.tree.factors)
        outcome = yield Step(None, case, _call, arguments=(factors, function, arguments))
        if isinstance(outcome, Failure) and not (may_lack_data and outcome.status == "no_data"):
            raise outcome.error()
        return outcome

    return run_chains([job(*each) for each in jobs], pool, noun, len(jobs))


def _call(
    case: Case,
    _: SolveOptions,
    factors: Sequence[Factor] | None,
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
) -> Any:
    return function(prepare(case, factors), *arguments)
