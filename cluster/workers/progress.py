"""How far a run has come: a bar on a terminal, and elsewhere a log line now and then."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def showing_progress(noun: str, total: int) -> Iterator[Callable[[], None]]:
    """Yields the call that counts one more as done."""
    if sys.stderr is not None and sys.stderr.isatty():
        columns = (
            BarColumn(),
            MofNCompleteColumn(),
            noun,
            TimeElapsedColumn(),
            TimeRemainingColumn(),
            "left",
        )
        with Progress(*columns, console=Console(stderr=True), refresh_per_second=2) as bar:
            task = bar.add_task(noun, total=total)
            yield lambda: bar.advance(task)
        return
    started = last_line = time.monotonic()
    done = 0

    def advance() -> None:
        nonlocal done, last_line
        done, now = done + 1, time.monotonic()
        if done in (1, total) or now - last_line > _SECONDS_BETWEEN_LINES:
            last_line = now
            log.info("%7.1f s  %d of %d %s", now - started, done, total, noun)

    yield advance
