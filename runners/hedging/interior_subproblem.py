"""A bundle with much storage, solved by interior points with the true quadratic penalty."""

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.runners.hedging.subproblem import Subproblem
from windbid.runners.solvers.answer import Answer, relative_gap
from windbid.runners.solvers.choice import solve_by_interior_point
from windbid.runners.solvers.interior import InteriorSearch
from windbid.runners.solvers.matrix import Program
from windbid.runners.solvers.relaxation import Relaxation
from windbid.runners.solvers.settings import SolverSettings
from windbid.runners.stopping import Deadline


class InteriorBundle(Subproblem):
    """Every solve starts afresh, so each stops as soon as it is exact enough for hedging's own gap."""

    def __init__(
        self, program: Program, shared: Indices, deadline: Deadline, settings: SolverSettings, gap: float
    ) -> None:
        super().__init__(program, shared, deadline)
        self._relaxation, self._accuracy = Relaxation(program, settings), max(gap / 50, 1e-8)
        self._cost, self._curvature = self._relaxation.cost.copy(), self._relaxation.curvature.copy()

    def _pull(self, multipliers: Floats, mean: Floats, rho: Floats) -> None:
        relaxation, shared = self._relaxation, self.shared
        relaxation.cost[shared] = self._cost[shared] + multipliers - rho * mean
        relaxation.curvature[shared] = self._curvature[shared] + rho
        relaxation.offset = self.program.offset + float(rho @ mean**2) / 2

    def _relax(self) -> Answer:
        search = InteriorSearch(self._relaxation, self.deadline)
        return search.tight_relaxation(lambda point: relative_gap(point.cost, point.bound) <= self._accuracy)

    def _hedged(self, multipliers: Floats, mean: Floats, rho: Floats) -> Answer:
        self._pull(multipliers, mean, rho)
        return self._relax()

    def cheapest(self, multipliers: Floats, integer_gap: float | None = None) -> Answer:
        self._pull(multipliers, 0 * multipliers, 0 * multipliers)
        if integer_gap is None:
            return self._relax()
        return InteriorSearch(self._relaxation, self.deadline).solve(integer_gap)

    def follow(self, values: Floats, gap: float) -> Answer:
        relaxation, zero = self._relaxation, np.zeros(len(values))
        usual = relaxation.lower[self.shared], relaxation.upper[self.shared]
        self._pull(zero, zero, zero)
        self._set_bounds(values, values)
        answer = solve_by_interior_point(relaxation, gap, self.deadline, prove=False)
        self._set_bounds(*usual)
        return answer

    def _set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._relaxation.lower[self.shared], self._relaxation.upper[self.shared] = lower, upper
