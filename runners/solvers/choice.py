"""Solve a program by the algorithm that suits it."""

from typing import TYPE_CHECKING

import numpy as np

from windbid.models.formulation.size import LARGE_MODEL_COLUMNS, ModelSize
from windbid.runners.solvers.answer import Answer, Watcher, unwatched
from windbid.runners.solvers.highs import PersistentHighs
from windbid.runners.solvers.matrix import Program
from windbid.runners.solvers.settings import SolverSettings
from windbid.runners.stopping import Deadline

if TYPE_CHECKING:
    from windbid.runners.solvers.relaxation import Relaxation

# From benchmarks/algorithms.py. The simplex method's time grows with the square of the stored cells, and
# passes an interior point's here.
_FEWEST_STORED_CELLS = 400
# The largest day of benchmarks/trader.py has 1.4 million, and takes 1.5 GB. This keeps one model near 3 GB.
_MOST_INTERIOR_COLUMNS = 2_500_000


def suits_interior_point(stored_cells: int, periods: int, rows: int, has_squares: bool) -> bool:
    """Long chains of stored energy slow the simplex method, unless other assets' rows far outnumber them."""
    return has_squares or (stored_cells >= _FEWEST_STORED_CELLS and stored_cells * periods >= 3 * rows)


def suits_size(size: ModelSize) -> bool:
    """Whether an interior-point method would solve the whole model of this size."""
    has_squares = size.has_squares and not size.gate_binaries
    return suits_interior_point(size.stored_cells, size.periods, size.rows, has_squares)


def most_columns(size: ModelSize) -> int:
    """Beyond this many columns, a model of this kind is better split."""
    return _MOST_INTERIOR_COLUMNS if suits_size(size) else LARGE_MODEL_COLUMNS


def fits_one_model(size: ModelSize) -> bool:
    return size.columns <= most_columns(size)


def takes_interior_point(program: Program, settings: SolverSettings, fewest_stored_cells: int = 0) -> bool:
    """Whether an interior-point method solves it. That needs finite bounds on all columns, for its proof."""
    if settings.algorithm == "simplex" or not np.isfinite(program.upper - program.lower).all():
        return False
    if settings.algorithm == "auto" and len(program.exclusions) < fewest_stored_cells:
        return False
    periods = max((program.columns[store.first].index.shape[1] for store in program.stores), default=0)
    has_squares = len(program.squares) > 0 and not program.integer.any()
    return settings.algorithm != "auto" or suits_interior_point(
        len(program.exclusions), periods, len(program.row_lower), has_squares
    )


def solve_program(
    program: Program,
    gap: float,
    deadline: Deadline | None = None,
    settings: SolverSettings | None = None,
    watch: Watcher = unwatched,
    start: Answer | None = None,
    *,
    prove: bool = True,
) -> Answer:
    """Even when stopped, an x that is returned meets every row.

    Unless it must `prove` the gap, it is content with what rounding an interior point gives.
    """
    deadline, settings = deadline or Deadline(), settings or SolverSettings()
    if not takes_interior_point(program, settings):
        return PersistentHighs(program, deadline, settings.highs).solve(gap, start, watch)
    from windbid.runners.solvers.relaxation import Relaxation

    return solve_by_interior_point(Relaxation(program, settings), gap, deadline, watch, prove=prove)


def solve_by_interior_point(
    relaxation: "Relaxation",
    gap: float,
    deadline: Deadline,
    watch: Watcher = unwatched,
    *,
    prove: bool = True,
) -> Answer:
    from windbid.runners.solvers.interior import InteriorSearch

    found = InteriorSearch(relaxation, deadline, watch).solve(gap)
    if (
        found.status == "solved"
        or (found.x is not None and not prove)
        or (deadline.passed and found.status != "infeasible")
    ):
        return found
    # HiGHS branches on the gap that is left. It also confirms infeasibility, which interior points only
    # suggest.
    highs = PersistentHighs(
        relaxation.program, deadline, {"mip_lp_solver": "ipm", **relaxation.settings.highs}
    )
    held = np.flatnonzero((relaxation.lower == relaxation.upper) & relaxation.early)
    highs.set_bounds(held, relaxation.lower[held], relaxation.upper[held])
    highs.exclude(relaxation.in_conflict)
    return highs.solve(gap, found, watch)
