"""Where tasks run, from the flags `--workers`, `--scheduler` and `--cluster`."""

import logging
import os
import ssl
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from windbid.errors import Fault, InputError, WindbidError

log = logging.getLogger(__name__)

Scheduler: TypeAlias = Any
"""An address such as `tcp://host:8786`, or a `distributed.Client`."""


class Pool:
    """A Dask cluster that starts when it is first needed, so a run with nothing to do starts none."""

    def __init__(
        self, workers: int | None, scheduler: Scheduler, cluster_file: Path | None, closing: ExitStack
    ) -> None:
        if workers is not None and workers < 1:
            raise InputError(Fault("workers", f"is {workers}, but must be at least 1"))
        given = {"workers": workers, "scheduler": scheduler, "cluster": cluster_file}
        if len(named := [name for name, value in given.items() if value is not None]) > 1:
            raise InputError(Fault(" and ".join(named), "each says where to run; give only one of them"))
        self._workers, self._scheduler, self._closing = workers, scheduler, closing
        self._client: Any = None
        self._tend: Callable[[int], None] = lambda tasks_left: None
        self._jobs = None
        if cluster_file is not None:
            from windbid.cluster.workers.cluster_file import read_cluster_file

            self._jobs = read_cluster_file(cluster_file)

    @property
    def client(self) -> Any:
        if self._client is None:
            self._client = self._connect()
        return self._client

    def tend(self, tasks_left: int) -> None:
        """Start the workers that are missing; raise if the cluster is gone."""
        if self.client.status != "running":
            raise WindbidError("the connection to the Dask scheduler was lost")
        self._tend(tasks_left)

    def hindrance(self) -> str | None:
        """Why no work, or less than could be, is being done."""
        try:
            workers = self.client.sync(self.client.scheduler.identity, callback_timeout=10)["workers"]
        except OSError:
            return "the Dask scheduler does not answer; waiting for it"
        if paused := sum(worker.get("status") == "paused" for worker in workers.values()):
            return (
                f"{paused} of {len(workers)} workers have paused near their memory limit, perhaps for good; "
                "start them with more memory, or with --memory-limit 0"
            )
        return None if workers else "no worker is connected; waiting for one"

    def _connect(self) -> Any:
        from dask.system import CPU_COUNT
        from distributed import Client

        from windbid.cluster.workers.jobqueue import BatchJobs
        from windbid.cluster.workers.local import LocalWorkers

        if isinstance(self._scheduler, Client):
            if self._scheduler.asynchronous:
                raise InputError(Fault("scheduler", "is an asynchronous Client; pass an ordinary one"))
            return self._scheduler
        self._closing.enter_context(_quiet("distributed", "dask_jobqueue", "tornado", "asyncio"))
        _check_tls_files()
        if self._scheduler is not None:
            return self._closing.enter_context(_dial(self._scheduler))
        own = (
            BatchJobs(self._jobs, self._closing)
            if self._jobs
            else LocalWorkers(self._workers or CPU_COUNT, self._closing)
        )
        self._tend = own.tend
        return own.client


@contextmanager
def open_pool(
    workers: int | None = None, scheduler: Scheduler = None, cluster: str | os.PathLike[str] | None = None
) -> Iterator[Pool]:
    """Local processes (by default one a core), a running scheduler, or the batch jobs of a cluster file.

    What this starts ends with the block. A caller's own Client stays open.
    """
    with ExitStack() as closing:
        yield Pool(workers, scheduler, None if cluster is None else Path(cluster), closing)


def _check_tls_files() -> None:
    from distributed import Security

    try:
        security = Security()
        security.get_connection_args("client")
    except (OSError, ValueError) as error:
        raise InputError(Fault("Dask's distributed.comm.tls settings", f"cannot be used: {error}")) from None


def _dial(address: object) -> Any:
    from distributed import Client

    if not isinstance(address, str) or not address.rpartition(":")[2].isdecimal():
        message = f"is `{address}`, but must be an address with its port, such as tcp://host:8786"
        raise InputError(Fault("scheduler", message))

    class ClosingClient(Client):  # type: ignore[misc]
        def start(self, **options: Any) -> None:
            """Left to the garbage collector, a client that failed can lock up the start of the next."""
            try:
                super().start(**options)
            except Exception:
                self.close()
                raise

    try:
        client = ClosingClient(address, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        cause = error.__cause__ or error
        is_tls = address.startswith("tls:") or isinstance(cause, ssl.SSLError)
        advice = "; check Dask's distributed.comm.tls settings" if is_tls else ""
        raise InputError(Fault(f"scheduler {address}", f"cannot be reached: {cause}{advice}")) from None
    if not client.scheduler.address.startswith(("tls:", "wss:")):
        log.warning("%s does not use TLS: whoever can reach it can run code as its owner", address)
    return client


@contextmanager
def _quiet(*packages: str) -> Iterator[None]:
    """Dask logs a traceback for each worker that leaves, which windbid reports in its own words."""
    names = {
        *packages,
        *(name for name in list(logging.root.manager.loggerDict) if name.split(".")[0] in packages),
    }
    levels = {name: logging.getLogger(name).level for name in names}
    for name in names:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)
