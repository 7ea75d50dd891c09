"""The four papers' experiments, on the examples or on a case of one's own."""

import logging
import os
import tempfile
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from windbid.errors import Fault, InputError, suggestion

if TYPE_CHECKING:
    from windbid.models.case.loading import CaseLike
    from windbid.papers.reproduction import Reproduction

log = logging.getLogger(__name__)

EXPERIMENTS = ("dr-contracts", "vpp", "reserve", "drx")


def reproduce(
    name: str,
    out: str | os.PathLike[str] | None = None,
    *,
    case: "CaseLike | None" = None,
    overrides: Mapping[str, Any] | None = None,
    quick: bool = False,
    days: int | None = None,
    whole_tree: bool = False,
    gap: float | None = None,
    time_limit: float | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    cluster: str | os.PathLike[str] | None = None,
    report: bool = True,
) -> "Reproduction":
    """Run a paper's experiments on `case`, by default the example of that name.

    `quick` is a reduced form. `whole_tree` keeps every scenario where the tree would be reduced for speed.
    `gap` and `time_limit` (seconds) apply to each solve. An override of a key that the experiment varies
    itself, such as `risk.weight` in dr-contracts, is refused. Returns the findings, tables and figures, and
    writes them to `out` if that is given.
    """
    # Imported here so that workers, which import this package's modules, load no more than they use.
    from windbid.cluster.workers.pool import open_pool
    from windbid.examples import write_example
    from windbid.models.case.loading import load_case
    from windbid.papers.context import Context
    from windbid.reports.folder import check_writable
    from windbid.reports.notes import log_note
    from windbid.runners.solution import SolveOptions

    if name not in EXPERIMENTS:
        raise InputError(Fault("", f"there is no experiment `{name}`; {suggestion(name, EXPERIMENTS)}"))
    if days is not None and name not in ("vpp", "reserve"):
        raise InputError(Fault("days", f"{name} studies one day; only vpp and reserve run over several"))
    if days is not None and not 1 <= days <= 3660:
        raise InputError(Fault("days", f"is {days}, but must be from 1 to 3660"))
    experiment = import_module(f"{__name__}.{name.replace('-', '_')}")
    options = SolveOptions("ef", gap=experiment.GAP if gap is None else gap, time_limit_seconds=time_limit)
    if out is not None:
        check_writable(Path(out), ["summary.json", "findings.csv", "report.html"])
    with tempfile.TemporaryDirectory() as folder, open_pool(workers, scheduler, cluster) as pool:
        loaded = load_case(write_example(name, Path(folder)) if case is None else case, overrides)
        context = Context(name, loaded, pool, options, quick, whole_tree, days, overrides or {})
        if case is None:
            context.notes.append(
                "the example's data is synthetic, so only theorems need agree with the paper"
            )
        result: Reproduction = experiment.run(context)
    for note in result.notes:
        log_note(log, note)
    if out is not None:
        result.write(out, report=report)
    return result
