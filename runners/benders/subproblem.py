"""A few delivery nodes under given early decisions: their least cost, and the cuts that it proves.

With x the early columns and v the late ones, the subproblem is

    Q(x) = min c·v   such that   lower − T x ≤ W v ≤ upper − T x.

Only v is in HiGHS, and x moves the limits, so each solve starts from the last basis. With the rows'
multipliers y at x₀, convexity gives the cut Q(x) ≥ Q(x₀) − (Tᵀy)·(x − x₀).

Rows that x can make infeasible get slacks at a penalty. That only relaxes the subproblem, so the cut stays
valid. Wherever a slack is used, a second solve finds feasibility cuts, which exclude that x.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from windbid.arrays import Floats, Indices, Mask
from windbid.errors import WindbidError
from windbid.runners.decomposition.portion import Infeasible
from windbid.runners.solvers.answer import TOLERANCE, Answer
from windbid.runners.solvers.cuts import (
    Cuts,
    one_mode,
    short_tangents,
    square_shortfall,
    stacked,
    whole_periods,
)
from windbid.runners.solvers.highs import PersistentHighs, RestingHighs, add_block, run_lp
from windbid.runners.solvers.matrix import Program
from windbid.runners.stopping import Deadline

# The rows are scaled already, and steepest-edge weights cost more to set up than a warm solve takes.
_WARM_OPTIONS = {"presolve": "off", "simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 1}
# A slack first costs this many times the dearest late column.
_PENALTY = 10.0
_MOST_MODE_ROUNDS = 3


def _array(values: list[float]) -> Floats:
    """Twice as fast as `np.array`, which counts in a solve of a few dozen pivots."""
    return np.fromiter(values, float, len(values))


@dataclass(frozen=True, eq=False)
class Response:
    """What a subproblem says of some early decisions, in its own early columns."""

    cost: float
    """Of the late columns, with any penalty, and without whole numbers."""
    slope: Floats
    feasibility_cuts: Cuts | None
    """None if the decisions can be followed."""


class Subproblem:
    def __init__(self, program: Program, early: Indices, options: Mapping[str, Any]) -> None:
        """`early` are the program's early columns, in the order in which their values will be given."""
        self._early, self._options = early, options
        self.program = replace(program, matrix=sparse.csr_array(program.matrix.shape), rows={})
        """Without its rows, which are kept below in another form."""
        is_late = np.ones(len(program.cost), dtype=bool)
        is_late[early] = is_late[program.exclusions[:, 2]] = False
        self._late = np.flatnonzero(is_late)
        kept = np.ones(len(program.row_lower), dtype=bool)
        kept[program.exclusions[:, 3:]] = False
        rows = program.matrix[kept]
        rows.indices, rows.indptr = rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
        self._w, self._t = rows[:, self._late], rows[:, early]
        self._lower, self._upper = program.row_lower[kept], program.row_upper[kept]
        self._lazy = program.lazy[kept]
        self._box = program.lower[self._late], program.upper[self._late]
        self._cost = program.cost[self._late]
        self._penalty = _PENALTY * max(float(np.abs(self._cost).max(initial=0)), 1.0)
        self._has_mode_cuts = ~is_late[program.exclusions[:, 0]]
        self.x = np.zeros(len(program.cost))
        """The last solution, in all the program's columns."""
        self._load(elastic=False)

    @property
    def highs(self) -> Any:
        return self._solver.highs

    def sleep(self) -> None:
        """Free most of its memory until the next solve."""
        self._solver.sleep()

    def _load(self, *, elastic: bool) -> None:
        """A row with one late column becomes a bound on it.

        If `elastic`, every row that depends on x stays a row, and gets slacks.
        """
        counts, self._is_moved = np.diff(self._w.indptr), np.diff(self._t.indptr) > 0
        self._is_elastic, self._solver = elastic, RestingHighs(_WARM_OPTIONS | dict(self._options))
        self._early_only = np.flatnonzero(counts == 0)
        self._waiting: Mask = self._lazy & (counts > 0)
        is_single = (counts == 1) & ~self._lazy & ~(elastic & self._is_moved)
        self._single = np.flatnonzero(is_single)
        self._single_column = self._w.indices[self._w.indptr[self._single]]
        self._single_factor = self._w.data[self._w.indptr[self._single]]
        self._single_limits = np.stack([self._lower[self._single], self._upper[self._single]])
        self._bounds, self._single_shift, self._row_shift = self._box, np.empty(0), np.empty(0)
        """What HiGHS has, so that only changes are sent."""
        self._rows: Indices = np.empty(0, dtype=np.intp)
        """Our number for each of HiGHS's rows."""
        self.highs.addVars(len(self._late), *self._box)
        self._set_costs(self._cost, self._penalty)
        self._add_rows(np.flatnonzero((counts > 0) & ~is_single & ~self._lazy), with_slacks=elastic)

    def _add_rows(self, rows: Indices, *, with_slacks: bool) -> None:
        first = len(self._rows)
        add_block(self.highs, self._w[rows], self._lower[rows], self._upper[rows])
        self._rows, self._waiting[rows] = np.append(self._rows, rows), False
        self._row_shift = np.pad(self._row_shift, (0, len(rows)))
        if with_slacks:
            places = np.repeat(first + np.flatnonzero(self._is_moved[rows]), 2)
            count = len(places)
            columns = np.full(count, self._penalty), np.zeros(count), np.full(count, np.inf)
            self.highs.addCols(
                count, *columns, count, np.arange(count), places, np.resize([1.0, -1.0], count)
            )

    def _add_cuts(self, cuts: Cuts) -> None:
        first, count = len(self._lower), len(cuts.upper)
        self._w = sparse.vstack([self._w, cuts.matrix[:, self._late]], format="csr")
        self._t.resize((first + count, len(self._early)))
        self._lower, self._upper = (
            np.append(self._lower, [-np.inf] * count),
            np.append(self._upper, cuts.upper),
        )
        self._lazy, self._waiting, self._is_moved = (
            np.pad(mask, (0, count)) for mask in (self._lazy, self._waiting, self._is_moved)
        )
        self._add_rows(first + np.arange(count), with_slacks=False)

    def _set_costs(self, late: Floats, slack: float) -> None:
        costs = np.append(late, np.full(self.highs.getNumCol() - len(late), slack))
        self.highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)

    def start_from(self, other: "Subproblem") -> None:
        """Take a neighbour's rows and basis, which save most of the first solve's pivots."""
        if other._w.shape == self._w.shape and not other._is_elastic:
            broken = other._rows[len(self._rows) :]
            if np.array_equal(other._rows[: len(self._rows)], self._rows) and self._waiting[broken].all():
                self._add_rows(broken, with_slacks=True)
                if other.highs.getNumCol() == self.highs.getNumCol():
                    self.highs.setBasis(other.highs.getBasis())

    def respond(self, early: Floats) -> Response:
        """Solve under these early decisions."""
        self.x[self._early], mode_rounds = early, 0
        while True:
            shift = self._t @ early
            if not self._solve(shift):
                if self._is_elastic:
                    raise Infeasible
                self._load(elastic=True)
                continue
            solution = self.highs.getSolution()
            values = _array(solution.col_value)
            cost = self.highs.getObjectiveValue() if len(values) else 0.0
            self.x[self._late] = values[: len(self._late)]
            if self._add_broken_rows(shift, cost):
                continue
            if mode_rounds < _MOST_MODE_ROUNDS and self._tighten_modes():
                mode_rounds += 1
                continue
            slope = -(self._multipliers(solution) @ self._t)
            cuts = self._broken_early_rows(shift)
            if values[len(self._late) :].max(initial=0) > TOLERANCE:
                if not (found := self._feasibility_cuts(early)):
                    # It can do without its slacks, which were only too cheap.
                    self._penalty *= 10
                    self._set_costs(self._cost, self._penalty)
                    if self._penalty < 1e12:
                        continue
                    raise WindbidError(
                        "HiGHS cannot tell whether a subproblem of Benders's method is feasible"
                    )
                cuts += found
            return Response(cost, slope, stacked(cuts) if cuts else None)

    def _solve(self, shift: Floats) -> bool:
        """Move the limits that have changed, and run HiGHS. False if that is infeasible."""
        if not np.array_equal(single_shift := shift[self._single], self._single_shift):
            self._single_shift, column = single_shift, self._single_column
            ends = (self._single_limits - single_shift) / self._single_factor
            least, most = np.minimum(*ends), np.maximum(*ends)
            lower, upper = self._box[0].copy(), self._box[1].copy()
            np.maximum.at(lower, column, least)
            np.minimum.at(upper, column, most)
            if (lower > upper + TOLERANCE).any():
                return False
            self._sets_bound = least == lower[column], most == upper[column]
            lower = np.minimum(lower, upper)
            moved = np.flatnonzero((lower != self._bounds[0]) | (upper != self._bounds[1])).astype(np.int32)
            self.highs.changeColsBounds(len(moved), moved, lower[moved], upper[moved])
            self._bounds = lower, upper
        places = np.flatnonzero(shift[self._rows] != self._row_shift).astype(np.int32)
        rows, self._row_shift = self._rows[places], shift[self._rows]
        self.highs.changeRowsBounds(
            len(rows), places, self._lower[rows] - shift[rows], self._upper[rows] - shift[rows]
        )
        return run_lp(self.highs)

    def _multipliers(self, solution: Any) -> Floats:
        """Of all rows. A column's reduced cost belongs to the row that set the bound at which it stands."""
        y = np.zeros(len(self._lower))
        y[self._rows] = _array(solution.row_dual)
        if len(column := self._single_column):
            reduced = _array(solution.col_dual)[column]
            binding = np.flatnonzero(np.where(reduced > 0, *self._sets_bound) & (reduced != 0))
            owner = np.full(len(self._late), -1)
            owner[column[binding]] = binding
            binding = owner[owner >= 0]
            y[self._single[binding]] = reduced[binding] / self._single_factor[binding]
        return y

    def _add_broken_rows(self, shift: Floats, cost: float) -> bool:
        if self._waiting.any():
            activity = self._w @ self.x[self._late] + shift
            excess = np.maximum(self._lower - activity, activity - self._upper)
            if len(broken := np.flatnonzero(self._waiting & (excess > TOLERANCE))):
                self._add_rows(broken, with_slacks=True)
                return True
        if (cuts := short_tangents(self.program, self.x, cost)) is not None:
            self._add_cuts(cuts)
        return cuts is not None

    def _tighten_modes(self) -> bool:
        """Where a store charges and discharges at once, add the rows that cut most of that off."""
        if not (overlapping := self.program.overlapping(self.x)).any():
            return False
        new = overlapping & ~self._has_mode_cuts
        self._has_mode_cuts |= new
        cuts = stacked(one_mode(self.program, new) + whole_periods(self.program, self.x))
        if cuts.matrix[:, self._early].nnz or not len(cuts.upper):
            return False
        self._add_cuts(cuts)
        return True

    def _broken_early_rows(self, shift: Floats) -> list[Cuts]:
        """Rows without a late column, which the master lacks if they hold these scenarios' own data."""
        rows = self._early_only
        above = rows[shift[rows] > self._upper[rows] + TOLERANCE]
        below = rows[shift[rows] < self._lower[rows] - TOLERANCE]
        if not len(above) + len(below):
            return []
        return [Cuts(self._t[above], self._upper[above]), Cuts(-self._t[below], -self._lower[below])]

    def _feasibility_cuts(self, early: Floats) -> list[Cuts]:
        """From the multipliers y that minimise the slacks: y·(limit − T x) ≤ the most that (Wᵀy)·v can be.

        That holds for any part of y alone. So rows that share no late column, such as those of different
        periods, each give a cut of their own, which is far stronger than their sum.
        """
        from scipy.sparse.csgraph import connected_components

        basis = self.highs.getBasis()
        self._set_costs(np.zeros(len(self._late)), 1.0)
        run_lp(self.highs)
        y = self._multipliers(self.highs.getSolution())
        self._set_costs(self._cost, self._penalty)
        self.highs.setBasis(basis)
        limit = np.where(y > 0, self._lower, self._upper)
        if not len(rows := np.flatnonzero((np.abs(y) > 1e-9) & np.isfinite(limit))):
            return []
        w = self._w[rows]
        count, part = connected_components(abs(w) @ abs(w).T, directed=False)
        weights = sparse.csr_array((y[rows], (part, np.arange(len(rows)))), (count, len(rows)))
        combined = (weights @ w).tocoo()
        factor = np.where(np.abs(combined.data) > 1e-9, combined.data, 0.0)
        best = np.where(
            factor > 0, self._box[1][combined.col], np.where(factor < 0, self._box[0][combined.col], 0)
        )
        most = np.bincount(combined.row, factor * best, count)
        matrix, upper = -(weights @ self._t[rows]), most - weights @ limit[rows]
        broken = matrix @ early > upper + TOLERANCE / 2
        return [Cuts(matrix[broken], upper[broken])] if broken.any() else []

    def follow(self, early: Floats, gap: float, deadline: Deadline, whole: Callable[[], Program]) -> Answer:
        """The best dispatch with whole numbers, as a solution of the program. `whole` builds that again."""
        program = self.program
        if self.respond(early).feasibility_cuts is not None:
            return Answer("infeasible")
        binaries = self.x[program.integer]
        if (
            not self.program.overlapping(self.x).any()
            and np.abs(binaries - binaries.round()).max(initial=0) < 1e-9
        ):
            cost = program.cost @ self.x + program.offset + square_shortfall(program, self.x).sum()
            return Answer("solved", self.x, float(cost))
        # The master's values may miss a limit by its own tolerance.
        live = PersistentHighs(whole(), deadline, {"primal_feasibility_tolerance": 5e-7, **self._options})
        live.set_bounds(self._early, early, early)
        return live.solve(gap)
