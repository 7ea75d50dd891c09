"""What we add to mpi-sppy's iterations: a proven bound, whole-numbered bids, and an adapting ρ."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from windbid.arrays import Floats
from windbid.runners.decomposition.auditor import Auditor
from windbid.runners.decomposition.findings import Findings
from windbid.runners.hedging.bundles import Bundles
from windbid.runners.hedging.iterate import Iterate
from windbid.runners.hedging.rounding import Rounding

Outcome = TypeVar("Outcome")
Steps = Generator[Iterate, Iterate | None, Outcome]
"""Yields the iterate to solve from, and is sent the next one: None if what was fixed is infeasible."""

# A bound and a trial of x̄ together cost about two iterations.
_ITERATIONS_A_ROUND = 5
# Rounds without progress before hedging is given up, where the relaxation is solved and where it is not.
_PATIENCE_SOLVED, _PATIENCE_UNSOLVED = 3, 20
# The factor by which ρ may change in an iteration, and in all.
_RHO_STEP, _RHO_REACH = 1.3, 30.0


class Search:
    """Every method is collective. Only rank 0 has `findings`, whose figures the others are told."""

    def __init__(
        self,
        bundles: Bundles,
        rounding: Rounding,
        auditor: Auditor,
        findings: Findings | None,
        save: Callable[[list[Iterate], int], None],
        rho_scale: float,
        is_last_resort: bool,
    ) -> None:
        """On rank 0, `save` gets every rank's iterate and the number of iterations.

        If it `is_last_resort`, since the whole model is too large, it ends with a slow bound from integer
        bundles.
        """
        self._is_last_resort = is_last_resort
        self.bundles, self.ranks, self.iterations = bundles, bundles.ranks, 0
        self._rounding, self._auditor, self._findings, self._write = rounding, auditor, findings, save
        self._first_rho = rho_scale * np.array([model.rho for model in bundles.models])
        self.adapts_rho = True
        """False once an extension has changed ρ itself."""
        self._relaxed: Iterate | None = None
        self._share_figures()

    def steps(self, saved: Iterate | None) -> Steps[None]:
        """The whole search. The first iterate has no penalty, unless it is a saved one."""
        zero = np.zeros_like(self._first_rho)
        self._relaxed = saved
        if (first := (yield saved or Iterate(zero, zero, self._first_rho))) is None:
            return
        self._relaxed = first
        if saved is None:
            # Each bundle was solved alone, so their mean cost is the wait-and-see bound.
            self._prove(float(self.bundles.expected([model.bound_alone for model in self.bundles.models])))
            self._try_near(first.mean)
            self._report("bundles alone")
        yield from self._hedge()
        if not self.reached and self._is_last_resort:
            self._prove(self.bundles.bound(self._relaxed.multipliers, integer_gap=self._gap / 10))
            self._report("bound from integer bundles")

    def conclude(self) -> None:
        """Bring the best decisions to rank 0, and leave a checkpoint if the gap is still open."""
        self._auditor.collect()
        self.bundles.deadline.interrupted = self.ranks.any(self.bundles.deadline.interrupted)
        if not self.reached:
            self._save()

    def _hedge(self) -> Steps[None]:
        """Iterate on the relaxation, and dive for better whole numbers when that no longer helps."""
        rounds, next_dive, idle_rounds, mark = 0, 1, 0, self._excess
        while not self.reached:
            before = self._excess
            if (relaxed := (yield from self._relax_a_round())) is None:
                return
            if not self.reached:
                self._try_near(relaxed.mean)
            self._report(f"iteration {self.iterations}")
            rounds += 1
            unproven = abs(self._bound - self.bundles.program.profit(relaxed.estimate))
            if rounds >= next_dive and self._excess >= max(0.7 * before, 2 * unproven):
                yield from self._dive(relaxed)
                self.bundles.hold(np.full(self.bundles.root_width, np.nan))
                next_dive = 2 * rounds + 1
            mark, idle_rounds = (self._excess, 0) if self._excess < 0.9 * mark else (mark, idle_rounds + 1)
            if idle_rounds >= (_PATIENCE_SOLVED if unproven < 0.3 * self._excess else _PATIENCE_UNSOLVED):
                return

    def _relax_a_round(self) -> Steps[Iterate | None]:
        multipliers = []
        for _ in range(_ITERATIONS_A_ROUND):
            assert self._relaxed is not None
            if (relaxed := (yield from self._iterate(self._relaxed, 1))) is None:
                return None
            self._relaxed = relaxed
            multipliers.append(relaxed.multipliers)
        # W circles round its limit, so a mean of the last few proves more. At first it overshoots too.
        is_first = self.iterations == _ITERATIONS_A_ROUND
        self._prove(
            self.bundles.bound(multipliers[-1] / 2 if is_first else np.mean(multipliers[-3:], axis=0))
        )
        return relaxed

    def _dive(self, iterate: Iterate) -> Steps[None]:
        """Fix the root's binaries in steps, the surest first, then hedge what is left."""
        binary = self.bundles.local[0].binary[: self.bundles.root_width]
        held = np.full(len(binary), np.nan)
        if self.reached or not binary.any():
            return
        for share in (0.4, 0.5, 0.6, 1.0):
            nearest, strain = self._rounding.round(iterate.mean, held)
            if nearest is None or not (undecided := binary & np.isnan(held)).any():
                break
            doubtful = strain[undecided & (strain > 1e-3)]
            sure = undecided & (strain <= (np.quantile(doubtful, share) if len(doubtful) else np.inf))
            held[sure] = nearest[0][0, sure].round()
            self.bundles.hold(held)
            if (following := (yield from self._iterate(iterate, 3))) is None:
                return
            iterate = following
        idle_rounds = 0
        while idle_rounds < _PATIENCE_SOLVED:
            before = self._excess
            self._try_near(iterate.mean, held)
            idle_rounds += not self._excess < 0.9 * before
            self._report(f"iteration {self.iterations}, binaries fixed")
            within_reach = self.bundles.program.profit(iterate.estimate) - self._objective
            if self.reached or within_reach < 0.1 * self._excess:
                return
            iterate = (yield from self._iterate(iterate, _ITERATIONS_A_ROUND)) or iterate

    def _iterate(self, iterate: Iterate, count: int) -> Steps[Iterate | None]:
        for _ in range(count):
            if (following := (yield iterate)) is None:
                return None
            iterate = self._rebalanced(iterate, following) if self.adapts_rho else following
            self.iterations += 1
        return iterate

    def _rebalanced(self, before: Iterate, after: Iterate) -> Iterate:
        """Raise ρ where the bundles keep disagreeing, and lower it where they move together."""
        apart = np.sqrt(self.bundles.mean((self.bundles.shared_values() - after.mean) ** 2))
        moved = np.abs(after.mean - before.mean)
        noise = 1e-4 * np.array([bundle.upper - bundle.lower for bundle in self.bundles.local])
        rho = after.rho * _RHO_STEP ** (1.0 * (apart > 3 * moved + noise) - (moved > apart + noise))
        return replace(after, rho=np.clip(rho, self._first_rho / _RHO_REACH, self._first_rho * _RHO_REACH))

    def _try_near(self, mean: Floats, held: Floats | None = None) -> None:
        if (followed := self._rounding.follow_near(mean, held)) is not None:
            self._auditor.offer(followed.by_bundle, self.bundles.program.profit(followed.cost))
            self._share_figures()

    def _prove(self, least_cost: float) -> None:
        if self._findings is not None:
            self._findings.prove(least_cost)
        self._share_figures()

    def _share_figures(self) -> None:
        def figures() -> tuple[float, float, float, bool]:
            assert self._findings is not None
            return self._findings.objective, self._findings.bound, self._findings.gap, self._findings.reached

        self._objective, self._bound, self._gap, self.reached = self.ranks.leader(figures)
        self._excess = self._bound - self._objective

    def _report(self, step: str) -> None:
        findings = self._findings
        is_due = self.ranks.leader(lambda: findings and findings.is_save_due)
        if findings is None:
            if is_due:
                self._save()
            return
        findings.record()
        if is_due:
            findings.time_save(self._save)
        findings.show(step)

    def _save(self) -> None:
        if self._relaxed is not None and self.ranks.leader(
            lambda: self._findings and self._findings.has_checkpoint
        ):
            self._auditor.collect()
            by_rank = self.ranks.gather(self._relaxed)
            self.ranks.leader(lambda: self._write(by_rank, self.iterations))
