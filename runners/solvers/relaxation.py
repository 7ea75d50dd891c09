"""A program without its whole numbers, solved by an interior-point method, with a proven bound."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from scipy import sparse

from windbid.arrays import Floats, Mask
from windbid.runners.solvers.answer import Answer
from windbid.runners.solvers.boxed import FEASIBLE, BoxedProgram
from windbid.runners.solvers.cuts import Cuts, square_shortfall, tangents
from windbid.runners.solvers.matrix import Program
from windbid.runners.solvers.piqp_solver import solve_by_piqp
from windbid.runners.solvers.schur import TooDense, one_blas_thread
from windbid.runners.solvers.settings import SolverSettings
from windbid.runners.solvers.tree_ipm import MOST_LINKING_COLUMNS, TreeInteriorPoint, early_links
from windbid.runners.stopping import Deadline
from windbid.uncertainty.stages import Stage

# The relative gap at which an interior point is as good as a vertex.
EXACT = 1e-9
_TANGENT_ROUNDS = 12
# PIQP is faster on a model with fewer columns than the first, or fewer than the second for each linking one.
_FEWEST_TREE_COLUMNS, _FEWEST_PER_LINK = 40_000, 15

Enough = Callable[[Answer], bool]
"""Hears each iterate, whose x is None until it is feasible, and says whether it will do."""


class Relaxation:
    """Battery modes and their rows are left out, and squares go into the objective. Cuts may be added."""

    def __init__(self, program: Program, settings: SolverSettings) -> None:
        self.program, self.settings = program, settings
        rows = np.ones(len(program.row_lower), dtype=bool)
        rows[program.exclusions[:, 3:]] = False
        self._matrix = program.matrix[rows]
        self._row_lower, self._row_upper = program.row_lower[rows], program.row_upper[rows]
        self.lower, self.upper = program.lower.copy(), program.upper.copy()
        self.upper[program.exclusions[:, 2]] = 0.0
        self.in_conflict: Mask = np.zeros(len(program.exclusions), dtype=bool)
        """The exclusions that have cuts, since a store charged and discharged at once in or near them."""
        # The objective takes squares exactly. Only those in CVaR's rows need their own columns.
        base, square = program.squares.T
        self.cost, self.curvature = program.cost.copy(), np.zeros(len(program.cost))
        self.offset = program.offset
        self.curvature[base], self.cost[square] = 2 * program.cost[square], 0.0
        self._in_rows = np.isin(square, self._matrix.indices)
        self.upper[square[~self._in_rows]] = 0.0
        self.early = np.zeros(len(program.cost), dtype=bool)
        for family in program.columns.values():
            self.early[family.used] = family.stage < Stage.DELIVERY

    def add(self, cuts: Cuts) -> None:
        self._matrix = sparse.vstack([self._matrix, cuts.matrix], format="csr")
        self._row_lower = np.append(self._row_lower, np.full(len(cuts.upper), -np.inf))
        self._row_upper = np.append(self._row_upper, cuts.upper)

    def solve(
        self,
        deadline: Deadline,
        bounds: tuple[Floats, Floats] | None = None,
        enough: Enough | None = None,
    ) -> Answer:
        """Even when stopped, an x that is returned meets every row. `stopped` also stands for a failure."""
        base, square = self.program.squares.T
        bound = -np.inf
        for _ in range(_TANGENT_ROUNDS):
            answer = self._solve_once(deadline, bounds or (self.lower, self.upper), enough)
            if answer.x is None or not len(base):
                return answer
            x, bound = answer.x, max(bound, answer.bound)
            shortfall = square_shortfall(self.program, x) * self._in_rows
            allowed = max(1e-6 * abs(answer.cost), answer.cost - answer.bound)
            if shortfall.sum() <= allowed or answer.status != "solved":
                break
            self.add(tangents(self.program, shortfall > 0.1 * allowed / len(base), x[base]))
        x[square] = x[base] ** 2
        return Answer(answer.status, x, answer.cost + float(shortfall.sum()), bound)

    def _solve_once(self, deadline: Deadline, bounds: tuple[Floats, Floats], enough: Enough | None) -> Answer:
        rows = (self._matrix, self._row_lower, self._row_upper)
        whole = BoxedProgram(*rows, self.cost, self.curvature, self.offset, *bounds, self.early)
        if (reduction := whole.reduced()) is None:
            return Answer("infeasible")
        box, fixed, free = reduction
        dearest = box.value(
            np.where((box.cost + box.curvature * (box.lower + box.upper) / 2) > 0, box.upper, box.lower)
        )
        best = Answer("stopped")
        for x, multipliers in self._iterates(box, deadline):
            bound = max(best.bound, box.proven_bound(multipliers))
            if bound > dearest + 1e-6 * (1 + abs(dearest)):
                return Answer("infeasible")
            best = Answer("stopped", best.x, best.cost, bound)
            if box.violation(x) <= FEASIBLE:
                fixed[free] = x
                best = Answer("stopped", fixed.copy(), box.value(x), bound)
            is_exact = best.cost - bound <= EXACT * (100 + abs(bound))
            if (enough is not None and enough(best)) or is_exact:
                return Answer("solved", best.x, best.cost, min(bound, best.cost))
            if deadline.passed:
                return best
        is_close = best.cost - best.bound <= 1e-6 * (100 + abs(best.bound)) < np.inf
        return Answer("solved", best.x, best.cost, min(best.bound, best.cost)) if is_close else best

    def _iterates(self, box: BoxedProgram, deadline: Deadline) -> Iterator[tuple[Floats, Floats]]:
        if not len(box.row_lower):
            yield box.best_columns(box.cost), np.empty(0)
            return
        algorithm, count, most_links = self.settings.algorithm, len(box.cost), MOST_LINKING_COLUMNS
        if algorithm != "tree":
            pays = algorithm != "piqp" and count >= _FEWEST_TREE_COLUMNS
            most_links = min(most_links, count // _FEWEST_PER_LINK) if pays else -1
        if early_links(box).sum() <= most_links:
            with suppress(TooDense), one_blas_thread():
                yield from TreeInteriorPoint(box, most_links).iterates()
                return
        if last := solve_by_piqp(box, self.settings.piqp, lambda: deadline.passed):
            yield last
