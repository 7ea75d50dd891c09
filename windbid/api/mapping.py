"""Where a study's jobs run: in this process, or on Dask."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from windbid.api.loading import PathLike
from windbid.models.problem import Problem
from windbid.runners.valuation.run import Mapper, one_by_one


@contextmanager
def open_mapper(workers: int | None, scheduler: Any, cluster: PathLike | None) -> Iterator[Mapper]:
    """A map over a problem's jobs: on Dask if any of these is given, and otherwise in this process."""
    if all(place is None for place in (workers, scheduler, cluster)):
        yield one_by_one
        return
    from windbid.cluster.jobs import run_jobs
    from windbid.cluster.workers.pool import open_pool

    with open_pool(workers, scheduler, cluster) as pool:

        def on_pool(
            function: Callable[..., Any], problem: Problem, jobs: Sequence[tuple[Any, ...]], noun: str
        ) -> list[Any]:
            return run_jobs(pool, function, [(problem, arguments) for arguments in jobs], noun)

        yield on_pool
