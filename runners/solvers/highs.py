"""A program kept alive in HiGHS, which takes lazy rows and battery modes only once they are broken."""

from array import array
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from windbid.arrays import Floats, Indices, Mask
from windbid.errors import WindbidError
from windbid.runners.solvers.answer import TOLERANCE, Answer, Watcher, cheapest, relative_gap, unwatched
from windbid.runners.solvers.cuts import Cuts, short_tangents, square_shortfall
from windbid.runners.solvers.matrix import Program
from windbid.runners.solvers.settings import highs_text
from windbid.runners.stopping import Deadline

# How long rounding may outlast the deadline while there are no bids yet.
_GRACE_SECONDS = 2.0
_STATUS = highspy.HighsModelStatus
# All but the first two come from limits that the user set with --solver-option.
_STOPPED = (
    _STATUS.kTimeLimit,
    _STATUS.kInterrupt,
    _STATUS.kSolutionLimit,
    _STATUS.kIterationLimit,
    _STATUS.kObjectiveBound,
    _STATUS.kObjectiveTarget,
)
_INFEASIBLE = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)
# Our programs have little for presolve to remove, so it only adds a third to a relaxation's time.
_FOR_RELAXATIONS = {"presolve": "off"}
# The dual simplex can stall on a stale basis or on nearly equal costs.
_RETRIES_RELAXED: tuple[dict[str, Any], ...] = (
    {},
    {"presolve": "on"},
    {"solver": "ipm"},
    {"simplex_strategy": 4},
)
_RETRIES_BRANCHING: tuple[dict[str, Any], ...] = ({}, {"presolve": "off"})


def use_one_thread() -> None:
    """For a process that shares its machine with other ranks. HiGHS keeps the count of its first solve."""
    highspy.Highs.resetGlobalScheduler(True)
    first = highspy.Highs()
    first.setOptionValue("output_flag", False)
    first.setOptionValue("threads", 1)
    first.run()


def new_highs(options: Mapping[str, Any]) -> Any:
    """An empty HiGHS with these options, which is silent unless they say otherwise."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, highs_text(value))
    return highs


def add_block(highs: Any, block: Any, lower: Floats, upper: Floats) -> None:
    """Add the rows of a CSR matrix, with their limits."""
    highs.addRows(len(upper), lower, upper, block.nnz, block.indptr[:-1], block.indices, block.data)


def run_lp(highs: Any) -> bool:
    """Solve a small LP from its last basis, or else by other algorithms. False if it is infeasible."""
    highs.run()
    for options in _RETRIES_RELAXED:
        if highs.getModelStatus() in (_STATUS.kOptimal, _STATUS.kModelEmpty, *_INFEASIBLE):
            break
        highs.clearSolver()
        with using(highs, {"simplex_scale_strategy": 2, **options}):
            highs.run()
    if (status := highs.getModelStatus()) not in (_STATUS.kOptimal, _STATUS.kModelEmpty, *_INFEASIBLE):
        raise WindbidError(f"HiGHS failed: {highs.modelStatusToString(status)}")
    return status not in _INFEASIBLE


@contextmanager
def using(highs: Any, options: Mapping[str, Any]) -> Iterator[None]:
    """These options for a while, and then the former ones again."""
    usual = {name: highs.getOptionValue(name)[1] for name in options}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    yield
    for name, value in usual.items():
        highs.setOptionValue(name, value)


class RestingHighs:
    """A HiGHS that can give up its working memory between solves."""

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self._options = dict(options or {})
        self._highs: Any = None
        self._asleep: tuple[Any, Any] | None = None

    @property
    def highs(self) -> Any:
        if self._highs is None:
            self._highs = new_highs(self._options)
            if self._asleep is not None:
                (model, basis), self._asleep = self._asleep, None
                self._highs.passModel(model)
                if basis.valid:
                    self._highs.setBasis(basis)
        return self._highs

    def sleep(self) -> None:
        """Keep only the model and its basis until the next use, in a fifth of the memory."""
        if self._highs is not None:
            self._asleep, self._highs = (self._highs.getLp(), self._highs.getBasis()), None


class PersistentHighs(RestingHighs):
    """A program in HiGHS, which can be changed and solved again from its last basis."""

    def __init__(
        self, program: Program, deadline: Deadline, options: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(options)
        self.program, self.deadline = program, deadline
        self.lower, self.upper = program.lower.copy(), program.upper.copy()
        self.waiting: Mask = program.lazy.copy()
        self.excluded: Mask = np.zeros(len(program.exclusions), dtype=bool)
        self.row_numbers = array("i")
        """The program's row for each of HiGHS's, or -1 for one that a caller added."""
        self._watch: Watcher = unwatched
        self._known = (np.inf, -np.inf)
        """The best cost and the bound before the present run."""
        count = len(program.cost)
        self.highs.addVars(count, self.lower, self.upper)
        self.highs.changeColsCost(count, np.arange(count, dtype=np.int32), program.cost)
        self.highs.changeObjectiveOffset(program.offset)
        at_once = ~program.lazy
        at_once[program.exclusions[:, 3:]] = False
        self.add_rows(np.flatnonzero(at_once))

    @property
    def integers(self) -> Indices:
        """The binaries that count so far."""
        return np.concatenate(
            [np.flatnonzero(self.program.integer), self.program.exclusions[self.excluded, 2]]
        )

    def add_rows(self, rows: Indices) -> None:
        """Give HiGHS these of the program's rows."""
        p = self.program
        add_block(self.highs, p.matrix[rows], p.row_lower[rows], p.row_upper[rows])
        self.row_numbers.extend(rows.tolist())
        self.waiting[rows] = False

    def add_cuts(self, cuts: Cuts) -> None:
        count = len(cuts.upper)
        add_block(self.highs, cuts.matrix, np.full(count, -np.inf), cuts.upper)
        self.row_numbers.extend([-1] * count)

    def exclude(self, which: Mask) -> None:
        """From now on, forbid charging and discharging at once in these of the program's exclusions."""
        if (new := which & ~self.excluded).any():
            self.add_rows(self.program.exclusions[new, 3:].ravel())
            self.excluded |= new

    def start_like(self, other: "PersistentHighs") -> None:
        """Before the first solve, take the rows and the basis of a solved program of the same shape."""
        numbers = np.array(other.row_numbers)
        if (numbers >= 0).all() and np.array_equal(numbers[: len(self.row_numbers)], self.row_numbers):
            self.add_rows(numbers[len(self.row_numbers) :])
            self.excluded = other.excluded.copy()
            self.highs.setBasis(other.highs.getBasis())

    def set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        self.lower[columns], self.upper[columns] = lower, upper
        order = np.argsort(columns)
        self.highs.changeColsBounds(len(columns), columns[order].astype(np.int32), lower[order], upper[order])

    def set_costs(self, columns: Indices, costs: Floats) -> None:
        order = np.argsort(columns)
        self.highs.changeColsCost(len(columns), columns[order].astype(np.int32), costs[order])

    def relax(self) -> Answer:
        """Solve without integrality, from the last basis."""
        while (answer := self._run()).x is not None and self._add_broken_rows(answer.x, answer.cost):
            pass
        return answer

    def solve(self, gap: float, start: Answer | None = None, watch: Watcher = unwatched) -> Answer:
        """Solve with integrality. Even when stopped, an x that is returned meets every row.

        `start` is a known solution. If it comes with a bound, the relaxation is not solved again.
        """
        best = start or Answer("stopped")
        bound, self._watch, self._known = best.bound, watch, (best.cost, best.bound)
        if best.x is None or not np.isfinite(bound):
            relaxed = self.relax()
            if relaxed.x is None:
                return (
                    relaxed
                    if best.x is None and relaxed.status == "infeasible"
                    else replace(best, status="stopped")
                )
            bound, self._known = relaxed.bound, (best.cost, relaxed.bound)
            are_held = (self.lower == self.upper)[self.integers].all()
            is_whole = are_held and not self.program.overlapping(relaxed.x).any()
            best = cheapest(relaxed if is_whole else self.round_off(relaxed.x, needed=best.x is None), best)
        while relative_gap(best.cost, bound) > gap and not self.deadline.passed:
            self._known, rows = (best.cost, bound), len(self.row_numbers)
            found = self._branch(gap, best)
            if found.status == "infeasible" and best.x is None:
                return found
            bound = max(bound, found.bound)
            if found.x is not None:
                if (
                    not self._add_broken_rows(found.x, found.cost)
                    and not self.program.overlapping(found.x).any()
                    and self.deadline.passed
                ):
                    best = cheapest(best, found)
                else:
                    best = cheapest(best, self.round_off(found.x, needed=best.x is None))
            if found.status == "stopped" or len(self.row_numbers) == rows:
                break
        done = best.x is not None and (relative_gap(best.cost, bound) <= gap or not self.deadline.passed)
        return Answer("solved" if done else "stopped", best.x, best.cost, min(bound, best.cost))

    def round_off(self, x: Floats, *, needed: bool = False) -> Answer:
        """Fix the binaries at their nearest values and solve the rest.

        If it is `needed`, since there are no bids yet, it may run a little past the deadline.
        """
        usual = self.deadline
        self.deadline = usual.with_grace(_GRACE_SECONDS) if needed else usual
        lower, upper = self.lower.copy(), self.upper.copy()
        first, second, allowed = self.program.exclusions[:, :3].T
        answer, fixed = None, np.zeros(len(lower), dtype=bool)
        while True:
            x = x[: len(lower)].copy()
            self.exclude(self.program.overlapping(x))
            x[allowed] = np.where(abs(x[first] - x[second]) > TOLERANCE, x[first] > x[second], x[allowed])
            new = self.integers[~fixed[self.integers]]
            if answer is not None and not len(new):
                break
            fixed[new] = True
            self.set_bounds(new, x[new].round(), x[new].round())
            answer = self.relax()
            if answer.x is None:
                break
            x = answer.x
        self.set_bounds(np.flatnonzero(fixed), lower[fixed], upper[fixed])
        self.deadline = usual
        return answer

    def _add_broken_rows(self, x: Floats, cost: float) -> bool:
        activity = self.program.matrix @ x[: len(self.lower)]
        excess = np.maximum(self.program.row_lower - activity, activity - self.program.row_upper)
        broken = np.flatnonzero((excess > TOLERANCE) & self.waiting)
        if len(broken):
            self.add_rows(broken)
        if (cuts := short_tangents(self.program, x, cost)) is not None:
            self.add_cuts(cuts)
        return cuts is not None or bool(len(broken))

    def _branch(self, gap: float, start: Answer) -> Answer:
        integers = np.sort(self.integers).astype(np.int32)
        basis = self.highs.getBasis()
        self.highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), dtype=np.uint8))
        # A little tighter, since HiGHS measures the gap before our rounding.
        self.highs.setOptionValue("mip_rel_gap", 0.98 * gap)
        if start.x is not None:
            x = start.x.copy()
            first, second, allowed = self.program.exclusions[:, :3].T
            x[allowed] = x[first] > x[second]
            self.highs.setSolution(len(x), np.arange(len(x), dtype=np.int32), x)
        answer = self._run(is_mip=len(integers) > 0)
        self.highs.changeColsIntegrality(len(integers), integers, np.zeros(len(integers), dtype=np.uint8))
        if basis.valid:
            self.highs.setBasis(basis)
        return answer

    def _run(self, is_mip: bool = False) -> Answer:
        if not self.highs.getNumCol():
            return Answer("solved", np.empty(0), self.program.offset, self.program.offset)
        if self.deadline.passed:
            return Answer("stopped")
        usual = {} if is_mip else {k: v for k, v in _FOR_RELAXATIONS.items() if k not in self._options}
        status = self._run_with(is_mip, usual)
        for options in _RETRIES_BRANCHING if is_mip else _RETRIES_RELAXED:
            if status not in (_STATUS.kOptimal, *_STOPPED, *_INFEASIBLE):
                self.highs.clearSolver()
                status = self._run_with(is_mip, usual | options)
        if status in _INFEASIBLE:
            return Answer("infeasible")
        if status != _STATUS.kOptimal and status not in _STOPPED:
            raise WindbidError(f"HiGHS failed: {self.highs.modelStatusToString(status)}")
        info, solved = self.highs.getInfo(), status == _STATUS.kOptimal
        bound = info.mip_dual_bound if is_mip else info.objective_function_value if solved else -np.inf
        if not solved and not (is_mip and info.primal_solution_status == highspy.kSolutionStatusFeasible):
            return Answer("stopped", bound=bound)
        x = np.array(self.highs.getSolution().col_value)
        return Answer(
            "solved" if solved else "stopped",
            x,
            info.objective_function_value + float(square_shortfall(self.program, x).sum()),
            bound,
        )

    def _run_with(self, is_mip: bool, options: dict[str, Any]) -> Any:
        with using(self.highs, options):
            return self._run_watched(is_mip)

    def _run_watched(self, is_mip: bool) -> Any:
        def listen(event: Any) -> None:
            # Python runs its signal handlers only here, while HiGHS has the thread.
            event.data_in.user_interrupt = self.deadline.passed
            cost, bound = self._known
            if is_mip:
                cost, bound = (
                    min(cost, event.data_out.mip_primal_bound),
                    max(bound, event.data_out.mip_dual_bound),
                )
            self._watch(
                cost, bound, "branching" if is_mip else "rounding" if bound > -np.inf else "relaxation"
            )

        # HiGHS's clock for an LP runs on across solves, and that for a MIP starts anew.
        spent = 0.0 if is_mip else self.highs.getRunTime()
        self.highs.setOptionValue("time_limit", spent + self.deadline.seconds_left + 0.01)
        hooks = (
            [self.highs.cbMipInterrupt]
            if is_mip
            else [self.highs.cbSimplexInterrupt, self.highs.cbIpmInterrupt]
        )
        for hook in hooks:
            hook.subscribe(listen)
        try:
            self.highs.run()
        finally:
            for hook in hooks:
                hook.unsubscribe(listen)
        return self.highs.getModelStatus()
