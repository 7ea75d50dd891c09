"""What hedging and Benders's method keep on disk, so that a stopped or killed run can go on."""

import logging
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from windbid.errors import AuditError, Fault, InputError
from windbid.models import archive
from windbid.models.case.schema import Schema
from windbid.models.ledger import Decisions
from windbid.models.problem import Problem
from windbid.runners.decomposition.findings import Findings

log = logging.getLogger(__name__)

# Each method's key in the file.
_SECTIONS = {"ph": "hedging", "benders": "benders"}
# Before this revision, hedging did not notice a user's limit on an expectation, and its bound could be false.
_FIRST_SAFE_REVISION = 3


@dataclass(frozen=True, eq=False)
class SolveCheckpoint:
    method: str
    iterations: int
    bound: float
    decisions: Decisions | None
    state: Mapping[str, Any]
    """The method's own arrays, with their columns' names. Any number of ranks can take them up."""

    def restore(self, findings: Findings) -> bool:
        """Give the findings its bids and its bound, unless those bids no longer pass the audit."""
        try:
            if self.decisions is not None:
                findings.keep_decisions(self.decisions)
        except (AuditError, KeyError) as error:
            log.warning("the run starts afresh, since the checkpoint's bids break a limit: %s", error)
            return False
        findings.bound = self.bound
        findings.record()
        findings.show(f"resumed after iteration {self.iterations}")
        return True


def open_checkpoint(path: Path | None, problem: Problem, *, resume: bool) -> SolveCheckpoint | None:
    """The checkpoint to go on from, if any. It also makes sure that a file to be replaced is a checkpoint."""
    if path is None or not path.exists():
        if resume:
            log.warning("there is no checkpoint%s, so the run starts afresh", f" at {path}" if path else "")
        return None
    content = archive.load(path)
    if (method := _method_of(content)) is None:
        raise InputError(Fault(str(path), "is not a checkpoint, and will not be replaced; see --checkpoint"))
    if not resume:
        log.warning("starting afresh, and replacing %s; --resume would go on from it", path)
        return None
    if content["fingerprint"] != archive.fingerprint(problem):
        message = "was saved for another case or other scenarios; leave out --resume to start afresh"
        raise InputError(Fault(str(path), message))
    if content.get("misses") != _misses(problem):
        return None
    state = dict(content[_SECTIONS[method]])
    iterations, bound, decisions = state.pop("iterations"), state.pop("bound"), state.pop("decisions")
    if content.get("revision", 0) < _FIRST_SAFE_REVISION and Schema.of(problem.case) != Schema():
        bound = math.inf
    return SolveCheckpoint(
        method, iterations, bound, decisions and archive.unpack_decisions(decisions), state
    )


def saved_method(path: Path | None) -> str | None:
    """The method that wrote this checkpoint, if there is one."""
    return _method_of(archive.load(path)) if path is not None and path.exists() else None


def _method_of(content: Mapping[str, Any]) -> str | None:
    return next((method for method, section in _SECTIONS.items() if section in content), None)


def _misses(problem: Problem) -> float | None:
    """A day whose soft limits may be missed is another model, with other bounds, than one that keeps them."""
    return problem.penalty_offset


def save_checkpoint(findings: Findings, method: str, iterations: int, state: Mapping[str, Any]) -> None:
    """The earlier file stays until the new one is whole. A failure is no reason to end the run."""
    if (path := findings.options.checkpoint) is None:
        return
    decisions = findings.decisions and archive.pack_decisions(findings.decisions)
    content = {
        "fingerprint": findings.problem.once("fingerprint", lambda: archive.fingerprint(findings.problem)),
        "misses": _misses(findings.problem),
        _SECTIONS[method]: {
            "iterations": iterations,
            "bound": findings.bound,
            "decisions": decisions,
            **state,
        },
    }
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                archive.save(file, content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        log.warning("the checkpoint %s could not be written: %s", path, error.strerror)
