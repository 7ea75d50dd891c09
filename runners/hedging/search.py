"""Close the gap between audited bids and a proven bound. Every method is collective."""

import contextlib
import logging

import numpy as np

from windbid.arrays import Floats
from windbid.errors import AuditError, NoSolutionError
from windbid.models.audit import audit
from windbid.models.formulation.size import LARGE_MODEL_COLUMNS, estimate_size
from windbid.runners.extensive_form import solve_extensive_form
from windbid.runners.hedging.benders import Benders
from windbid.runners.hedging.checkpoint import Checkpoint, save_checkpoint
from windbid.runners.hedging.distributed import Bundles, Iterate, Stopped
from windbid.runners.hedging.incumbent import Incumbent
from windbid.runners.solution import SolveOptions, describe_progress
from windbid.runners.solvers.answer import relative_gap

log = logging.getLogger(__name__)

# A bound and a trial of x̄ together cost about two iterations.
_ITERATIONS_A_ROUND = 5
_SECONDS_BETWEEN_CHECKPOINTS = 10.0
# Rounds without progress before hedging is given up, where the relaxation is solved and where it is not.
_PATIENCE_SOLVED, _PATIENCE_UNSOLVED = 3, 20
_PATIENCE_BENDERS = 50


class Search:
    def __init__(self, bundles: Bundles, options: SolveOptions, gap: float) -> None:
        self.bundles, self.options, self.gap = bundles, options, gap
        self.problem, self.team, self.deadline = bundles.problem, bundles.team, bundles.deadline
        self.incumbent = Incumbent(bundles, gap)
        self.bound = np.inf
        self.iterations = 0
        self.trace: list[tuple[float, float, float]] = []
        self._relaxed: Iterate | None = None
        self._next_save_seconds = 0.0

    @property
    def reached(self) -> bool:
        scale = -self.bundles.program.money_scale
        return relative_gap(self.incumbent.objective / scale, self.bound / scale) <= max(self.gap, 1e-8)

    def run(self, saved: Checkpoint | None) -> None:
        with contextlib.suppress(Stopped):
            if saved is not None and self.team.leader(lambda: self._still_holds(saved)):
                self._take_up(saved)
            else:
                self._start()
            self._hedge()
            self._tighten()
        if not self.reached:
            self._save()

    def _start(self) -> None:
        self._relaxed = self.bundles.start()
        self._prove(self._relaxed.estimate)
        self.incumbent.try_near(self._relaxed.centre, self.bound)
        self._report("bundles alone")

    def _still_holds(self, saved: Checkpoint) -> bool:
        """The first release let bids go beyond what a network can carry."""
        try:
            if saved.decisions is not None:
                audit(self.problem, saved.decisions)
        except AuditError as error:
            log.warning("hedging starts afresh, since the checkpoint's bids break a limit: %s", error)
            return False
        return True

    def _take_up(self, saved: Checkpoint) -> None:
        rows, whole = self.bundles.members, saved.iterate
        self._relaxed = Iterate(whole.prices[rows], whole.centre[rows], whole.rho[rows], whole.estimate)
        self.bound, self.iterations = saved.bound, saved.iterations
        if (decisions := saved.decisions) is not None:
            incumbent = self.incumbent
            incumbent.objective = self.team.leader(lambda: incumbent.offer(decisions, -np.inf, saved.bound))
        self._report(f"resumed after iteration {self.iterations}")

    def _hedge(self) -> None:
        """Iterate on the relaxation, and dive for better whole numbers when that no longer helps."""
        rounds, next_dive, idle_rounds = 0, 1, 0
        mark = self._excess
        while not self.reached:
            before = self._excess
            relaxed = self._relax_a_round()
            if not self.reached:
                self.incumbent.try_near(relaxed.centre, self.bound)
            self._report(f"iteration {self.iterations}")
            rounds += 1
            unproven = abs(self.bound - self.bundles.program.profit(relaxed.estimate))
            if rounds >= next_dive and self._excess >= max(0.7 * before, 2 * unproven):
                self._dive(relaxed)
                next_dive = 2 * rounds + 1
            mark, idle_rounds = (self._excess, 0) if self._excess < 0.9 * mark else (mark, idle_rounds + 1)
            if idle_rounds >= (_PATIENCE_SOLVED if unproven < 0.3 * self._excess else _PATIENCE_UNSOLVED):
                return

    def _relax_a_round(self) -> Iterate:
        prices = []
        for _ in range(_ITERATIONS_A_ROUND):
            assert self._relaxed is not None
            self._relaxed = relaxed = self._iterate(self._relaxed, 1) or self._relaxed
            prices.append(relaxed.prices)
        # W circles round its limit, and the bound punishes every error in it. At first it overshoots too.
        is_first = self.iterations == _ITERATIONS_A_ROUND
        self._prove(self.bundles.bound(prices[-1] / 2 if is_first else np.mean(prices[-3:], axis=0)))
        return relaxed

    def _dive(self, iterate: Iterate) -> None:
        """Fix the root's binaries in steps, the surest first, then hedge what is left."""
        binary = self.bundles.local[0].binary[: self.bundles.lengths[0]]
        fixed = np.full(len(binary), np.nan)
        if self.reached or not binary.any():
            return
        try:
            for share in (0.4, 0.5, 0.6, 1.0):
                point, strain = self.incumbent.round(iterate.centre, fixed)
                if point is None or not (undecided := binary & np.isnan(fixed)).any():
                    break
                doubtful = strain[undecided & (strain > 1e-3)]
                sure = undecided & (strain <= (np.quantile(doubtful, share) if len(doubtful) else np.inf))
                fixed[sure] = point["ROOT"][sure].round()
                self.bundles.fix(fixed)
                if (following := self._iterate(iterate, 3, may_fail=True)) is None:
                    return
                iterate = following
            self._polish(iterate, fixed)
        finally:
            self.bundles.fix(np.full(len(binary), np.nan))

    def _polish(self, iterate: Iterate, fixed: Floats) -> None:
        idle_rounds = 0
        while idle_rounds < _PATIENCE_SOLVED:
            before = self._excess
            self.incumbent.try_near(iterate.centre, self.bound, fixed)
            idle_rounds += not self._excess < 0.9 * before
            self._report(f"iteration {self.iterations}, binaries fixed")
            within_reach = self.bundles.program.profit(iterate.estimate) - self.incumbent.objective
            if self.reached or within_reach < 0.1 * self._excess:
                return
            iterate = self._iterate(iterate, _ITERATIONS_A_ROUND, may_fail=True) or iterate

    def _tighten(self) -> None:
        """The relaxation's bound is not enough, so bring in the whole numbers."""
        if self.reached or self._relaxed is None:
            return
        self._prove(self.bundles.bound(self._relaxed.prices, integer_gap=self.gap / 10))
        self._report("bound from integer bundles")
        self._cut()
        if self.reached:
            return
        if estimate_size(self.problem).columns > LARGE_MODEL_COLUMNS:
            log.warning("hedging has stalled, and the model is too large to branch on; try a wider --gap")
            return
        log.info("hedging has stalled: branching on all bundles as one model")
        self.incumbent.objective, self.bound = self.team.leader(self._branch)
        self._report("branching")

    def _cut(self) -> None:
        if self.reached or not all(self.bundles.map(lambda i: len(self.bundles.local[i].planes) > 0)):
            return
        benders, mark, idle_steps = Benders(self.bundles, self.incumbent, self.gap), self._excess, 0
        while not self.reached and idle_steps < _PATIENCE_BENDERS:
            if (least := benders.step(self.bound)) is None:
                return
            self._prove(least)
            mark, idle_steps = (self._excess, 0) if self._excess < 0.9 * mark else (mark, idle_steps + 1)
            if self.reached or idle_steps % 10 == 0:
                self._report("Benders's method")

    def _branch(self) -> tuple[float, float]:
        try:
            whole = solve_extensive_form(self.problem, self.gap, self.deadline)
        except NoSolutionError:
            return self.incumbent.objective, self.bound
        bound = min(self.bound, whole.bound)
        return self.incumbent.offer(whole.decisions, whole.objective, bound), bound

    def _iterate(self, iterate: Iterate, count: int, *, may_fail: bool = False) -> Iterate | None:
        for _ in range(count):
            if (following := self.bundles.iterate(iterate, may_fail=may_fail)) is None:
                return None
            iterate = self.bundles.rebalanced(iterate, following)
            self.iterations += 1
        return iterate

    @property
    def _excess(self) -> float:
        return self.bound - self.incumbent.objective

    def _prove(self, least_cost: float) -> None:
        self.bound = min(self.bound, self.bundles.program.profit(least_cost))

    def _report(self, step: str) -> None:
        seconds = self.team.leader(lambda: self.deadline.elapsed_seconds)
        self.trace.append((seconds, self.incumbent.objective, self.bound))
        if not self.reached and seconds > self._next_save_seconds:
            self._save()
            # The other ranks wait while it is written, so a large one is written less often.
            spent = self.team.leader(lambda: self.deadline.elapsed_seconds) - seconds
            self._next_save_seconds = seconds + max(_SECONDS_BETWEEN_CHECKPOINTS, 100 * spent)
        log.info("%s  %s", describe_progress(*self.trace[-1]), step)

    def _save(self) -> None:
        if (path := self.options.checkpoint) is None or (relaxed := self._relaxed) is None:
            return
        by_rank = [self.team.gather(rows) for rows in (relaxed.prices, relaxed.centre, relaxed.rho)]

        def write() -> None:
            owner, best = self.bundles.layout.member_of_scenario, self.incumbent.best
            prices, centre, rho = (np.concatenate(parts) for parts in by_rank)
            whole = Iterate(prices, centre, rho, relaxed.estimate)
            checkpoint = Checkpoint(owner, whole, self.iterations, self.bound, best[0] if best else None)
            save_checkpoint(path, self.problem, checkpoint)

        self.team.leader(write)
