"""Worker processes on this machine, reachable on loopback only, and only with the run's key."""

import copy
import logging
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import dask.config
from distributed import Client, LocalCluster

from windbid.cluster.workers import keys
from windbid.cluster.workers.worker import LOOPBACK
from windbid.errors import WindbidError

log = logging.getLogger(__name__)

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_MOST_FAILED_STARTS = 3
# Dask's profiler samples the solving thread a hundred times a second, for a dashboard that isn't there.
# Its status pages would be open to all who are logged in here.
_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
    "distributed.scheduler.http.routes": [],
}


class LocalWorkers:
    """A scheduler in this process, and up to `most` workers, each replaced if it dies."""

    def __init__(self, most: int, closing: ExitStack) -> None:
        self._most = most
        self._folder = Path(closing.enter_context(tempfile.TemporaryDirectory(prefix="windbid-")))
        closing.enter_context(dask.config.set(_SETTINGS))
        if keys.is_opted_out():
            keys.warn_of_open_ports(f"Dask's {keys.OPT_OUT} is false")
            security = None
        else:
            security = keys.own_security() if keys.has_own_keys() else keys.temporary_security(self._folder)
        self._worker_settings = keys.worker_settings(security) if security else {}
        self._cluster: Any = closing.enter_context(
            LocalCluster(
                n_workers=0,
                host=LOOPBACK,
                protocol="tls://" if security else "tcp://",
                security=security,
                dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=False,
            )
        )
        self._processes: list[subprocess.Popen[bytes]] = []
        self._joined: set[str] = set()
        self._failed_starts = 0
        closing.callback(self._stop)
        self.client: Any = closing.enter_context(
            Client(self._cluster, security=security, set_as_default=False)
        )

    def tend(self, tasks_left: int) -> None:
        self._joined.update(worker.name for worker in list(self._cluster.scheduler.workers.values()))
        for process in [each for each in self._processes if each.poll() is not None]:
            self._processes.remove(process)
            _end(process)
            self._failed_starts = 0 if f"windbid-{process.pid}" in self._joined else self._failed_starts + 1
            if self._failed_starts == _MOST_FAILED_STARTS:
                said = (self._folder / "workers.log").read_text(errors="replace").strip().splitlines()
                raise WindbidError(f"the workers do not start: {said[-1] if said else 'they were killed'}")
            log.warning("a worker ended with status %d; its work is run again", process.returncode)
        while len(self._processes) < min(self._most, tasks_left):
            self._processes.append(self._launch())

    def _launch(self) -> subprocess.Popen[bytes]:
        with (self._folder / "workers.log").open("ab") as output:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "windbid.cluster.workers.worker", str(self._folder)],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=_ONE_THREAD | dict(os.environ),
                # Ctrl-C is for this process, which stores what is done before it ends the workers.
                start_new_session=True,
            )
        config = copy.deepcopy({"distributed": dask.config.get("distributed")})
        dask.config.set(self._worker_settings, config=config)
        settings = dask.config.serialize(config)
        if process.stdin is not None:
            with suppress(BrokenPipeError):
                process.stdin.write(f"{self._cluster.scheduler_address} {settings}\n".encode())
        return process

    def _stop(self) -> None:
        for process in self._processes:
            _end(process)


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.communicate()
