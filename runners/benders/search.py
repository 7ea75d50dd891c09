"""Benders's method on rank 0: which early decisions to try next, until bids and bound meet.

Steps within a trust region find good decisions, since the cuts are only accurate near the points tried. The
bound comes from a second master without that region. The relaxation is solved first. Then the second master
picks the binaries, and further steps fit the other decisions to them.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from windbid.arrays import Floats
from windbid.runners.benders.branching import Branching
from windbid.runners.benders.master import Master, MasterModel
from windbid.runners.benders.partition import Partition
from windbid.runners.benders.recourse import Recourse
from windbid.runners.benders.saved import pack_state, unpack_state
from windbid.runners.benders.start import sampled_start
from windbid.runners.benders.trust_region import TrustRegion
from windbid.runners.decomposition.checkpoint import SolveCheckpoint, save_checkpoint
from windbid.runners.decomposition.findings import Findings
from windbid.runners.decomposition.portion import Infeasible
from windbid.runners.solvers.answer import TOLERANCE, Answer
from windbid.runners.solvers.matrix import SCALED_SIZE
from windbid.runners.stopping import Stopped

# Whole numbers come in once the relaxation is solved to this gap.
_RELAXED_GAP = 3e-4
# A step should promise this share of what the cuts allow at best, or else this share of the cost.
_LEAST_PROMISE, _AMPLE_GAIN = 0.3, 1e-3
_WIDTHS = (1.0, 2.0, 4.0, 8.0, 16.0, 64.0, 1e6)
_WIDER_FOR_BINARIES = 4.0
# A cut that is slack in this many solves is set aside. The bound's master roams further, and keeps more.
_MOST_IDLE_SOLVES = (10, 30)
_STEPS_BEFORE_FIRST_BIDS, _MOST_RELAXED_STEPS = 4, 200
# HiGHS's branching is slow to repeat, so each choice of binaries that it makes gets this many steps.
_STEPS_AT_ONCE = 8
# The search has stalled after this many rounds in which the gap has not shrunk by a tenth.
_PATIENCE_ROUNDS = 60
_SECONDS_BETWEEN_LINES = 1.0


class _OutOfRounds(Exception):
    pass


class Trial(NamedTuple):
    x: Floats
    """The early decisions."""
    cost: float
    """With the delivery stage relaxed."""
    is_feasible: bool


class Search:
    def __init__(
        self,
        findings: Findings,
        recourse: Recourse,
        split: Partition,
        highs_options: Mapping[str, Any],
        most_rounds: float,
    ) -> None:
        """After `most_rounds` of this run, it gives up whatever its progress."""
        self.findings, self._recourse, self._split = findings, recourse, split
        self._rounds_left = most_rounds
        self.model = model = MasterModel(findings.problem, split)
        self._stepping, self._bounding = (
            Master(model, findings.deadline, highs_options, idle_solves) for idle_solves in _MOST_IDLE_SOLVES
        )
        self._branching = Branching(self._bounding)
        limits = model.lower[model.boxed], model.upper[model.boxed]
        self._region = TrustRegion(*limits, np.isin(model.boxed, model.binaries), SCALED_SIZE)
        self.rounds = 0
        """How often all subproblems have been solved."""
        self._centre: Trial | None = None
        self._best_whole: Trial | None = None
        self._by_binaries: dict[bytes, Trial] = {}
        """The best feasible point that has each pattern of binaries."""
        self._is_settled = True
        self._next_line_seconds = self._next_audit_seconds = 0.0

    def run(self, saved: SolveCheckpoint | None) -> None:
        """Until the gap is reached, the deadline passes or progress stalls."""
        recourse = self._recourse
        with suppress(Stopped):
            self.model.set_early_cost(recourse.order(recourse.build, self.model.count))
            self._centre = self._first_trial(saved)
            with suppress(_OutOfRounds):
                self._solve_relaxation()
                self._solve_with_whole_numbers()
            self._settle()
        recourse.order(recourse.collect)
        if not self.findings.reached:
            self._save()

    def _first_trial(self, saved: SolveCheckpoint | None) -> Trial:
        model, findings = self.model, self.findings
        guess = None if saved is None else unpack_state(model, self._split, saved.state)
        self.rounds = 0 if saved is None else saved.iterations
        if guess is None:
            guess = sampled_start(findings.problem, findings.deadline)
        if guess is None:
            guess = np.clip(0.0, model.lower[: model.count], model.upper[: model.count])
        # Without costs, the master finds any point near the guess that meets its rows.
        x = self._best_in_region(guess, None, np.inf, (0.0,)).x
        if x is None:
            raise Infeasible
        self._stepping.take_costs()
        self._bounding.take_costs()
        return self._evaluate(x)

    def _solve_relaxation(self) -> None:
        assert self._centre is not None
        findings = self.findings
        for step in range(_MOST_RELAXED_STEPS):
            if step == _STEPS_BEFORE_FIRST_BIDS and findings.settlement is None:
                self._try_nearby_binaries()
                self._settle()
            least = self._least_cost(None)
            findings.prove(least)
            self._report("relaxation")
            left = (
                (self._centre.cost - least) / max(abs(least), TOLERANCE)
                if self._centre.is_feasible
                else np.inf
            )
            if findings.reached or left <= max(_RELAXED_GAP, findings.gap / 2):
                return
            self._centre = self._step(self._centre, None, least)

    def _try_nearby_binaries(self) -> None:
        """Try the best whole-numbered point near the centre, where the cuts can be trusted."""
        assert self._centre is not None
        model = self.model
        if not len(model.binaries):
            return
        self._set_region(self._centre.x, None, _WIDER_FOR_BINARIES)
        self._stepping.set_bounds(model.switches, model.lower[model.switches], model.upper[model.switches])
        if (x := self._stepping.branch(max(self.findings.gap, _RELAXED_GAP)).x) is not None:
            self._evaluate(x)

    def _solve_with_whole_numbers(self) -> None:
        findings, binaries = self.findings, self.model.binaries
        mark, idle = np.inf, 0
        if not findings.reached:
            self._try_nearby_binaries()
        while not findings.reached and idle < _PATIENCE_ROUNDS:
            best, before = self._best_whole, self.rounds
            answer = self._branching.cheapest(
                findings.gap / 2,
                self._cutoff,
                None if best is None else best.x,
            )
            if answer.status == "infeasible" and findings.settlement is None:
                raise Infeasible
            findings.prove(answer.bound)
            if best is not None and best.cost - answer.bound <= self._allowed(best.cost):
                self._settle()
                # Any gap that is left lies in the delivery stage's own whole numbers, which cuts cannot see.
                if findings.reached or best.cost - answer.bound <= 0.6 * self._allowed(best.cost):
                    return
            self._report("whole numbers")
            if findings.reached or answer.x is None:
                return
            self._fit_to(answer.x[binaries] + 0.0, 1 if self._branching.is_warm else _STEPS_AT_ONCE)
            if self.rounds == before and answer.status == "solved":
                self._evaluate(answer.x)
            excess = np.inf if self._best_whole is None else self._best_whole.cost - answer.bound
            mark, idle = (excess, 0) if excess < 0.9 * mark else (mark, idle + max(self.rounds - before, 1))

    def _allowed(self, cost: float) -> float:
        return self.findings.gap * abs(cost) + TOLERANCE

    @property
    def _cutoff(self) -> float:
        """Binaries that cannot cost less than this would beat the best point by too little to be tried."""
        best = self._best_whole
        return np.inf if best is None else best.cost - 0.55 * self._allowed(best.cost)

    def _fit_to(self, held: Floats, most_steps: int) -> None:
        """Some steps with the binaries held, until the cuts show that they cannot beat the best point."""
        assert self._centre is not None
        centre = self._by_binaries.get(held.tobytes()) or self._centre._replace(is_feasible=False)
        for _ in range(most_steps):
            if (least := self._least_cost(held)) >= self._cutoff:
                return
            centre = self._step(centre, held, least)
            self._report("whole numbers")
            if self.findings.reached:
                return

    def _least_cost(self, held: Floats | None) -> float:
        """What the cuts allow at best, anywhere, with these binaries or with fractions."""
        model, binaries = self.model, self.model.binaries
        if held is not None:
            self._bounding.set_bounds(binaries, held, held)
        answer = self._bounding.relax()
        self._bounding.set_bounds(binaries, model.lower[binaries], model.upper[binaries])
        if answer.x is None and held is None:
            raise Infeasible
        return answer.cost

    def _step(self, centre: Trial, held: Floats | None, least: float) -> Trial:
        """Try the best point near the centre, and return the better of the two.

        Where the region promises little of what the cuts allow, it is widened: only a cut from further out
        can raise the bound then.
        """
        to_beat = centre.cost if centre.is_feasible else np.inf
        if held is not None and self._best_whole is not None:
            to_beat = min(to_beat, self._best_whole.cost)
        wanted = to_beat - min(_LEAST_PROMISE * (to_beat - least), _AMPLE_GAIN * abs(least))
        x = self._best_in_region(centre.x, held, wanted).x
        if x is None:
            return centre
        trial = self._evaluate(x)
        improved = trial.cost < centre.cost or not centre.is_feasible
        if centre.is_feasible:
            self._region.adapt(self.model.coordinates(trial.x - centre.x), improved=improved)
        return trial if improved else centre

    def _best_in_region(
        self, centre: Floats, held: Floats | None, wanted: float, widths: tuple[float, ...] = ()
    ) -> Answer:
        """The region is widened until it has a point with the wanted cost, and is dropped at last."""
        for widened in (*widths, *_WIDTHS):
            self._set_region(centre, held, widened)
            if (answer := self._stepping.relax()).x is not None and answer.cost <= wanted:
                break
        return answer

    def _set_region(self, centre: Floats, held: Floats | None, widened: float) -> None:
        model, binaries = self.model, self.model.binaries
        self._stepping.set_bounds(binaries, model.lower[binaries], model.upper[binaries])
        self._stepping.set_bounds(model.boxed, *self._region.around(model.coordinates(centre), widened))
        if held is not None:
            # Switches follow from the binaries, which may differ from the centre's.
            self._stepping.set_bounds(
                model.switches, model.lower[model.switches], model.upper[model.switches]
            )
            self._stepping.set_bounds(binaries, held, held)

    def _evaluate(self, x: Floats) -> Trial:
        model, recourse = self.model, self._recourse
        if not self._rounds_left:
            raise _OutOfRounds
        self._rounds_left -= 1
        x = np.clip(x[: model.count], model.lower[: model.count], model.upper[: model.count])
        if is_whole := np.abs(x[model.binaries] - x[model.binaries].round()).max(initial=0) < 1e-9:
            x[model.binaries] = x[model.binaries].round() + 0.0
        found = recourse.order(recourse.evaluate, x)
        trial = Trial(x, model.learn(x, found), found.feasibility_cuts is None)
        self.rounds += 1
        if is_whole and trial.is_feasible:
            pattern = x[model.binaries].tobytes()
            self._by_binaries[pattern] = min(
                self._by_binaries.get(pattern, trial), trial, key=lambda each: each.cost
            )
            if self._best_whole is None or trial.cost < self._best_whole.cost:
                self._best_whole, self._is_settled = trial, False
        return trial

    def _settle(self) -> None:
        """Turn the best whole-numbered point into audited bids."""
        if self._best_whole is not None and not self._is_settled:
            deadline, self._is_settled = self.findings.deadline, True
            started = deadline.elapsed_seconds
            self._recourse.order(self._recourse.settle, self._best_whole.x, self.findings.gap / 5)
            # An audit takes longer than a round, so better points wait for theirs until it pays.
            self._next_audit_seconds = started + 15 * (deadline.elapsed_seconds - started)
            self._report("bids", is_news=True)

    def _report(self, step: str, *, is_news: bool = False) -> None:
        findings = self.findings
        best = self._best_whole
        is_enough = best is not None and best.cost + findings.bound / findings.money_scale <= self._allowed(
            best.cost
        )
        if not self._is_settled and (
            is_enough or findings.deadline.elapsed_seconds > self._next_audit_seconds
        ):
            self._settle()
            return
        if findings.is_save_due and findings.settlement is not None:
            findings.time_save(self._save)
        if is_news or findings.reached or findings.deadline.elapsed_seconds > self._next_line_seconds:
            findings.record()
            findings.show(f"round {self.rounds}, {step}")
            self._next_line_seconds = findings.deadline.elapsed_seconds + _SECONDS_BETWEEN_LINES

    def _save(self) -> None:
        if self.findings.has_checkpoint and self._centre is not None:
            self._recourse.order(self._recourse.collect)
            cuts = np.union1d(self._stepping.active, self._bounding.active)
            state = pack_state(self.model, self._split, self._centre.x, cuts)
            save_checkpoint(self.findings, "benders", self.rounds, state)
