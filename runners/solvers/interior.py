"""From interior points to whole numbers: cuts, rounding and a little branching, with proven bounds."""

import heapq
import itertools

import numpy as np

from windbid.arrays import Floats, Mask
from windbid.runners.solvers.answer import Answer, Watcher, cheapest, relative_gap, unwatched
from windbid.runners.solvers.cuts import one_mode, whole_periods
from windbid.runners.solvers.relaxation import Enough, Relaxation
from windbid.runners.stopping import Deadline

# A store's *overlap* is the lesser of its charge and its discharge in a period, in scaled MW. Below the first
# figure it is the solver's noise. Above the second, the relaxation is wasting energy on purpose.
_NOISE, _MEANT = 1e-6, 0.05
# When a cut forbids overlap in one period, it moves to the next. So this many on each side get cuts too.
_NEIGHBOURS = 6
# With this mean overlap left, rounding is likelier to close the gap than more cuts are.
_SLIGHT = 0.01
# Rounding makes an overlapping store charge in some periods and discharge in the others. It charges once
# the fractions of a period that it is owed add up to the threshold. None lets each node round by itself.
_THRESHOLDS = (0.5, 0.3, 0.7, None)
_CUT_ROUNDS, _DIVE_STEPS, _MOST_NODES = 3, 6, 40
# With more stored cells than this, the last iterations cost more than dispatching the nodes apart.
_LARGE = 100_000
# Making bids of an unfinished iterate takes about this long for each stored cell.
_SECONDS_TO_FINISH_A_CELL = 4e-5

Bounds = tuple[Floats, Floats]


class InteriorSearch:
    """Solves the relaxation, tightens it with cuts, rounds it, and branches a little, keeping the best."""

    def __init__(self, relaxation: Relaxation, deadline: Deadline, watch: Watcher = unwatched) -> None:
        self.relaxation, self.program, self.watch = relaxation, relaxation.program, watch
        finishing_seconds = _SECONDS_TO_FINISH_A_CELL * len(self.program.exclusions)
        self._deadline, self._early_deadline = deadline, deadline.shortened(finishing_seconds)
        self._grace_seconds = 2 + 2 * finishing_seconds
        self._first, self._second = self.program.exclusions[:, :2].T
        self.best, self.bound = Answer("stopped"), -np.inf

    def solve(self, gap: float) -> Answer:
        """`stopped` if the gap is still open, in which case HiGHS may go on from here."""
        self._gap = gap
        bounds = self.relaxation.lower, self.relaxation.upper
        root = self._root(bounds)
        if root.status == "infeasible":
            return root
        if root.x is not None:
            if root.status == "solved":
                self._round(root, bounds)
            if self.best.x is None:
                self._finish(root.x, self._deadline.with_grace(self._grace_seconds))
            self._branch(root, bounds)
        bound = min(self.bound, self.best.cost)
        return Answer("solved" if self._reached(bound) else "stopped", self.best.x, self.best.cost, bound)

    def _reached(self, bound: float) -> bool:
        return relative_gap(self.best.cost, bound) <= max(self._gap, 1e-8)

    def _overlap(self, x: Floats) -> Floats:
        overlap: Floats = np.minimum(x[self._first], x[self._second])
        return overlap

    def _relax(self, bounds: Bounds, step: str, *, is_root: bool = False) -> Answer:
        """Solve the relaxation within these bounds, no more exactly than the gap needs."""

        def enough(iterate: Answer) -> bool:
            self.bound = max(self.bound, iterate.bound) if is_root else self.bound
            self.watch(self.best.cost, self.bound, step)
            if self._reached(iterate.bound):
                return True
            if iterate.x is None or (left := relative_gap(iterate.cost, iterate.bound)) > self._gap / 2:
                return False
            if self.program.integer.any() and not self._is_whole(iterate.x):
                return left < 1e-6
            # Going on would only sharpen a point that has to be rounded anyway.
            return len(self._first) > _LARGE or (
                left < 1e-5 and self._overlap(iterate.x).max(initial=0) > 20 * _MEANT
            )

        deadline = self._early_deadline if self.best.x is None else self._deadline
        answer = self.relaxation.solve(deadline, bounds, enough)
        if is_root:
            self.bound = max(self.bound, answer.bound)
        self._offer(answer)
        return answer

    def _is_whole(self, x: Floats) -> bool:
        whole = x[self.program.integer]
        return bool(np.abs(whole - whole.round()).max(initial=0) < 1e-9)

    def _root(self, bounds: Bounds) -> Answer:
        root = self._relax(bounds, "relaxation", is_root=True)
        if len(self._first) > _LARGE and root.x is not None and root.status == "solved":
            self._finish(root.x, self._deadline.with_grace(self._grace_seconds))
        for turn in range(_CUT_ROUNDS):
            if turn and root.x is not None and self._overlap(root.x).mean() < _SLIGHT:
                self._round(root, bounds, _THRESHOLDS[:1])
            if root.x is None or root.status != "solved" or self._reached(self.bound):
                break
            if not self._tighten(root.x):
                break
            tighter = self._relax(bounds, "tightening battery modes", is_root=True)
            if tighter.x is None and tighter.status == "stopped":
                break
            root = tighter
        return root

    def tight_relaxation(self, enough: Enough) -> Answer:
        """Without rounding, but with the cuts that stores need. They stay for the next solve."""
        answer = self.relaxation.solve(self._deadline, enough=enough)
        if (
            answer.x is not None
            and self._overlap(answer.x).max(initial=0) > 20 * _MEANT
            and self._tighten(answer.x)
        ):
            answer = self.relaxation.solve(self._deadline, enough=enough)
        return answer

    def _tighten(self, x: Floats) -> bool:
        """Add cuts around the cells that charge and discharge at once, and say whether x breaks any."""
        relaxation = self.relaxation
        new = self._widened(self._overlap(x) > _MEANT, _NEIGHBOURS) & ~relaxation.in_conflict
        relaxation.in_conflict |= new
        cuts = one_mode(self.program, new) + (
            whole_periods(self.program, x) if relaxation.in_conflict.any() else []
        )
        for each in cuts:
            relaxation.add(each)
        return any((each.matrix @ x > each.upper + 1e-3).any() for each in cuts)

    def _widened(self, cells: Mask, neighbours: int = 0) -> Mask:
        """These exclusions, and all the others of the same store and period, or of periods that near."""
        period = self.program.exclusion_periods
        near = np.unique(period[cells])[:, None] + np.arange(-neighbours, neighbours + 1)
        return np.isin(period, near) & (self.program.upper[self.program.exclusions[:, :2]] > 0).all(axis=1)

    def _round(
        self, relaxed: Answer, bounds: Bounds, thresholds: tuple[float | None, ...] = _THRESHOLDS
    ) -> None:
        """Round the binaries and the stores' modes, and solve the rest again.

        Nodes sell on one curve, so modes that they all share are tried before each node's own.
        """
        assert relaxed.x is not None
        wastes = self._overlap(relaxed.x).max(initial=0) > _MEANT
        for threshold in thresholds if wastes else (None,):
            x, lower, upper, integer = relaxed.x, bounds[0].copy(), bounds[1].copy(), self.program.integer
            lower[integer] = upper[integer] = np.clip(self._nearest(x), lower[integer], upper[integer])
            for step in range(_DIVE_STEPS):
                if self._reached(relaxed.bound) or self._deadline.passed:
                    return
                charge, discharge, overlap = x[self._first], x[self._second], self._overlap(x)
                cells, charging = overlap > _NOISE, charge > discharge
                if threshold is not None and not step:
                    cells = self._widened(overlap > _MEANT)
                    charging = self._in_turns(x, cells, threshold)
                elif cells.any() and step:
                    # Waste that is barred in one period would move to the next, so fix every clear mode.
                    cells |= np.abs(charge - discharge) > _MEANT
                barred = np.where(charging, self._second, self._first)[cells]
                upper[barred] = lower[barred]
                found = self._relax((lower, upper), "rounding")
                if found.x is None or found.cost >= self.best.cost:
                    break
                x = found.x

    def _nearest(self, x: Floats) -> Floats:
        """Round each binary to the value that would break its rows least, which may not be the nearer."""
        columns = np.flatnonzero(self.program.integer)
        at_zero, at_one = self.program.rounding_strain(x, columns)
        return np.where(np.abs(at_zero - at_one) > 1e-5, at_one < at_zero, x[columns] > 0.5).astype(float)

    def _in_turns(self, x: Floats, cells: Mask, threshold: float) -> Mask:
        """Which cells charge: whole periods, as many up to each time as the relaxation charges for."""
        period = self.program.exclusion_periods
        charged = np.bincount(period, x[self._first])
        shares = charged / np.maximum(charged + np.bincount(period, x[self._second]), _NOISE)
        charging, behind = shares > 0.5, 0.0
        for t in np.unique(period[cells]):
            if 0.01 < shares[t] < 0.99:
                charging[t] = behind + shares[t] >= threshold
            behind += shares[t] - charging[t]
        return np.take(charging, period)

    def _finish(self, x: Floats, deadline: Deadline) -> None:
        """Make bids of an unfinished point: with its early decisions held, each node is quick to solve."""
        lower, upper, early = (
            self.relaxation.lower.copy(),
            self.relaxation.upper.copy(),
            self.relaxation.early,
        )
        lower[early] = upper[early] = x[early]
        lower[self.program.integer] = upper[self.program.integer] = self._nearest(x)
        for _ in range(2):
            found = self.relaxation.solve(deadline, (lower, upper), self._watching("dispatching the nodes"))
            if found.x is None or self._offer(found):
                return
            barred = np.where(found.x[self._first] > found.x[self._second], self._second, self._first)
            upper[barred] = lower[barred]

    def _watching(self, step: str) -> Enough:
        def enough(iterate: Answer) -> bool:
            self.watch(self.best.cost, self.bound, step)
            return relative_gap(iterate.cost, iterate.bound) < 1e-6 and self._can_be_run(iterate.x)

        return enough

    def _can_be_run(self, x: Floats | None) -> bool:
        return x is not None and self._is_whole(x) and bool(self._overlap(x).max(initial=0) <= _NOISE)

    def _offer(self, found: Answer) -> bool:
        """Keep it if it is the best, and say whether it can be carried out."""
        if usable := self._can_be_run(found.x):
            self.best = cheapest(self.best, found)
        return usable

    def _branch(self, root: Answer, bounds: Bounds) -> None:
        """Best-first branch and bound on the binaries other than battery modes, for a few nodes only."""
        columns, number = np.flatnonzero(self.program.integer), itertools.count()
        nodes, closed = [(root.bound, next(number), root, bounds)], np.inf
        for turn in range(_MOST_NODES if len(columns) else 0):
            if not nodes or self._reached(nodes[0][0]) or self._deadline.passed:
                break
            bound, _, node, limits = heapq.heappop(nodes)
            strain = (
                np.zeros(1) if node.x is None else self.program.rounding_strain(node.x, columns).min(axis=0)
            )
            if node.x is not None and turn and (strain.max() < 1e-5 or turn % 4 == 0):
                self._round(node, limits)
            if strain.max() < 1e-5:
                closed = min(closed, bound)
                continue
            for value in (0.0, 1.0):
                lower, upper = limits[0].copy(), limits[1].copy()
                lower[columns[strain.argmax()]] = upper[columns[strain.argmax()]] = value
                if (child := self._relax((lower, upper), "branching")).status != "infeasible":
                    heapq.heappush(nodes, (max(bound, child.bound), next(number), child, (lower, upper)))
            self.bound = max(
                self.bound, min(closed, nodes[0][0] if nodes else self.best.cost, self.best.cost)
            )
