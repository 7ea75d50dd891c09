"""The processes that solve one case together: one alone, or the ranks of an MPI job."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NoReturn, TypeVar, cast

from windbid.errors import WindbidError
from windbid.runners.mpi.link_watch import watching_links

Made = TypeVar("Made")

INSTALL_MPI = "on a laptop, install the `mpich` extra (pip install mpich); on a cluster, load its MPI module"
# The rank and the size, as Open MPI, MPICH's family and srun announce them.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


def launched_as() -> tuple[int, int]:
    """This process's rank and its job's size, without starting MPI."""
    for rank, size in _LAUNCHERS:
        if rank in os.environ and size in os.environ:
            return int(os.environ[rank]), int(os.environ[size])
    return 0, 1


def launched_world() -> Any:
    """The communicator of the ranks that the launcher started."""
    if "OMPI_COMM_WORLD_SIZE" in os.environ and "MPI4PY_LIBMPI" not in os.environ:
        # mpi4py would prefer the `mpich` extra's library, which aborts under Open MPI's launcher.
        os.environ.setdefault("MPI4PY_MPIABI", "openmpi")
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise WindbidError(
            f"several ranks need an MPI library, and mpi4py finds none: {INSTALL_MPI}"
        ) from None
    if MPI.COMM_WORLD.size != (size := launched_as()[1]):
        raise WindbidError(
            f"{size} ranks were launched, but mpi4py's library ({MPI.get_vendor()[0]}) sees "
            f"{MPI.COMM_WORLD.size}. Use that library's own mpiexec (for srun, add --mpi=pmi2 or "
            "--mpi=pmix), or set MPI4PY_LIBMPI to the launcher's libmpi"
        )
    return MPI.COMM_WORLD


class Ranks:
    """Every method is collective. Work goes through `each` or `leader`, so that an error reaches all."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size

    def each(self, work: Callable[[], Made]) -> list[Made]:
        """What every rank makes of the work."""
        if self.size == 1:
            return [work()]
        made, failure = None, None
        try:
            made = work()
        except Exception as error:
            failure = error if isinstance(error, WindbidError) else self._unexpected(error)
        self._wait_for_all()
        outcomes = self.comm.allgather((made, failure))
        for _, failure in outcomes:
            if failure is not None:
                self.refuse(failure)
        return [made for made, _ in outcomes]

    def leader(self, work: Callable[[], Made]) -> Made:
        """What rank 0 makes of the work."""
        return cast(Made, self.each(lambda: None if self.rank else work())[0])

    def refuse(self, error: WindbidError) -> NoReturn:
        """Raise an error that every rank has come to by itself."""
        error.known_to_all_ranks = True
        raise error

    def gather(self, value: Made) -> list[Made]:
        """Every rank's value on rank 0, and nothing elsewhere."""
        return [value] if self.size == 1 else self.comm.gather(value) or []

    def first(self, count: int) -> "Ranks | None":
        """A team of the first ranks, and None for the rest."""
        if count >= self.size:
            return self
        comm = self.comm.Split(self.rank < count)
        return Ranks(comm) if self.rank < count else None

    @contextmanager
    def aborting(self) -> Iterator[None]:
        """End the job on an error that other ranks do not know of, or on the loss of a host.

        The other ranks would wait for ever.
        """
        try:
            with watching_links(self) if self.size > 1 else nullcontext():
                yield
        except Exception as error:
            if self.size > 1 and not getattr(error, "known_to_all_ranks", False):
                print(f"error: {self._unexpected(error)}", file=sys.stderr, flush=True)
                self.comm.Abort(1)
            raise

    def _unexpected(self, error: Exception) -> WindbidError:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        cause = "out of memory" if isinstance(error, MemoryError) else f"{type(error).__name__}: {error}"
        return WindbidError(f"rank {self.rank} failed: {cause} ({frame.filename}, line {frame.lineno})")

    def _wait_for_all(self) -> None:
        """MPI spins while it waits, which would take the core from a rank that shares it."""
        request, pause = self.comm.Ibarrier(), 5e-5
        while not request.Test():
            time.sleep(pause)
            pause = min(1.2 * pause, 0.003)
