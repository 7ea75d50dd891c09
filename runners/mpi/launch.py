"""Start MPI ranks for one solve, and be one of them."""

import logging
import os
import pickle
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle

from windbid.errors import WindbidError
from windbid.models.problem import Problem
from windbid.progress import show_progress
from windbid.runners.mpi.ranks import INSTALL_MPI, Dismissed, Ranks, launched_as, launched_world
from windbid.runners.solution import Solution, SolveOptions
from windbid.runners.stopping import Deadline

_RANK_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    # Open MPI 4 and 5 otherwise refuse more ranks than cores.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
# Each rank imports the solve's module at once, and not only when its first job comes.
_RANK_PROGRAM = (
    "from windbid.start_up import start_quickly; start_quickly(); import {}; "
    f"from {__name__} import be_a_rank; be_a_rank()"
)

Solve = Callable[[Problem, SolveOptions, Deadline, Ranks], Solution]


def solve_on_ranks(solve: Solve, problem: Problem, options: SolveOptions, deadline: Deadline) -> Solution:
    """Launch `options.ranks` ranks, of which the first runs `solve` and leads the others."""
    # mpi4py prefers the library in this environment, so its launcher comes first too.
    mpiexec = shutil.which("mpiexec", path=sysconfig.get_path("scripts")) or shutil.which("mpiexec")
    if mpiexec is None:
        raise WindbidError(
            f"{options.ranks} ranks need mpiexec, which was not found: {INSTALL_MPI}. Without --ranks, "
            "it runs in one process"
        )
    with tempfile.TemporaryDirectory(prefix="windbid-") as private:
        folder = Path(private)
        started = time.time() - deadline.elapsed_seconds
        level = logging.getLogger("windbid").getEffectiveLevel()
        # Unlike pickle, it carries parts that a script or a notebook has defined.
        job = cloudpickle.dumps((solve, problem, options, deadline.limit_seconds, started, level))
        (folder / "job").write_bytes(job)
        command = [
            mpiexec,
            "-n",
            str(options.ranks),
            sys.executable,
            "-P",
            "-c",
            _RANK_PROGRAM.format(solve.__module__),
            private,
        ]
        status = _run(command, deadline)
        if not (folder / "outcome").exists():
            resumable = options.checkpoint is not None and options.checkpoint.exists()
            advice = f"; --resume goes on from {options.checkpoint}" if resumable else ""
            raise WindbidError(
                f"an MPI rank died or could not start (mpiexec ended with {status}; see above){advice}"
            )
        outcome: Solution | WindbidError = pickle.loads((folder / "outcome").read_bytes())
    if isinstance(outcome, WindbidError):
        raise outcome
    return replace(outcome, problem=problem, seconds=deadline.elapsed_seconds)


def _run(command: list[str], deadline: Deadline) -> int:
    """Closing the ranks' input asks them to stop, and so does this process's death.

    Signals are kept from mpiexec, since some launchers answer them by killing the ranks.
    """
    environment = _RANK_ENVIRONMENT | dict(os.environ)
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=2, env=environment, start_new_session=True
    ) as launcher:
        assert launcher.stdin is not None
        while launcher.poll() is None:
            if deadline.interrupted:
                launcher.stdin.close()
            time.sleep(0.02)
    return launcher.returncode


def be_a_rank() -> None:
    """What `solve_on_ranks` runs under mpiexec. The command's argument is the job's folder."""
    folder = Path(sys.argv[1])
    outcome: Solution | WindbidError | None = None
    try:
        ranks = Ranks(launched_world(), results_everywhere=False)
        _carry_classes()
        show_progress(logging.ERROR)
        with suppress(Dismissed), ranks.aborting():
            outcome = ranks.led(lambda: _lead(folder, ranks))
    except WindbidError as error:
        outcome = error
    if launched_as()[0] == 0 and not folder.is_dir():
        sys.exit(f"error: {outcome}")
    if launched_as()[0] == 0:
        (folder / "draft").write_bytes(cloudpickle.dumps(outcome))
        (folder / "draft").rename(folder / "outcome")


def _lead(folder: Path, ranks: Ranks) -> Solution:
    solve, problem, options, limit_seconds, started, level = _read_job(folder)
    logging.getLogger("windbid").setLevel(level)
    deadline = Deadline(limit_seconds)
    deadline.started -= time.time() - started
    threading.Thread(target=_stop_when_input_ends, args=[deadline], daemon=True).start()
    with deadline.catching_signals():
        solution: Solution = solve(problem, options, deadline, ranks)
    return solution


def _carry_classes() -> None:
    """The ranks cannot import a part from the caller's notebook, so messages between them hold its class."""
    from mpi4py import MPI

    MPI.pickle.__init__(cloudpickle.dumps, pickle.loads)  # type: ignore[misc]


def _read_job(folder: Path) -> Any:
    if not folder.is_dir():
        raise WindbidError(
            "with --ranks, the first rank must run on this host; put it first in the host file"
        )
    return pickle.loads((folder / "job").read_bytes())


def _stop_when_input_ends(deadline: Deadline) -> None:
    os.read(0, 1)
    deadline.interrupted = True
