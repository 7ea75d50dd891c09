"""Run tasks on a pool, with the files that they read and the inputs that they share."""

import logging
import queue
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from windbid.cluster.workers.packing import PackedCase, unpack
from windbid.cluster.workers.pool import Pool
from windbid.cluster.workers.progress import showing_progress
from windbid.errors import WindbidError
from windbid.runners.solution import Failure
from windbid.runners.stopping import Deadline
from windbid.version import __version__

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
_CHECK_SECONDS = 15.0
# Pyomo and HiGHS are not safe in threads, and a user's own workers may have several.
_ONE_AT_A_TIME = threading.Lock()
_KILLED = Failure("failed", "its worker died each time that it was run, perhaps for lack of memory")


@dataclass(frozen=True, eq=False)
class Task:
    """On a worker: `function(packed, folder, *arguments)`, with the packed's files in the folder."""

    function: Callable[..., Any]
    packed: PackedCase
    arguments: tuple[Any, ...] = ()
    needs: "Task | None" = None
    """Runs once for all the tasks that name it. What it gives, or its Failure, is their last argument."""
    name: str = ""
    """What Dask's dashboard shows; by default the function's."""


def run_tasks(
    pool: Pool,
    tasks: Mapping[str, Task],
    contents: Mapping[str, bytes],
    noun: str,
    deadline: Deadline,
    total: int | None = None,
) -> Generator[tuple[str, Any], None, None]:
    """Each task's key with what it gave, or its Failure, as they end. It stops when the deadline passes.

    The caller may add to `tasks` meanwhile; `total` is how many it expects in all.
    """
    if not tasks:
        return
    from distributed import KilledWorker

    batch = _Batch(pool, contents, deadline)
    try:
        with showing_progress(noun, total or len(tasks)) as advance:
            while batch.submitted < len(tasks) and not deadline.passed:
                suspects = []
                for key, outcome in batch.run(tasks):
                    if isinstance(outcome, KilledWorker):
                        suspects.append(key)
                    else:
                        yield key, outcome
                        advance()
                # Dask also blames the tasks that only waited on a dying worker, so each gets a turn alone.
                for suspect in suspects:
                    alone = _Batch(pool, contents, deadline)
                    try:
                        for key, outcome in alone.run({suspect: tasks[suspect]}):
                            yield key, _KILLED if isinstance(outcome, KilledWorker) else outcome
                            advance()
                    finally:
                        alone.cancel()
    finally:
        batch.cancel()


class _Batch:
    def __init__(self, pool: Pool, contents: Mapping[str, bytes], deadline: Deadline) -> None:
        self._pool, self._contents, self._deadline = pool, contents, deadline
        self._inputs: dict[str | Task, Any] = {}
        self._running: dict[Any, str] = {}
        self.submitted = 0

    def run(self, tasks: Mapping[str, Task]) -> Iterator[tuple[str, Any]]:
        if self._deadline.passed:
            return
        self._pool.tend(len(tasks) - self.submitted)
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._submit_new(tasks, ended)
        checked, said = time.monotonic(), None
        while self._running and not self._deadline.passed:
            self._pool.tend(len(self._running))
            if time.monotonic() - checked > _CHECK_SECONDS:
                if (hindrance := self._pool.hindrance()) not in (None, said):
                    log.warning(hindrance)
                checked, said = time.monotonic(), hindrance
            try:
                future = ended.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            if future.status in ("pending", "lost"):
                # Its worker died before the result was fetched, and it is being run again.
                future.add_done_callback(ended.put)
            elif (outcome := _outcome(future)) is _NOT_YET:
                ended.put(future)
            else:
                yield self._running.pop(future), outcome
                self._submit_new(tasks, ended)
        if not self._running:
            self._inputs.clear()

    def _submit_new(self, tasks: Mapping[str, Task], ended: "queue.SimpleQueue[Any]") -> None:
        if self.submitted == len(tasks):
            return
        with warnings.catch_warnings():
            # Dask advises scattering large data, but scattered data is lost with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            for key, task in islice(tasks.items(), self.submitted, None):
                if self._deadline.passed:
                    return
                future = self._submit(task, -self.submitted)
                self._running[future] = key
                self.submitted += 1
                future.add_done_callback(ended.put)

    def _submit(self, task: Task, priority: int) -> Any:
        def submit(function: Callable[..., Any], *arguments: Any, name: str) -> Any:
            key = f"{name}-{uuid.uuid4().hex}"
            return self._pool.client.submit(function, *arguments, key=key, priority=priority)

        for name in task.packed.origins:
            if name not in self._inputs:
                self._inputs[name] = submit(bytes, self._contents[name], name="file")
        if task.needs is not None and task.needs not in self._inputs:
            self._inputs[task.needs] = self._submit(task.needs, priority)
        files = [self._inputs[name] for name in task.packed.origins]
        shared = [] if task.needs is None else [self._inputs[task.needs]]
        alone = Task(task.function, task.packed, task.arguments)
        return submit(
            _perform, __version__, _Sealed(alone), files, *shared, name=task.name or task.function.__name__
        )

    def cancel(self) -> None:
        if self._running and self._pool.client.status == "running":
            self._pool.client.cancel([*self._running, *self._inputs.values()])


class _Sealed:
    """Dask takes dataclasses and lists apart to look for futures; it leaves a plain object whole."""

    def __init__(self, task: Task) -> None:
        self.task = task


_NOT_YET = object()


def _outcome(future: Any) -> Any:
    from distributed import KilledWorker

    if future.cancelled():
        raise WindbidError("the Dask scheduler cancelled the work, or the connection to it was lost")
    try:
        # With a limit, since a result that is lost just now needs a new worker, which only our loop starts.
        return future.result(timeout=10)
    except TimeoutError:
        return _NOT_YET
    except KilledWorker as error:
        return error
    except WindbidError:
        raise
    except Exception as error:
        raise WindbidError(
            f"the cluster cannot run windbid ({type(error).__name__}: {error}); the scheduler and every "
            f"worker need windbid {__version__}"
        ) from None


def _perform(version: str, sealed: _Sealed, files: list[bytes], *shared: Any) -> Any:
    from distributed import get_worker

    if version != __version__:
        raise WindbidError(
            f"a worker has windbid {__version__}, but this is {version}; they must be the same"
        )
    task, folder = sealed.task, Path(get_worker().local_directory) / "windbid"
    with _ONE_AT_A_TIME:
        try:
            unpack(dict(zip(task.packed.origins, files, strict=True)), folder)
            return task.function(task.packed, folder, *task.arguments, *shared)
        except Exception as error:
            failure = Failure.of(error)
            return Failure(failure.status, task.packed.in_users_words(failure.reason, folder))
