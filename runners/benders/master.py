"""The master problem: the early decisions, with cuts in place of the delivery stage."""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from windbid.arrays import Floats, Indices, Mask
from windbid.models.formulation.model import build
from windbid.models.problem import Problem
from windbid.runners.benders.partition import Partition, early_columns
from windbid.runners.benders.recourse import Evaluation
from windbid.runners.solvers.answer import TOLERANCE, Answer
from windbid.runners.solvers.cuts import Cuts, stacked
from windbid.runners.solvers.highs import add_block, new_highs, run_lp
from windbid.runners.solvers.matrix import compile_program
from windbid.runners.stopping import Deadline
from windbid.uncertainty.stages import Stage

_NEGLIGIBLE_COEFFICIENT = 1e-8
# The search finds the good points itself, so HiGHS's heuristics and restarts would only take time.
_BRANCHING_OPTIONS = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
}


class MasterModel:
    """Its columns are the early ones, then sums of those, one delivery node's, and each group's late cost.

    Early columns that delivery only feels together, such as all the DR that is bought for one hour, get a
    column for their sum. Cuts are written in the sums, and so are several times shorter. The rows of one
    delivery node spare most feasibility cuts, since nodes differ little in what they can follow.
    """

    def __init__(self, problem: Problem, split: Partition) -> None:
        self._split, tree = split, problem.tree
        self.program = program = compile_program(
            build(problem, tree.subtree(tree.first_scenarios(Stage.INTRADAY)))
        )
        self.early = early = early_columns(program, tree.node_count(Stage.INTRADAY))
        self.count = len(early)
        """Of the early columns."""
        is_late = np.ones(len(program.cost), dtype=bool)
        is_late[early] = False
        late_modes = program.exclusions[is_late[program.exclusions[:, 2]]]
        is_used = np.ones(len(program.row_lower), dtype=bool)
        is_used[late_modes[:, 3:]] = False
        sizes = abs(program.matrix)
        reaches_late = sizes @ is_late > 0
        coupling = program.matrix[is_used & reaches_late][:, early]
        self._sums, self._leaders, alone = _parallel_columns(coupling)
        sums = self._sums.shape[0]

        witness = np.setdiff1d(program.stage_columns(Stage.DELIVERY), late_modes[:, 2])
        is_late[witness] = False
        is_used &= (sizes @ is_late == 0) & ~(program.lazy & reaches_late)
        rows, groups = program.matrix[is_used], len(split.columns)
        self.matrix = sparse.block_array(
            [
                [rows[:, early], None, rows[:, witness], sparse.csr_array((rows.shape[0], groups))],
                [self._sums, -sparse.eye_array(sums), None, None],
            ],
            format="csr",
        )
        self.row_lower = np.pad(program.row_lower[is_used], (0, sums))
        self.row_upper = np.pad(program.row_upper[is_used], (0, sums))
        lower, upper = program.lower[early], program.upper[early]
        rising, falling = self._sums.maximum(0), self._sums.minimum(0)
        free = np.full(groups, np.inf)
        self.lower = np.concatenate([lower, rising @ lower + falling @ upper, program.lower[witness], -free])
        self.upper = np.concatenate([upper, rising @ upper + falling @ lower, program.upper[witness], free])
        self.late_costs: Indices = len(self.lower) - groups + np.arange(groups)
        self.boxed: Indices = np.append(alone, self.count + np.arange(sums))
        """The columns that the late cost depends on, to which the trust region applies."""
        is_binary = program.integer.copy()
        is_binary[program.exclusions[:, 2]] = True
        self.binaries: Indices = np.flatnonzero(is_binary[early])
        for family in program.columns.values():
            is_binary[family.used] |= family.unit == "share"
        self.switches: Indices = np.flatnonzero(is_binary[early])
        """The binaries and the pure numbers, such as a unit's start, which mostly follow from them."""
        self.cost, self.offset = np.zeros(len(self.lower)), 0.0
        self.cuts = Cuts(sparse.csr_array((0, len(self.lower))), np.empty(0))
        """All that were ever found."""

    def set_early_cost(self, cost_and_offset: Floats) -> None:
        self.cost[: self.count], self.offset = cost_and_offset[:-1], float(cost_and_offset[-1])
        self.cost[self.late_costs] = self._split.probability

    def coordinates(self, x: Floats) -> Floats:
        """The values of the `boxed` columns under these early decisions."""
        return np.append(x, self._sums @ x)[self.boxed]

    def learn(self, x: Floats, found: Evaluation) -> float:
        """Add the cuts of an evaluation at x, and return the cost there."""
        split = self._split
        lengths = [len(columns) for columns in split.columns]
        slopes = np.concatenate([found.slopes[g, :n] / split.probability[g] for g, n in enumerate(lengths)])
        entries = slopes, np.concatenate(split.columns), np.append(0, np.cumsum(lengths))
        matrix = sparse.csr_array(entries, (len(lengths), self.count))
        self.add(Cuts(matrix, matrix @ x - found.costs / split.probability), np.arange(len(lengths)))
        if found.feasibility_cuts is not None:
            self.add(found.feasibility_cuts, np.full(len(found.feasibility_cuts.upper), -1))
        return float(self.cost[: self.count] @ x + self.offset + found.costs.sum())

    def add(self, cuts: Cuts, groups: Indices) -> None:
        """Each row says matrix · x − its group's late cost ≤ upper. Group −1 marks a feasibility cut.

        Whatever the sums do not account for stays on the early columns, so a cut is valid even if the columns
        are parallel only in the scenarios that were looked at.
        """
        on_sums = cuts.matrix[:, self._leaders]
        rest = sparse.csr_array(cuts.matrix - on_sums @ self._sums)
        rest.data[np.abs(rest.data) < _NEGLIGIBLE_COEFFICIENT] = 0.0
        rows, width = np.flatnonzero(groups >= 0), len(self.lower) - self.count - len(self._leaders)
        columns = width - len(self.late_costs) + groups[rows]
        on_costs = sparse.csr_array((-np.ones(len(rows)), (rows, columns)), (len(groups), width))
        matrix = sparse.hstack([rest, on_sums, on_costs], format="csr")
        matrix.eliminate_zeros()
        self.cuts = stacked([self.cuts, Cuts(matrix, cuts.upper)])

    def in_early_columns(self, which: Indices) -> tuple[Cuts, Indices]:
        """These cuts and their groups, as `add` takes them."""
        matrix = self.cuts.matrix[which]
        on_sums = matrix[:, self.count : self.count + len(self._leaders)]
        groups = (-matrix[:, self.late_costs] @ np.arange(1, len(self.late_costs) + 1)).astype(np.intp) - 1
        return Cuts(
            sparse.csr_array(matrix[:, : self.count] + on_sums @ self._sums), self.cuts.upper[which]
        ), groups


def _parallel_columns(coupling: sparse.csr_array) -> tuple[sparse.csr_array, Indices, Indices]:
    """Sets of columns that are multiples of each other: their weighted sums, and the first column of each.

    The third result is the columns that are in no set, and not empty.
    """
    first, second = np.random.default_rng(0).uniform(1, 2, (2, coupling.shape[0])) @ coupling
    used = np.flatnonzero(first)
    direction = np.arctan(second[used] / first[used]).round(11)
    _, leader, kind, members = np.unique(direction, True, True, True)
    is_set = members > 1
    joined, number = used[is_set[kind]], (np.cumsum(is_set) - 1)[kind[is_set[kind]]]
    leaders = used[leader[is_set]]
    weights = first[joined] / first[leaders[number]]
    sums = sparse.csr_array((weights, (number, joined)), (len(leaders), coupling.shape[1]))
    return sums, leaders, used[~is_set[kind]]


class Master:
    """The model in HiGHS, with the cuts that have mattered lately."""

    def __init__(
        self, model: MasterModel, deadline: Deadline, options: Mapping[str, Any], most_idle_solves: int
    ) -> None:
        """A cut that is slack in more than `most_idle_solves` leaves HiGHS, until a solution breaks it."""
        self.model, self._deadline, self._most_idle_solves = model, deadline, most_idle_solves
        self.highs = new_highs({"presolve": "off", **options})
        self.highs.addVars(len(model.lower), model.lower, model.upper)
        add_block(self.highs, model.matrix, model.row_lower, model.row_upper)
        self.active: Indices = np.empty(0, dtype=np.intp)
        """The model's number for each cut that is in HiGHS."""
        self._idle_solves: Indices = np.empty(0, dtype=np.intp)
        self._known = 0

    def take_costs(self) -> None:
        cost = self.model.cost
        self.highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        self.highs.changeObjectiveOffset(self.model.offset)

    def set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        """For columns in rising order."""
        self.highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def relax(self) -> Answer:
        """Solve without whole numbers, under all cuts."""
        self._take(np.arange(self._known, len(self.model.cuts.upper)))
        self._known = len(self.model.cuts.upper)
        while True:
            if not run_lp(self.highs):
                return Answer("infeasible")
            x, cost = np.array(self.highs.getSolution().col_value), self.highs.getObjectiveValue()
            if not self._take_broken(x):
                self._set_aside_idle(x)
                return Answer("solved", x, cost, cost)

    def _excess(self, x: Floats) -> Floats:
        return np.asarray(self.model.cuts.matrix @ x - self.model.cuts.upper)

    def _take_broken(self, x: Floats) -> bool:
        broken: Mask = self._excess(x) > TOLERANCE / 4
        broken[self.active] = False
        self._take(np.flatnonzero(broken))
        return bool(broken.any())

    def _take(self, cuts: Indices) -> None:
        if len(cuts):
            add_block(
                self.highs,
                self.model.cuts.matrix[cuts],
                np.full(len(cuts), -np.inf),
                self.model.cuts.upper[cuts],
            )
            self.active = np.append(self.active, cuts)
            self._idle_solves = np.pad(self._idle_solves, (0, len(cuts)))

    def _set_aside_idle(self, x: Floats) -> None:
        self._idle_solves = np.where(self._excess(x)[self.active] < -1e-4, self._idle_solves + 1, 0)
        if (idle := self._idle_solves > self._most_idle_solves).any():
            rows = len(self.model.row_lower) + np.flatnonzero(idle)
            self.highs.deleteRows(len(rows), rows.astype(np.int32))
            self.active, self._idle_solves = self.active[~idle], self._idle_solves[~idle]

    def branch(self, gap: float, start: Floats | None = None) -> Answer:
        """Solve with whole numbers. It is `stopped` if the solution breaks a cut that was set aside.

        The bound holds either way.
        """
        relaxed = self.relax()
        binaries = self.model.binaries.astype(np.int32)
        if relaxed.x is None or not len(binaries):
            return relaxed
        mip = new_highs(
            {"mip_rel_gap": gap, "time_limit": self._deadline.seconds_left + 0.01, **_BRANCHING_OPTIONS}
        )
        mip.passModel(self.highs.getLp())
        mip.changeColsIntegrality(len(binaries), binaries, np.ones(len(binaries), dtype=np.uint8))
        if start is not None:
            mip.setSolution(len(binaries), binaries, start[binaries])
        mip.cbMipInterrupt.subscribe(lambda event: event.interrupt(self._deadline.passed))
        mip.run()
        info = mip.getInfo()
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            is_infeasible = mip.getModelStatus() == highspy.HighsModelStatus.kInfeasible
            return Answer("infeasible" if is_infeasible else "stopped", bound=relaxed.bound)
        x = np.array(mip.getSolution().col_value)
        x[binaries] = x[binaries].round()
        status: Any = "stopped" if self._take_broken(x) else "solved"
        return Answer(status, x, info.objective_function_value, max(info.mip_dual_bound, relaxed.bound))
