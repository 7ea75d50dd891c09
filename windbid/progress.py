"""Progress and warnings on standard error. Every layer may import this module."""

import logging


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


def show_progress(level: int = logging.INFO) -> None:
    """Print windbid's log, as its commands do."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    log = logging.getLogger("windbid")
    log.handlers, log.propagate = [handler], False
    log.setLevel(level)
