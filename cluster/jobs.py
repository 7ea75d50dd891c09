"""Call a function of a problem on the sweep's workers, for studies that are more than a grid of keys."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from windbid.cluster.workers.packing import PackedCase, Packer
from windbid.cluster.workers.pool import Pool
from windbid.cluster.workers.tasks import Task, run_tasks
from windbid.models.case.loading import prepare
from windbid.models.case.schema import Case
from windbid.models.problem import Problem
from windbid.runners.solution import Failure
from windbid.runners.stopping import Deadline
from windbid.uncertainty.factor import Factor

Job = tuple[Problem | Case, tuple[Any, ...]]
"""A problem, or a case whose scenarios the worker makes, and the function's further arguments."""


def run_jobs(
    pool: Pool, function: Callable[..., Any], jobs: Sequence[Job], noun: str, *, may_lack_data: bool = False
) -> list[Any]:
    """The results in order. The first failure is raised; a lack of data may instead give its Failure."""
    packer, tasks = Packer(), {}
    for k, (subject, arguments) in enumerate(jobs):
        case, factors = (subject, None) if isinstance(subject, Case) else (subject.case, subject.tree.factors)
        tasks[str(k)] = Task(_call, packer.pack(case), (factors, function, arguments))
    done = {}
    for key, outcome in run_tasks(pool, tasks, packer.contents, noun, Deadline()):
        if isinstance(outcome, Failure) and not (may_lack_data and outcome.status == "no_data"):
            raise outcome.error()
        done[key] = outcome
    return [done[key] for key in tasks]


def _call(
    packed: PackedCase,
    folder: Path,
    factors: Sequence[Factor] | None,
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
) -> Any:
    return function(prepare(packed.open(folder), factors), *arguments)
