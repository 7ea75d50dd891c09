"""All the bundles of a problem, spread over a team's ranks. Every method is collective."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from windbid.arrays import Floats
from windbid.models.formulation.bundles import Layout
from windbid.models.formulation.model import build
from windbid.models.formulation.penalties import penalties
from windbid.models.formulation.size import estimate_size
from windbid.models.problem import Problem
from windbid.runners.hedging.interior_subproblem import InteriorBundle
from windbid.runners.hedging.mpisppy_ph import Consensus
from windbid.runners.hedging.subproblem import Bundle, Subproblem
from windbid.runners.mpi.ranks import Ranks
from windbid.runners.solution import SolveOptions
from windbid.runners.solvers.answer import Answer
from windbid.runners.solvers.choice import takes_interior_point
from windbid.runners.solvers.infeasibility import explain_infeasible
from windbid.runners.solvers.matrix import compile_program
from windbid.runners.solvers.settings import SolverSettings
from windbid.runners.stopping import Deadline

Made = TypeVar("Made")

# The factor by which ρ may change in an iteration, and in all.
_RHO_STEP, _RHO_REACH = 1.3, 30.0
# Warm starts keep the simplex method ahead on more storage than in a single solve.
_FEWEST_STORED_CELLS = 2000
# A rank with more than this lets each bundle sleep between solves, which costs a fifth more time.
_MOST_COLUMNS_AWAKE = 80_000


class Stopped(Exception):
    """The deadline has passed on some rank."""

    known_to_all_ranks = True


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where hedging stands, as this rank's bundles × their shared variables, in scaled units."""

    prices: Floats
    """W."""
    centre: Floats
    """x̄."""
    rho: Floats
    estimate: float = np.nan
    """Of the relaxed optimum's cost. It is neither feasible nor a bound, and only steers the search."""


class Bundles:
    def __init__(
        self, problem: Problem, layout: Layout, team: Ranks, deadline: Deadline, options: SolveOptions
    ) -> None:
        self.problem, self.layout, self.team, self.deadline = problem, layout, team, deadline
        per_node = estimate_size(problem).per_node
        self.lengths = [sum(per_node[stage] for stage in stages) for stages in layout.levels]
        """How many variables each level shares."""
        self.consensus = Consensus(layout, self.lengths, team)
        self.members = self.consensus.members
        self.weights = layout.probability[self.members]
        self._settings, self._gap = SolverSettings.of(options.solver_options), options.gap_for("ph")
        self._is_crowded = estimate_size(problem).columns > _MOST_COLUMNS_AWAKE * team.size
        self.local: list[Subproblem] = []
        self._rho: list[Floats] = []
        self.map(self._build)
        self.rho = options.rho_scale * np.array(self._rho)
        self.program = self.local[0].program
        """Any bundle's, for what all have in common."""

    def map(self, work: Callable[[int], Made]) -> list[Made]:
        """Do the work on each of this rank's bundles, by position, and share what all ranks made."""

        def on_one(i: int) -> Made:
            made = work(i)
            if self._is_crowded:
                self.local[i].sleep()
            return made

        def on_this_rank() -> list[Made] | None:
            made = [on_one(i) for i in range(len(self.members)) if not self.deadline.passed]
            return None if self.deadline.passed else made

        by_rank = self.team.each(on_this_rank)
        if any(made is None for made in by_rank):
            raise Stopped
        return [item for made in by_rank for item in made or ()]

    def start(self) -> Iterate:
        """Solve every bundle alone. The estimate is then the wait-and-see bound."""
        zero = np.zeros_like(self.rho)
        alone = self.iterate(Iterate(zero, zero, zero))
        assert alone is not None
        centre, prices = self.consensus.step(self._shared_values(), zero, self.rho)
        return Iterate(prices, centre, self.rho, alone.estimate)

    def iterate(self, last: Iterate, *, may_fail: bool = False) -> Iterate | None:
        """One iteration of progressive hedging; None if what was fixed makes a bundle infeasible."""

        def hedge(i: int) -> float:
            bundle = self.local[i]
            answer = bundle.hedge(last.prices[i], last.centre[i], last.rho[i])
            if not may_fail:
                self._require_feasible(i, answer)
            cost = bundle.program.cost @ bundle.x + last.prices[i] @ bundle.x[bundle.shared]
            return float(cost + bundle.program.offset) if answer.x is not None else np.inf

        estimate = float(self.layout.probability @ self.map(hedge))
        if not np.isfinite(estimate):
            return None
        x = self._shared_values()
        centre, prices = self.consensus.step(x, last.prices, last.rho)
        return Iterate(prices, centre, last.rho, estimate)

    def rebalanced(self, before: Iterate, after: Iterate) -> Iterate:
        """Raise ρ where the bundles keep disagreeing, and lower it where they move together."""
        apart = np.sqrt(self.mean((self._shared_values() - after.centre) ** 2))
        moved = np.abs(after.centre - before.centre)
        noise = 1e-4 * np.array([bundle.upper - bundle.lower for bundle in self.local])
        rho = after.rho * _RHO_STEP ** (1.0 * (apart > 3 * moved + noise) - (moved > apart + noise))
        return replace(after, rho=np.clip(rho, self.rho / _RHO_REACH, self.rho * _RHO_REACH))

    def bound(self, prices: Floats, integer_gap: float | None = None) -> float:
        """A proven lower bound on the cost: any prices whose expectation is zero at each node give one."""
        prices = self._with_threshold_priced_sanely(prices - self.mean(prices))

        def term(i: int) -> float:
            return self._require_feasible(i, self.local[i].cheapest(prices[i], integer_gap)).bound

        return float(self.layout.probability @ self.map(term))

    def fix(self, root_values: Floats) -> None:
        """Hold the root's decisions at these values, and free those that are NaN."""
        for bundle in self.local:
            bundle.fix(root_values)
            if self._is_crowded:
                bundle.sleep()

    def by_node(self, values: Floats) -> dict[str, Floats]:
        """Values on which the bundles of a node agree, for every node of the tree."""
        cuts = np.cumsum(self.lengths)[:-1]

        def on_this_rank() -> dict[str, Floats]:
            return {
                node.name: part
                for member, row in zip(self.members, values, strict=True)
                for node, part in zip(self.layout.nodes(member), np.split(row, cuts), strict=True)
            }

        return {name: part for parts in self.team.each(on_this_rank) for name, part in parts.items()}

    def mean(self, values: Floats) -> Floats:
        """The expectation of each value over the bundles that share its node."""
        cuts = np.cumsum(self.lengths)[:-1]

        def on_this_rank() -> dict[str, Floats]:
            sums: dict[str, Floats] = {}
            for member, weight, row in zip(self.members, self.weights, values, strict=True):
                for node, part in zip(self.layout.nodes(member), np.split(row, cuts), strict=True):
                    sums[node.name] = sums.get(node.name, 0.0) + weight * np.append(part, 1.0)
            return sums

        totals: dict[str, Floats] = {}
        for name, part in (item for sums in self.team.each(on_this_rank) for item in sums.items()):
            totals[name] = totals.get(name, 0.0) + part
        return self.by_bundle({name: total[:-1] / total[-1] for name, total in totals.items()})

    def by_bundle(self, point: dict[str, Floats]) -> Floats:
        return np.array(
            [np.concatenate([point[node.name] for node in self.layout.nodes(m)]) for m in self.members]
        )

    def _shared_values(self) -> Floats:
        return np.array([bundle.x[bundle.shared] for bundle in self.local])

    def _build(self, i: int) -> None:
        stages = self.layout.shared_stages
        m = build(self.problem, self.problem.tree.subtree(self.layout.members[self.members[i]]))
        program = compile_program(m)
        shared = np.concatenate([program.stage_columns(stage) for stage in stages])
        rho = np.concatenate([penalties(m, stage) for stage in stages])
        self._rho.append(rho * program.scale[shared] ** 2 / program.money_scale)
        if takes_interior_point(program, self._settings, _FEWEST_STORED_CELLS):
            self.local.append(InteriorBundle(program, shared, self.deadline, self._settings, self._gap))
        else:
            self.local.append(Bundle(program, shared, self.deadline, self._settings.highs))

    def _require_feasible(self, i: int, answer: Answer) -> Answer:
        if answer.status == "infeasible":
            scenarios = self.layout.members[self.members[i]]
            raise explain_infeasible(self.problem, self.local[i].program, scenarios)
        return answer

    def _with_threshold_priced_sanely(self, prices: Floats) -> Floats:
        """Outside the range of CVaR's own slopes, a price sends the threshold to its distant bound."""
        if "risk.threshold" not in self.program.columns:
            return prices
        risk = self.problem.case.risk
        place = int(np.flatnonzero(self.local[0].shared == self.program.columns["risk.threshold"].used[0])[0])
        quoted = np.concatenate(self.team.each(lambda: prices[:, place]))
        limits = (risk.weight - risk.weight / (1 - risk.confidence), risk.weight)
        low, high = quoted.min() - limits[1], quoted.max() - limits[0]
        for _ in range(100):
            shift = (low + high) / 2
            above = self.layout.probability @ np.clip(quoted - shift, *limits) > 0
            low, high = (shift, high) if above else (low, shift)
        prices[:, place] = np.clip(prices[:, place] - shift, *limits)
        return prices
