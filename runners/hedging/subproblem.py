"""A bundle, whose shared decisions are pulled towards their mean x̄, and how HiGHS solves it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np

from windbid.arrays import Floats, Indices, Mask
from windbid.runners.solvers.answer import Answer
from windbid.runners.solvers.highs import PersistentHighs, using
from windbid.runners.solvers.matrix import Program
from windbid.runners.stopping import Deadline

# HiGHS has no MIQP, so the square is its chords over pieces that widen geometrically on each side.
# The narrowest piece sets how finely W settles, and so how close the bound gets.
_KNOTS = np.concatenate([[0.0], 4.0 ** np.arange(-8, 1)])


class Subproblem(ABC):
    """A bundle's program, of whose columns the `shared` ones must agree with other bundles'."""

    def __init__(self, program: Program, shared: Indices, deadline: Deadline) -> None:
        self.program, self.shared, self.deadline = program, shared, deadline
        self.lower, self.upper = program.lower[shared], program.upper[shared]
        self.binary: Mask = program.integer[shared]
        self.x: Floats = np.zeros(len(program.cost))
        """The last hedged solution."""

    def hedge(self, multipliers: Floats, mean: Floats, rho: Floats) -> Answer:
        """Solve the relaxation with multipliers · x + ρ/2 (x − mean)² added to its cost."""
        answer = self._hedged(multipliers, np.clip(mean, self.lower, self.upper), rho)
        if answer.x is not None:
            self.x = answer.x[: len(self.x)].copy()
        return answer

    @abstractmethod
    def _hedged(self, multipliers: Floats, mean: Floats, rho: Floats) -> Answer: ...

    @abstractmethod
    def cheapest(self, multipliers: Floats, integer_gap: float | None = None) -> Answer:
        """The bundle's term of the Lagrangian bound, with or without whole numbers."""

    @abstractmethod
    def follow(self, values: Floats, gap: float) -> Answer:
        """The best that the bundle can do under these shared decisions."""

    @abstractmethod
    def _set_bounds(self, lower: Floats, upper: Floats) -> None: ...

    def sleep(self) -> None:  # noqa: B027
        """Free what memory it can until its next solve."""

    def fix(self, values: Floats) -> None:
        """Hold the first shared decisions at these values; free the others, and those that are NaN."""
        values = np.pad(values, (0, len(self.shared) - len(values)), constant_values=np.nan)
        free = np.isnan(values)
        self._set_bounds(np.where(free, self.lower, values), np.where(free, self.upper, values))

    def rounding_strain(self) -> Floats:
        """For each shared decision, and zero for those that are no binaries."""
        strain = np.zeros((2, len(self.shared)))
        strain[:, self.binary] = self.program.rounding_strain(self.x, self.shared[self.binary])
        return strain


class SimplexBundle(Subproblem):
    """Kept in HiGHS. An iteration changes only costs and row bounds, so it starts from the last basis."""

    def __init__(
        self, program: Program, shared: Indices, deadline: Deadline, options: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(program, shared, deadline)
        self.live = live = PersistentHighs(program, deadline, options)
        count, pieces = len(shared), 2 * (len(_KNOTS) - 1)
        widths = np.outer(self.upper - self.lower, np.diff(_KNOTS))
        self._links = len(live.row_numbers) + np.arange(count, dtype=np.int32)
        live.highs.addVars(count * pieces, np.zeros(count * pieces), np.tile(widths, 2).ravel())
        # Each link is x − Σ up + Σ down = mean.
        columns = np.column_stack([shared, self._pieces.reshape(count, pieces)]).ravel()
        signs = np.tile([1.0, *np.repeat([-1.0, 1.0], pieces // 2)], count)
        starts = np.arange(count) * (pieces + 1)
        live.highs.addRows(count, self.lower, self.lower, len(columns), starts, columns, signs)
        live.row_numbers.extend([-1] * count)

    @property
    def _pieces(self) -> Indices:
        return len(self.x) + np.arange(len(self.shared) * 2 * (len(_KNOTS) - 1))

    def pull(self, multipliers: Floats, mean: Floats, rho: Floats) -> None:
        """Add multipliers · x + ρ/2 (x − mean)² to the cost."""
        mean = np.clip(mean, self.lower, self.upper)
        slopes = np.outer(rho * (self.upper - self.lower), _KNOTS[1:] + _KNOTS[:-1]) / 2
        self.live.set_costs(self.shared, self.program.cost[self.shared] + multipliers)
        self.live.set_costs(self._pieces, np.tile(slopes, 2).ravel())
        # Without a penalty the rows that measure the distance from x̄ would only cost pivots, so they are
        # freed.
        slack = 0.0 if rho.any() else np.inf
        self.live.highs.changeRowsBounds(len(mean), self._links, mean - slack, mean + slack)

    def _hedged(self, multipliers: Floats, mean: Floats, rho: Floats) -> Answer:
        self.pull(multipliers, mean, rho)
        return self.live.relax()

    def cheapest(self, multipliers: Floats, integer_gap: float | None = None) -> Answer:
        with self._keeping_basis():
            self.pull(multipliers, self.x[self.shared], np.zeros(len(multipliers)))
            return self.live.relax() if integer_gap is None else self.live.solve(integer_gap)

    def follow(self, values: Floats, gap: float) -> Answer:
        with self._holding(values):
            return self.live.solve(gap)

    def sleep(self) -> None:
        self.live.sleep()

    def _set_bounds(self, lower: Floats, upper: Floats) -> None:
        self.live.set_bounds(self.shared, lower, upper)

    @contextmanager
    def _holding(self, values: Floats) -> Iterator[None]:
        usual = self.live.lower[self.shared], self.live.upper[self.shared]
        with self._keeping_basis():
            self.pull(np.zeros(len(values)), values, np.zeros(len(values)))
            self._set_bounds(values, values)
            # Values from another model may miss a limit by that model's tolerance.
            with using(self.live.highs, {"primal_feasibility_tolerance": 5e-7}):
                yield
            self._set_bounds(*usual)

    @contextmanager
    def _keeping_basis(self) -> Iterator[None]:
        highs = self.live.highs
        basis, rows = highs.getBasis(), highs.getNumRow()
        yield
        if basis.valid:
            if added := highs.getNumRow() - rows:
                basis.row_status = basis.row_status + [highspy.HighsBasisStatus.kBasic] * added
            highs.setBasis(basis)
