"""The Python call behind `scenarios`."""

from pathlib import Path

from windbid.api.loading import Overrides, PathLike, load_problem
from windbid.models.case.loading import CaseLike
from windbid.reports.folder import check_writable
from windbid.reports.results.scenarios import Scenarios


def scenarios(case: CaseLike, out: PathLike | None = None, *, overrides: Overrides = None) -> Scenarios:
    """Generate a case's scenario tree, and return each factor's outcomes and what reduction cost.

    With `out`, also write them as scenario files, with a case that needs no history and solves alike.
    """
    if out is not None:
        check_writable(Path(out), ["case.toml"])
    result = Scenarios(load_problem(case, overrides))
    if out is not None:
        result.write(out)
    return result
