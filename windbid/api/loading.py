"""What the calls share: their argument types, and loading a case."""

import logging
import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from windbid.models.case.loading import CaseLike, load_case, prepare
from windbid.models.day.state import State
from windbid.models.problem import Problem
from windbid.reports.notes import log_note

log = logging.getLogger(__name__)


PathLike: TypeAlias = str | os.PathLike[str]


Overrides: TypeAlias = Mapping[str, Any] | None


def load_problem(
    case: CaseLike, overrides: Overrides = None, *, state: State | None = None, notes: Sequence[str] = ()
) -> Problem:
    """Load a case with its scenarios, and log its warnings."""
    problem = prepare(load_case(case, overrides), notes=notes, state=state)
    for note in problem.notes:
        log_note(log, note)
    return problem
