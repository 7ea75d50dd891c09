"""The processes that solve one case together: one alone, or the ranks of an MPI job."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, NoReturn, TypeVar, cast

import numpy as np

from windbid.arrays import Floats
from windbid.errors import WindbidError
from windbid.runners.mpi.link_watch import watching_links
from windbid.runners.stopping import Deadline

Made = TypeVar("Made")
Own = TypeVar("Own")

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


class Dismissed(Exception):
    """This rank's work is done, and only rank 0 has the result."""

    known_to_all_ranks = True


class Ranks:
    """The ranks of one solve. Unless it says otherwise, a method is collective: every rank must call it.

    Work goes through `local`, `each` or `leader`, so that an error on one rank is raised on all.
    """

    def __init__(self, comm: Any = None, *, results_everywhere: bool = True) -> None:
        """`comm` is an mpi4py communicator, or None for one process."""
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self.is_led = self.size == 1
        """Whether the other ranks are waiting for the jobs that rank 0 gives them."""
        self._results_everywhere = results_everywhere

    @classmethod
    def of(cls, comm: Any) -> "Ranks":
        """From a communicator, None, or ranks that exist already."""
        return comm if isinstance(comm, cls) else cls(comm)

    def local(self, work: Callable[[], Made]) -> Made:
        """What this rank makes of the work. Nothing is sent but whether any rank failed."""
        if self.size == 1:
            return work()
        made, failure = None, None
        try:
            made = work()
        except Exception as error:
            failure = self._shareable(error)
        if self.any(failure is not None):
            self.refuse(next(filter(None, self.comm.allgather(failure))))
        return cast(Made, made)

    def each(self, work: Callable[[], Made]) -> list[Made]:
        """What every rank makes of the work."""
        made = self.local(work)
        return [made] if self.size == 1 else list(self.comm.allgather(made))

    def leader(self, work: Callable[[], Made]) -> Made:
        """What rank 0 makes of the work."""
        made = self.local(lambda: None if self.rank else work())
        return cast(Made, made if self.size == 1 else self.comm.bcast(made))

    def refuse(self, error: WindbidError) -> NoReturn:
        """Raise an error that every rank has come to by itself."""
        error.known_to_all_ranks = True
        raise error

    def gather(self, value: Made) -> list[Made]:
        """Every rank's value on rank 0, and nothing elsewhere."""
        # One at a time, since older MPI libraries cannot gather more than 2 GB in all.
        if self.rank:
            self.comm.send(value, 0)
            return []
        return [value, *(self.comm.recv(source=rank) for rank in range(1, self.size))]

    def sum(self, values: Floats | float, *, everywhere: bool = True) -> Floats:
        """The sum of all ranks' arrays. Unless it is wanted `everywhere`, only rank 0's result holds it."""
        own = np.array(values, dtype=float)
        if self.size == 1:
            return own
        total = np.zeros_like(own)
        self._wait(self.comm.Iallreduce(own, total) if everywhere else self.comm.Ireduce(own, total))
        return total

    def any(self, holds: bool) -> bool:
        """Whether it holds on some rank."""
        return bool(self.sum(float(holds)))

    def led(self, work: Callable[[], Made]) -> Made:
        """Do the work on rank 0, while the others wait for the jobs that it gives them with `enlist`.

        Every rank then gets its result or its error. Without `results_everywhere`, the others get
        `Dismissed`.
        """
        if self.is_led:
            return work()
        if self.rank:
            made, failure = self._serve()
        else:
            made, failure, self.is_led = None, WindbidError("rank 0 was interrupted"), True
            try:
                made, failure = work(), None
            except Exception as error:
                failure = self._shareable(error)
            finally:
                self.is_led = False
                self.leader(lambda: (None, made if self._results_everywhere else None, failure))
        if failure is not None:
            self.refuse(failure)
        if self.rank and not self._results_everywhere:
            raise Dismissed
        return cast(Made, made)

    def enlist(
        self, count: int, lead: "Job[Own]", follow: "Job[Own]", own: Callable[[int], Own], deadline: Deadline
    ) -> None:
        """On rank 0, within `led`: run `lead` here, and `follow` on the rest of the first `count` ranks.

        Each rank is sent `own(rank)`, and no other rank's.
        """
        self.leader(lambda: (follow, count, deadline.limit_seconds - deadline.elapsed_seconds))
        with self._ending_job_on_error(), self._first(count) as enlisted:
            assert enlisted is not None
            for rank in range(1, count):
                enlisted.comm.send(own(rank), rank)
            lead(enlisted, own(0), deadline)

    def _serve(self) -> tuple[Any, WindbidError | None]:
        """Run rank 0's jobs until it sends its outcome. A signal stops the job, and not this process."""
        deadline = Deadline()
        with deadline.catching_signals():
            while (order := self.leader(lambda: cast(Any, None)))[0] is not None:
                job, count, seconds_left = order
                deadline.limit_seconds = deadline.elapsed_seconds + seconds_left
                # Rank 0 knows of any error that comes this far, and decides what follows.
                with suppress(WindbidError), self._ending_job_on_error(), self._first(count) as enlisted:
                    if enlisted is not None:
                        job(enlisted, enlisted.comm.recv(source=0), deadline)
        return order[1], order[2]

    @contextmanager
    def _first(self, count: int) -> Iterator["Ranks | None"]:
        """The first ranks, and None on the rest."""
        if count >= self.size:
            yield self
            return
        comm = self.comm.Split(self.rank < count)
        yield Ranks(comm) if self.rank < count else None
        comm.Free()

    @contextmanager
    def aborting(self) -> Iterator[None]:
        """End the job on an error that other ranks do not know of, or on the loss of a host.

        The other ranks would wait for ever.
        """
        with self._ending_job_on_error(), watching_links(self) if self.size > 1 else nullcontext():
            yield

    @contextmanager
    def _ending_job_on_error(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if self.size > 1 and not getattr(error, "known_to_all_ranks", False):
                print(f"error: {self._unexpected(error)}", file=sys.stderr, flush=True)
                time.sleep(0.2)  # The launcher passes on no output after an abort.
                self.comm.Abort(1)
            raise

    def _shareable(self, error: Exception) -> WindbidError:
        return error if isinstance(error, WindbidError) else self._unexpected(error)

    def _unexpected(self, error: Exception) -> WindbidError:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        cause = "out of memory" if isinstance(error, MemoryError) else f"{type(error).__name__}: {error}"
        return WindbidError(f"rank {self.rank} failed: {cause} ({frame.filename}, line {frame.lineno})")

    def _wait(self, request: Any) -> None:
        """MPI spins while it waits, which would take the core from a rank that shares it."""
        pause = 5e-5
        while not request.Test():
            time.sleep(pause)
            pause = min(1.2 * pause, 0.003)


Job = Callable[[Ranks, Own, Deadline], None]
