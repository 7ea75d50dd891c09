"""The Python call behind `adopt`."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from windbid.api.loading import Overrides, PathLike, load_problem
from windbid.arrays import Floats
from windbid.errors import AuditError, Fault, InfeasibleError, InputError
from windbid.models.case.loading import CaseLike
from windbid.models.formulation.bundles import layout_of
from windbid.models.formulation.model import build
from windbid.models.problem import Problem
from windbid.reports.folder import check_writable
from windbid.reports.results.solve import RESULT_FILES, Result
from windbid.runners.solution import SolveOptions
from windbid.uncertainty.stages import Stage


def adopt(
    case: CaseLike,
    xhat: PathLike | Floats,
    out: PathLike | None = None,
    *,
    overrides: Overrides = None,
    report: bool = True,
) -> Result:
    """Audited bids from mpi-sppy's solution: its values at ROOT, or the .npy file that holds them.

    The gate's decisions are kept, and the later stages are solved again. No bound is proven.
    """
    from windbid.runners.solve import solve_problem

    if out is not None:
        check_writable(Path(out), RESULT_FILES)
    problem = load_problem(case, overrides)
    where = "xhat" if isinstance(xhat, np.ndarray) else str(xhat)
    taken = _gate_decisions(problem, xhat if isinstance(xhat, np.ndarray) else _read(Path(xhat)), where)
    try:
        later = solve_problem(problem.at(taken=taken), SolveOptions("ef"))
    except (InfeasibleError, AuditError) as error:
        raise InfeasibleError(f"the decisions of {where} cannot be met in this case: {error}") from None
    result = Result(replace(later, problem=problem, bound=math.inf, status="adopted", trace=()))
    if out is not None:
        result.write(out, report=report)
    return result


def _read(path: Path) -> Floats:
    try:
        return np.asarray(np.load(path, allow_pickle=False), dtype=float)
    except OSError as error:
        raise InputError(Fault(str(path), f"cannot be read: {error.strerror or error}")) from None
    except (ValueError, TypeError, EOFError):
        raise InputError(
            Fault(str(path), "is not the .npy file of mpi-sppy's --solution-base-name")
        ) from None


def _gate_decisions(problem: Problem, root: Floats, where: str) -> dict[str, Floats]:
    first = np.array([0])
    m = build(problem, problem.tree.subtree(first))
    expected = sum(len(m.columns(stage)) for stage in layout_of(problem, [first]).levels[0])
    if root.shape != (expected,) or not np.isfinite(root).all():
        message = f"must hold this case's {expected} numbers at ROOT, but has {np.isfinite(root).sum()}"
        raise InputError(Fault(where, f"{message}; give the same case and --set as to mpi-sppy"))
    columns, values = m.columns(Stage.GATE), np.zeros(len(m.lower) + 1)
    values[columns] = root[: len(columns)]
    taken = {}
    for name, each in m.decisions.items():
        if each.stage == Stage.GATE and each.reported:
            given = np.where(each.free, values[each.index], each.lower)
            taken[name] = np.clip(given.round() if each.unit == "binary" else given, each.lower, each.upper)
            off = float(np.abs(taken[name] - given).max())
            if off > (problem.tolerance_mw if each.unit == "mw" else 1e-5):
                raise InputError(
                    Fault(where, f"its {name} is {off:g} away from any value that this case allows")
                )
    return taken
