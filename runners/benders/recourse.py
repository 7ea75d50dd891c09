"""All the subproblems, spread over the ranks. Rank 0 gives the orders, and the others carry them out."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from windbid.arrays import Floats, Indices
from windbid.errors import WindbidError
from windbid.models.ledger import Decisions
from windbid.runners.benders.partition import Partition, early_columns, early_numbers
from windbid.runners.benders.subproblem import Subproblem
from windbid.runners.decomposition.auditor import Auditor
from windbid.runners.decomposition.findings import Findings
from windbid.runners.decomposition.portion import Portion
from windbid.runners.mpi.ranks import Ranks
from windbid.runners.solvers.cuts import Cuts, stacked
from windbid.runners.solvers.matrix import compile_program
from windbid.runners.stopping import Deadline, Stopped
from windbid.uncertainty.stages import Stage

Made = TypeVar("Made")

# A rank's subproblems beyond these columns free their solver between rounds, which saves about 1 kB a column.
_MOST_COLUMNS_AWAKE = 300_000


@dataclass(frozen=True, eq=False)
class Assignment:
    """What one rank is sent."""

    portion: Portion
    group: Indices
    columns: list[Indices]
    """Each subproblem's early columns."""
    places: list[Indices]
    """Where those lie among its group's."""
    cut_shape: tuple[int, int]
    """How many groups there are, and the most early columns that one has."""
    highs_options: Any

    @classmethod
    def of(
        cls, portion: Portion, split: Partition, nodes: Indices, widths: tuple[int, int], highs_options: Any
    ) -> "Assignment":
        """`nodes` holds each scenario's intraday node. `widths` counts the gate's columns and one node's."""
        columns = [early_numbers(*widths, np.unique(nodes[split.bundles[k]])) for k in portion.members]
        group = split.group[list(portion.members)]
        places = [np.searchsorted(split.columns[g], own) for g, own in zip(group, columns, strict=True)]
        shape = len(split.columns), max(map(len, split.columns))
        return cls(portion, group, columns, places, shape, highs_options)


class Evaluation(NamedTuple):
    """By group, weighted by probability: the late cost, and its slope in the group's early columns."""

    costs: Floats
    slopes: Floats
    feasibility_cuts: Cuts | None


class Recourse:
    """The public methods are collective, and rank 0 calls them through `order`."""

    def __init__(self, own: Assignment, ranks: Ranks, deadline: Deadline, findings: Findings | None) -> None:
        self._own, self._ranks, self._deadline = own, ranks, deadline
        self._auditor = Auditor(own.portion, ranks, findings)
        self._subproblems: list[Subproblem] = []
        self._is_warm = False

    def obey(self) -> None:
        """On the other ranks: carry out orders until there are no more."""
        while order := self._ranks.leader(lambda: ()):
            # Rank 0 has met the same error, and decides what follows.
            with suppress(Stopped, WindbidError):
                getattr(self, order[0])(*order[1:])

    @contextmanager
    def commanding(self) -> Iterator[None]:
        """On rank 0: release the other ranks at the end, and let them know of any error on the way."""
        try:
            yield
        except WindbidError as error:
            self._ranks.leader(lambda: ())
            self._ranks.refuse(error)
        self._ranks.leader(lambda: ())

    def order(self, method: Callable[..., Made], *arguments: Any) -> Made:
        """On rank 0: call one of this object's methods on every rank."""
        self._ranks.leader(lambda: (method.__name__, *arguments))
        return method(*arguments)

    def build(self, count: int) -> Floats:
        """Make the subproblems. Returns the expected cost of the `count` early columns, then the constant."""
        own, cost = self._own, np.zeros(count + 1)

        def make(i: int) -> None:
            m = own.portion.build(i)
            program = compile_program(m)
            early = early_columns(program, len(m.subtree.first[Stage.INTRADAY]))
            if len(early) != len(own.columns[i]):
                raise WindbidError(
                    "a part declares more variables at some nodes than at others; use --method ef"
                )
            self._subproblems.append(Subproblem(program, early, own.highs_options))
            cost[own.columns[i]] += own.portion.probability[i] * program.cost[early]
            cost[-1] += own.portion.probability[i] * program.offset

        self._on_each(make)
        return self._ranks.sum(cost, everywhere=False)

    def evaluate(self, x: Floats) -> Evaluation:
        """Solve every relaxed subproblem under the early decisions x."""
        own, (groups, width) = self._own, self._own.cut_shape
        sums, found = np.zeros((groups, width + 1)), []

        def respond(i: int) -> None:
            if i and not self._is_warm:
                self._subproblems[i].start_from(self._subproblems[i - 1])
            response, weight = self._subproblems[i].respond(x[own.columns[i]]), own.portion.probability[i]
            sums[own.group[i], own.places[i]] += weight * response.slope
            sums[own.group[i], -1] += weight * response.cost
            if (cuts := response.feasibility_cuts) is not None:
                entries = cuts.matrix.data, own.columns[i][cuts.matrix.indices], cuts.matrix.indptr
                found.append(Cuts(sparse.csr_array(entries, (len(cuts.upper), len(x))), cuts.upper))

        self._on_each(respond)
        self._is_warm, total = True, self._ranks.sum(sums, everywhere=False)
        by_rank = self._ranks.gather(_deepest(found, x)) if self._ranks.any(bool(found)) else []
        return Evaluation(total[:, -1], total[:, :-1], _deepest([each for each in by_rank if each], x))

    def settle(self, x: Floats, gap: float) -> None:
        """Dispatch every node with whole numbers under x, and audit that."""
        own, costs = self._own, np.full(len(self._subproblems), np.inf)
        parts: list[Decisions] = []

        def follow(i: int) -> None:
            program = self._subproblems[i].program
            answer = self._subproblems[i].follow(
                x[own.columns[i]], gap, self._deadline, lambda: compile_program(own.portion.build(i))
            )
            if answer.x is not None:
                costs[i] = answer.cost
                parts.append(program.decisions(answer.x[: len(program.cost)]))

        self._on_each(follow)
        cost = float(self._ranks.sum(own.portion.probability @ costs))
        if np.isfinite(cost):
            self._auditor.offer(parts, self._subproblems[0].program.profit(cost))

    def collect(self) -> None:
        """Bring the best decisions to rank 0, with word of any signal that only another rank has had."""
        self._auditor.collect()
        self._deadline.interrupted = self._ranks.any(self._deadline.interrupted)

    def _on_each(self, work: Callable[[int], None]) -> None:
        def on_this_rank() -> None:
            awake_columns = 0
            for i in range(len(self._own.columns)):
                if not self._deadline.passed:
                    work(i)
                    awake_columns += len(self._subproblems[i].program.cost)
                    if awake_columns > _MOST_COLUMNS_AWAKE:
                        self._subproblems[i].sleep()
                        # The first round wakes the one before it too, for its basis.
                        self._subproblems[i - 1].sleep()

        self._ranks.local(on_this_rank)
        if self._ranks.any(self._deadline.passed):
            raise Stopped


def _deepest(found: list[Cuts], x: Floats) -> Cuts | None:
    """Of the cuts on the same columns with the same signs, the one that x breaks most."""
    if not found:
        return None
    matrix, upper = stacked(found)
    norms = np.maximum(abs(matrix).max(axis=1).toarray(), 1e-9)
    pattern = matrix.sign() @ np.random.default_rng(0).random(len(x))
    order = np.argsort((upper - matrix @ x) / norms, kind="stable")
    kept = order[np.unique(pattern[order].round(9), return_index=True)[1]]
    return Cuts(matrix[kept], upper[kept])
