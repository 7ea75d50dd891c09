"""Workers as Slurm or PBS jobs, which are replaced when they end."""

import getpass
import itertools
import logging
import re
import shutil
import subprocess
import time
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from windbid.cluster.workers.cluster_file import ClusterFile, cluster_classes
from windbid.cluster.workers.job_script import cluster_arguments
from windbid.errors import Fault, InputError, WindbidError

log = logging.getLogger(__name__)

# The batch system is asked soon while something is amiss, and seldom otherwise, to spare it.
_SOON_SECONDS = 5
_SELDOM_SECONDS = 30
_LOST_SECONDS = 60
# Once a job has worked, those that cannot connect are more likely cut off for a while than set up wrongly.
_FAILED_ROUNDS_IN_AN_OUTAGE = 10


@dataclass
class _Submitted:
    job: Any
    last_seen: float | None = None
    """When the scheduler last had a worker of it."""


class BatchJobs:
    """A scheduler in this process, and its jobs.

    They are kept here and not by dask-jobqueue's cluster, which forgets a job without replacing it.
    """

    def __init__(self, file: ClusterFile, closing: ExitStack) -> None:
        from distributed import Client

        kind = cluster_classes()[file.kind]
        if shutil.which(command := kind.job_cls.submit_command) is None:
            message = f"is `{file.kind}`, but there is no `{command}` here; run this where jobs are submitted"
            raise InputError(Fault(f"{file.path}: kind", message))
        self._file, self._last_check, self._failed_starts = file, -float("inf"), 0
        self._jobs: dict[str, _Submitted] = {}
        self._numbers, self._has_worked = itertools.count(), False
        try:
            arguments = cluster_arguments(file, closing)
            self._cluster = closing.enter_context(kind(**arguments, silence_logs=False))
        except InputError:
            raise
        except (ValueError, TypeError, RuntimeError, OSError, ImportError) as error:
            raise InputError(Fault(str(file.path), f"dask-jobqueue refuses it: {error}")) from None
        closing.callback(self._cancel_all)
        self.client: Any = closing.enter_context(Client(self._cluster, set_as_default=False))

    def tend(self, tasks_left: int) -> None:
        now, cores = time.monotonic(), self._file.options["cores"]
        names = (str(worker.name) for worker in list(self._cluster.scheduler.workers.values()))
        working = {name.rpartition("-")[0] if cores > 1 else name for name in names} & self._jobs.keys()
        for name in working:
            self._jobs[name].last_seen, self._has_worked, self._failed_starts = now, True, 0
        is_amiss = not self._has_worked or any(
            one.last_seen not in (None, now) for one in self._jobs.values()
        )
        wanted = min(self._file.jobs, -(-tasks_left // cores))
        if now - self._last_check >= (_SOON_SECONDS if is_amiss else _SELDOM_SECONDS):
            self._last_check = now
            self._forget_ended_jobs(working, now)
        if (missing := wanted - len(self._jobs)) > 0:
            log.info("submitting %d %s job%s", missing, self._file.kind, "s" * (missing > 1))
            try:
                for _ in range(missing):
                    self._cluster.sync(self._submit, f"windbid-{next(self._numbers)}")
            except (RuntimeError, ValueError) as error:
                said = " ".join(str(error).rpartition("stderr:")[2].split())
                raise InputError(Fault(str(self._file.path), f"the job was refused: {said}")) from None

    async def _submit(self, name: str) -> None:
        spec, scheduler = self._cluster.new_spec, self._cluster.scheduler
        job = spec["cls"](scheduler.contact_address or scheduler.address, name=name, **spec["options"])
        await job.start()
        self._jobs[name] = _Submitted(job)

    def _cancel_all(self) -> None:
        for one in self._jobs.values():
            self._cluster.sync(one.job.close)

    def _forget_ended_jobs(self, working: set[str], now: float) -> None:
        idle = {name: one for name, one in self._jobs.items() if name not in working}
        listed = _listed_jobs(self._file.kind) if idle else None
        for name, one in idle.items():
            number = one.job.job_id
            is_lost = one.last_seen is not None and now - one.last_seen > _LOST_SECONDS
            if not is_lost and (listed is None or number in listed):
                continue
            if is_lost:
                self._cluster.sync(one.job.close)
            del self._jobs[name]
            self._failed_starts += one.last_seen is None
            rounds = _FAILED_ROUNDS_IN_AN_OUTAGE if self._has_worked else 1
            if self._failed_starts >= rounds * self._file.jobs and not working:
                logs = self._file.options.get("log_directory", "this folder")
                raise WindbidError(
                    f"{self._file.path}: job {number} ended before its workers reached the scheduler; "
                    f"see its log in {logs}, and check `python`, `interface` and `job_script_prologue`"
                )
            log.warning(
                "job %s has %s; its work is run again", number, "lost contact" if is_lost else "ended"
            )


def _listed_jobs(kind: str) -> set[str] | None:
    """The numbers of the user's waiting and running jobs, or None if the batch system doesn't say."""
    user = getpass.getuser()
    command = (
        ["squeue", "--noheader", "--format=%i", "--user", user] if kind == "slurm" else ["qstat", "-u", user]
    )
    try:
        listing = subprocess.run(command, capture_output=True, text=True, timeout=20, check=True).stdout
    except (OSError, subprocess.SubprocessError):
        return None
    return set(re.findall(r"^\s*(\d+)", listing, re.MULTILINE))
