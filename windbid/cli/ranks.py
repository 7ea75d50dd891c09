"""A command under mpiexec or srun."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from windbid.errors import WindbidError
from windbid.progress import show_progress
from windbid.runners.mpi.ranks import Dismissed, Ranks, launched_as, launched_world

log = logging.getLogger(__name__)


@contextmanager
def one_voice(*, needs_mpi: bool) -> Iterator[Ranks | None]:
    """Yield the job's ranks, if any. Only rank 0 speaks, and only it goes on afterwards.

    The others exit with 0, since some launchers kill every rank at the first other status.
    """
    rank, size = launched_as()
    if rank:
        show_progress(logging.ERROR)
    ranks = None
    try:
        try:
            ranks = Ranks(launched_world(), results_everywhere=False) if size > 1 else None
        except WindbidError as error:
            if needs_mpi or rank:
                raise
            log.warning("only rank 0 works: %s", error)
        yield ranks
    except (WindbidError, Dismissed):
        if not rank:
            raise
    if rank:
        raise typer.Exit
