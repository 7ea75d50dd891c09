"""A lock between processes, which the system releases when its holder ends, however it ends."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path


@contextmanager
def locked(path: Path, wait_seconds: float) -> Iterator[None]:
    """Hold the lock that this file stands for, or raise TimeoutError after waiting that long for it.

    The file is an empty SQLite database, whose locks work alike on every system and between threads.
    """
    give_up = time.monotonic() + wait_seconds
    try:
        connection = sqlite3.connect(path, timeout=0, isolation_level=None)
    except sqlite3.Error as error:
        raise OSError(0, str(error), str(path)) from None
    with closing(connection):
        while True:
            try:
                connection.execute("PRAGMA journal_mode = OFF")
                connection.execute("BEGIN EXCLUSIVE")
                break
            except sqlite3.Error as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise OSError(0, str(error), str(path)) from None
                if time.monotonic() >= give_up:
                    raise TimeoutError(str(path)) from None
                time.sleep(0.05)
        yield
