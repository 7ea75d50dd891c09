"""What `sweep` and `backtest` share: their checkpoint, and how they end."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from windbid.api.loading import PathLike
from windbid.cluster.checkpoint import HEADER, Checkpoint
from windbid.errors import Fault, InputError, MissingDataError
from windbid.reports.folder import check_writable, replacing
from windbid.reports.notes import log_note
from windbid.reports.results.backtest import BacktestResult
from windbid.reports.results.backtest_sweep import BacktestSweepResult
from windbid.reports.results.batch import CHECKPOINT
from windbid.reports.results.sweep import SweepResult

log = logging.getLogger(__name__)


BAD_INPUT = ("invalid", "no_data")


_MOST_FAULTS = 10


def finish(
    result: SweepResult | BacktestResult | BacktestSweepResult, out: PathLike | None, report: bool
) -> None:
    """Log the result's warnings, and write it if there is an `out`."""
    for note in result.warnings:
        log_note(log, note)
    if out is not None:
        result.write(out, report=report)


def refuse_set_and_varied(fixed: Mapping[str, Any], varied: Sequence[Mapping[str, Any]]) -> None:
    if both := [key for key in fixed if any(key in values for values in varied)]:
        raise InputError(*(Fault(key, "is both set and varied; leave one out") for key in both))


def refusal(rows: Iterable[Mapping[str, Any]]) -> InputError:
    """Where nothing at all could be run, the input as a whole is bad."""
    reasons = {line: row["status"] for row in rows for line in row["reason"].splitlines()}
    kind = InputError if "invalid" in reasons.values() else MissingDataError
    return kind(*(Fault("", line) for line in list(reasons)[:_MOST_FAULTS]))


def open_checkpoint(folder: Path | None, names: Iterable[str]) -> Checkpoint:
    """Refuse a folder that could not take the files, and read what an earlier run stored there."""
    if folder is None:
        return Checkpoint()
    check_writable(folder, [*names, CHECKPOINT])

    def create() -> None:
        with replacing(folder, keep_others=True) as staging:
            (staging / CHECKPOINT).write_text(HEADER, encoding="utf-8")

    return Checkpoint(folder / CHECKPOINT, create)
