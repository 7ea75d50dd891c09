"""The best audited bids and the best bound so far, which one method may hand on to the next."""

import logging
import math
from collections.abc import Callable

from windbid.errors import NoSolutionError
from windbid.models.audit import Settlement, audit, confirm
from windbid.models.ledger import Decisions
from windbid.models.problem import Problem
from windbid.runners.extensive_form import solve_extensive_form
from windbid.runners.solution import Solution, SolveOptions, describe_progress
from windbid.runners.solvers.answer import final_bound
from windbid.runners.solvers.matrix import unit_scales
from windbid.runners.stopping import Deadline

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_CHECKPOINTS = 10.0


class Findings:
    """Kept on rank 0. The objective and the bound are profits, in the case's money."""

    def __init__(self, problem: Problem, options: SolveOptions, method: str, deadline: Deadline) -> None:
        self.problem, self.options, self.method, self.deadline = problem, options, method, deadline
        self.gap = options.gap_for(method)
        self.money_scale = unit_scales(problem)["money"]
        self.bound = math.inf
        self.settlement: Settlement | None = None
        self.decisions: Decisions | None = None
        """Those of the settlement, or None while the ranks still hold them."""
        self.trace: list[tuple[float, float, float]] = []
        self._next_save_seconds = 0.0

    @property
    def objective(self) -> float:
        return -math.inf if self.settlement is None else self.settlement.objective

    @property
    def excess(self) -> float:
        """How much more than the best bids the bound still allows."""
        return self.bound - self.objective

    @property
    def reached(self) -> bool:
        return final_bound(self.objective, self.bound, self.money_scale, self.gap)[1]

    def prove(self, least_cost: float) -> None:
        """Take a proven lower bound on the scaled cost."""
        self.bound = min(self.bound, -least_cost * self.money_scale)

    def keep(self, settlement: Settlement, claimed: float, decisions: Decisions | None = None) -> bool:
        """Check an audit against the solver's own figure and the bound.

        Keep it, and say so, if it is the best.
        """
        confirm(self.problem, settlement, claimed, self.bound)
        if is_best := settlement.objective > self.objective:
            self.settlement, self.decisions = settlement, decisions
        return is_best

    def keep_decisions(self, decisions: Decisions) -> None:
        """Audit decisions for the whole tree, and keep them if they are the best."""
        self.keep(audit(self.problem, decisions), -math.inf, decisions)

    def record(self) -> None:
        self.trace.append((self.deadline.elapsed_seconds, self.objective, self.bound))

    def show(self, step: str) -> None:
        """Print the last record as a line of progress."""
        log.info("%s  %s", describe_progress(*self.trace[-1]), step)

    @property
    def has_checkpoint(self) -> bool:
        return self.options.checkpoint is not None

    @property
    def is_save_due(self) -> bool:
        return not self.reached and self.deadline.elapsed_seconds > self._next_save_seconds

    def time_save(self, save: Callable[[], None]) -> None:
        """The other ranks wait while a checkpoint is written, so a large one is written less often."""
        started = self.deadline.elapsed_seconds
        save()
        spent = self.deadline.elapsed_seconds - started
        self._next_save_seconds = started + max(_SECONDS_BETWEEN_CHECKPOINTS, 100 * spent)

    def solve_whole_model(self) -> None:
        """Hand the case to the extensive form, and keep its bids and its bound where they are better."""
        try:
            whole = solve_extensive_form(
                self.problem, self.gap, self.deadline, solver_options=self.options.solver_options
            )
        except NoSolutionError:
            if self.settlement is None:
                raise
            return
        self.bound = min(self.bound, whole.bound)
        self.keep(whole.settlement, whole.objective, whole.decisions)
        self.record()

    def solution(self, ranks: int) -> Solution:
        """The outcome. If the run was stopped before it had bids, the whole model makes simple ones."""
        if self.settlement is None and self.deadline.passed:
            self.solve_whole_model()
        if self.settlement is None or self.decisions is None:
            raise NoSolutionError(
                "the solver gave up before any feasible solution was found; there are no bids"
            )
        confirm(self.problem, self.settlement, self.objective, self.bound)
        bound, reached = final_bound(self.objective, self.bound, self.money_scale, self.gap)
        if not reached and (path := self.options.checkpoint) is not None and path.exists():
            log.info("--resume goes on from %s", path)
        return Solution(
            self.problem,
            self.decisions,
            self.settlement,
            bound=bound,
            status="optimal" if reached else self.deadline.status,
            method=self.method,
            target_gap=self.gap,
            seconds=self.deadline.elapsed_seconds,
            ranks=ranks,
            trace=tuple(self.trace),
        )
