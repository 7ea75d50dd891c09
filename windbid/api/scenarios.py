"""The Python call behind `scenarios`."""

from pathlib import Path

from windbid.api.loading import Overrides, PathLike, load_problem
from windbid.models.case.loading import CaseLike
from windbid.reports.folder import check_writable
from windbid.reports.results.scenarios import Scenarios


def scenarios(case: CaseLike, out: PathLike | None = None, *, overrides: Overrides = None) -> Scenarios:
    """Generate the tree; with `out`, write it as scenario files and a case that uses them."""
    if out is not None:
        check_writable(Path(out), ["case.toml"])
    result = Scenarios(load_problem(case, overrides))
    if out is not None:
        result.write(out)
    return result
