"""A program that stays in HiGHS while its numbers change, so that each solve starts from the last basis."""

import numpy as np
from scipy import sparse

from windbid.arrays import Floats, Indices
from windbid.runners.solvers.answer import Answer
from windbid.runners.solvers.highs import PersistentHighs
from windbid.runners.solvers.matrix import Program
from windbid.runners.stopping import Deadline

_GAP = 1e-7
# Most battery modes of a look-ahead are never carried out, and proving them all could take hours.
_FEW_MODES, _MODES_GAP = 100, 1e-4
# A last stop: HiGHS can stall before it branches, where a missed limit's price dwarfs all others.
_MOST_SECONDS = 5.0
_MOST_CHANGED_COEFFICIENTS = 5000
_OPTIONS = {
    # Devex pricing needs no weights computed anew after each change, and the program is scaled already.
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_scale_strategy": 0,
    # A setpoint is due within its period. A limit on nodes, unlike one on time, is the same on any machine.
    "mip_max_nodes": 20,
}


def gap_for(program: Program) -> float:
    """How near to its optimum a dispatch is solved."""
    return _GAP if len(program.exclusions) + program.integer.sum() <= _FEW_MODES else _MODES_GAP


class WarmProgram:
    def __init__(self, program: Program) -> None:
        self.program, self._solver = program, PersistentHighs(program, Deadline(), _OPTIONS)
        self._ran_out = False

    def becomes(self, program: Program) -> bool:
        """Take on the numbers of a program of the same shape. False if it has another."""
        old, solver = self.program, self._solver
        if not _have_one_shape(old, program):
            return False
        place = self._places()
        if not _have_one_matrix(old.matrix, program.matrix):
            changed = (program.matrix - old.matrix).tocoo()
            rows, columns = (index[place[changed.row] >= 0] for index in (changed.row, changed.col))
            if len(rows) > _MOST_CHANGED_COEFFICIENTS:
                return False
            values = np.ravel(program.matrix[rows, columns]).tolist() if len(rows) else []
            for row, column, value in zip(place[rows].tolist(), columns.tolist(), values, strict=True):
                solver.highs.changeCoeff(row, column, value)
        moved = np.flatnonzero((program.lower != solver.lower) | (program.upper != solver.upper))
        solver.set_bounds(moved, program.lower[moved], program.upper[moved])
        dearer = np.flatnonzero(program.cost != old.cost)
        solver.set_costs(dearer, program.cost[dearer])
        solver.highs.changeObjectiveOffset(program.offset)
        rows = np.flatnonzero(
            ((program.row_lower != old.row_lower) | (program.row_upper != old.row_upper)) & (place >= 0)
        )
        self._set_rows(place[rows], program.row_lower[rows], program.row_upper[rows])
        self.program = solver.program = program
        return True

    def _places(self) -> Indices:
        """For each row of the program its row in HiGHS, or −1 while it waits."""
        numbers = np.array(self._solver.row_numbers, dtype=np.intp)
        place = np.full(len(self.program.row_lower), -1)
        place[numbers[numbers >= 0]] = np.flatnonzero(numbers >= 0)
        return place

    def _set_rows(self, places: Indices, lower: Floats, upper: Floats) -> None:
        order = np.argsort(places)
        self._solver.highs.changeRowsBounds(
            len(places), places[order].astype(np.int32), lower[order], upper[order]
        )

    def tie(self, first: Indices, second: Indices) -> None:
        """Hold each of the first columns equal to the second, from now on."""
        count, zeros = len(first), np.zeros(len(first))
        entries = np.column_stack([first, second]).ravel().astype(np.int32), np.tile([1.0, -1.0], count)
        self._solver.highs.addRows(
            count, zeros, zeros, 2 * count, 2 * np.arange(count, dtype=np.int32), *entries
        )
        self._solver.row_numbers.extend([-1] * count)

    def solve(self) -> Answer:
        """With whole numbers. A long look-ahead's battery modes are only rounded, where that is feasible."""
        solver, program = self._solver, self.program
        is_long = self._ran_out or len(program.exclusions) > _FEW_MODES
        if is_long and not (program.integer & (solver.lower < solver.upper)).any():
            relaxed = solver.relax()
            if relaxed.x is None or not program.overlapping(relaxed.x).any():
                return relaxed
            if (rounded := solver.round_off(relaxed.x)).x is not None:
                return rounded
        solver.deadline = Deadline(_MOST_SECONDS)
        answer, solver.deadline = solver.solve(gap_for(program)), Deadline()
        self._ran_out |= answer.status == "stopped"
        return answer

    def slopes(self, x: Floats, groups: list[Indices], step: float) -> Floats:
        """For each group of equality rows, what raising them all by a unit saves; if they can't rise, by
        the last unit. The binaries stay as in x."""
        solver, program, held = self._solver, self.program, np.flatnonzero(self.program.integer)
        solver.set_bounds(held, x[held].round(), x[held].round())
        cost, place, slopes = solver.relax().cost, self._places(), np.full(len(groups), np.nan)
        for k, rows in ((k, rows) for k, rows in enumerate(groups) if len(rows)):
            level = program.row_lower[rows]
            for change in (step, -step):
                self._set_rows(place[rows], level + change, level + change)
                if (moved := solver.relax()).x is not None:
                    slopes[k] = (cost - moved.cost) / change
                    break
            self._set_rows(place[rows], level, level)
        return slopes


def _have_one_shape(old: Program, new: Program) -> bool:
    return (
        old.matrix.shape == new.matrix.shape
        and (old.columns.keys(), old.rows.keys()) == (new.columns.keys(), new.rows.keys())
        and old.money_scale == new.money_scale
        and all(np.array_equal(x.index, new.columns[name].index) for name, x in old.columns.items())
        and all(np.array_equal(x.index, new.rows[name].index) for name, x in old.rows.items())
    )


def _have_one_matrix(old: sparse.csr_array, new: sparse.csr_array) -> bool:
    return all(np.array_equal(getattr(old, key), getattr(new, key)) for key in ("indptr", "indices", "data"))
