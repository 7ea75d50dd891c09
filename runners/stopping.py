"""When a run must stop: its time limit, Ctrl-C, or a scheduler's SIGTERM."""

import copy
import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Stopped(Exception):
    """The deadline has passed on some rank, and all ranks have been told."""

    known_to_all_ranks = True


class Deadline:
    """The time since a run began, and whether it must stop."""

    def __init__(self, seconds: float | None = None) -> None:
        self.started = time.monotonic()
        self.limit_seconds = math.inf if seconds is None else seconds
        self._interrupted_at = [math.inf]
        """In a list, so that the copies that `shortened` and `with_grace` make share it."""
        self._grace_seconds = 0.0

    @property
    def interrupted(self) -> bool:
        return self._interrupted_at[0] < math.inf

    @interrupted.setter
    def interrupted(self, happened: bool) -> None:
        if happened and not self.interrupted:
            self._interrupted_at[0] = self.elapsed_seconds

    def shortened(self, seconds: float) -> "Deadline":
        """One whose time limit comes that much sooner."""
        sooner = copy.copy(self)
        sooner.limit_seconds -= seconds
        return sooner

    def with_grace(self, seconds: float) -> "Deadline":
        """One that passes that long after the time limit or a signal, or from now if those are past."""
        later = copy.copy(self)
        later._grace_seconds = seconds + max(
            0.0, self.elapsed_seconds - min(self.limit_seconds, *self._interrupted_at)
        )
        return later

    @property
    def elapsed_seconds(self) -> float:
        return time.monotonic() - self.started

    @property
    def seconds_left(self) -> float:
        return max(
            0.0, min(self.limit_seconds, *self._interrupted_at) + self._grace_seconds - self.elapsed_seconds
        )

    @property
    def passed(self) -> bool:
        return self.seconds_left == 0

    @property
    def status(self) -> str:
        """Why a run ended short of its gap."""
        return "interrupted" if self.interrupted else "time_limit" if self.passed else "stalled"

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Turn Ctrl-C and SIGTERM into an orderly stop."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def stop(*_: object) -> None:
            self.interrupted = True

        before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
