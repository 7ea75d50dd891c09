"""Deliver what the book holds for the outside: order files, and alerts to the user's command."""

import logging
import subprocess
from collections.abc import Sequence
from pathlib import Path

from windbid.desk.book import Book, as_text
from windbid.reports.files import write_whole

log = logging.getLogger(__name__)

ALERT_SECONDS = 30.0


def write_files(book: Book) -> None:
    """Each appears whole, since another program may pick it up at any moment."""
    for path, content in book.outbox().items():
        # What a run left behind that was killed while it wrote.
        for draft in filter(Path.is_file, (book.folder / path).parent.glob(".windbid-*")):
            draft.unlink(missing_ok=True)
        write_whole(book.folder / path, content)
        book.mark_written(path)


def send_alerts(book: Book, command: Sequence[str] | None, name: str, folder: Path) -> str | None:
    """Give the unsent alerts to the command, one a line, and return why that failed, if it did.

    They then stay for the next run. The command runs in the case's folder, and through no shell.
    """
    alerts = book.alerts(only_unsent=True)
    for alert in alerts:
        log.warning("%s", alert.text)
    if alerts and command:
        lines = "".join(f"{as_text(x.at)} {name}: {' '.join(x.text.split())}\n" for x in alerts)
        try:
            done = subprocess.run(
                command,
                input=lines.encode(),
                stdout=subprocess.DEVNULL,
                cwd=folder,
                timeout=ALERT_SECONDS,
                check=False,
            )
        except subprocess.TimeoutExpired:
            return f"the alert command `{command[0]}` did not end within {ALERT_SECONDS:g} s"
        except (OSError, ValueError) as error:
            return f"the alert command `{command[0]}` cannot be run: {getattr(error, 'strerror', error)}"
        if done.returncode:
            return f"the alert command `{command[0]}` ended with status {done.returncode}"
    for alert in alerts:
        book.mark_sent(alert)
    return None
