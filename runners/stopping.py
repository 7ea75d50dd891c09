"""When a run must stop: its time limit, Ctrl-C, or a scheduler's SIGTERM."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Deadline:
    def __init__(self, seconds: float | None = None) -> None:
        self.started = time.monotonic()
        self.limit_seconds = math.inf if seconds is None else seconds
        self.interrupted = False

    @property
    def elapsed_seconds(self) -> float:
        return time.monotonic() - self.started

    @property
    def seconds_left(self) -> float:
        return 0.0 if self.interrupted else max(0.0, self.limit_seconds - self.elapsed_seconds)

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
