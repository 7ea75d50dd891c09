"""Turn x̄ into decisions that can be carried out: the nearest whole-numbered point that is feasible."""

from typing import NamedTuple

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.models.formulation.bundles import Layout
from windbid.models.formulation.model import build
from windbid.models.ledger import Decisions
from windbid.models.problem import Problem
from windbid.runners.hedging.bundles import Bundles, ByNode
from windbid.runners.hedging.subproblem import SimplexBundle
from windbid.runners.solvers.highs import PersistentHighs
from windbid.runners.solvers.infeasibility import explain_infeasible
from windbid.runners.solvers.matrix import Program, compile_program
from windbid.runners.stopping import Deadline
from windbid.uncertainty.stages import Stage

# Missing x̄ by a MW matters far less than a binary that strains the rows by one.
_DISTANCE_WEIGHT = 0.01
# The distance is only a guide, and proving the last of it can take longer than the whole solve.
_ROUNDING_GAP = 0.2
# Finding a bundle's infeasible nodes takes a model for each, so only a few bundles are searched at once.
_MOST_SEARCHED_BUNDLES = 4


class Followed(NamedTuple):
    """Shared decisions that every bundle can follow."""

    shared: ByNode
    by_bundle: list[Decisions]
    """All the decisions of this rank's bundles."""
    cost: float


class RoundingMaster:
    """The shared decisions, with the constraints of the few delivery nodes that have proved to limit them."""

    def __init__(self, problem: Problem, layout: Layout, deadline: Deadline) -> None:
        self.problem, self.layout, self.deadline = problem, layout, deadline
        self._first_scenario = problem.tree.first_scenarios(Stage.DELIVERY)
        self.nodes: Indices = np.empty(0, dtype=np.intp)
        self._add(np.array([0]))

    def _add(self, nodes: Indices) -> None:
        self.nodes = np.union1d(self.nodes, nodes)
        subtree = self.problem.tree.subtree(self._first_scenario[self.nodes])
        program = self._constraints_on(subtree.scenarios)
        self._columns = {
            (depth, int(node)): np.concatenate([program.stage_columns(stage, place) for stage in stages])
            for depth, stages in enumerate(self.layout.levels)
            for place, node in enumerate(subtree.tree_nodes[stages[0]])
        }
        self._model = SimplexBundle(program, np.concatenate(list(self._columns.values())), self.deadline)

    def nearest(self, mean: ByNode, cost_of_one: Floats, held: Floats) -> ByNode | None:
        """The last two are for the root: what a binary costs at 1 against 0, and what is held (or NaN)."""
        model = self._model
        target = np.concatenate([mean[depth][node] for depth, node in self._columns])
        later = (0, len(target) - len(held))
        model.fix(held)
        model.pull(np.pad(cost_of_one, later), target, np.where(model.binary, 1e-3, 1.0) * _DISTANCE_WEIGHT)
        answer = model.live.solve(gap=_ROUNDING_GAP)
        if answer.status == "infeasible" and np.isnan(held).all():
            raise explain_infeasible(self.problem, model.program, self._first_scenario[self.nodes])
        if answer.x is None:
            return None
        x = np.clip(answer.x[: len(model.x)], model.program.lower, model.program.upper)
        nearest = [level.copy() for level in mean]
        for (depth, node), columns in self._columns.items():
            nearest[depth][node] = x[columns]
        return nearest

    def learn(self, failed: list[int], shared: ByNode) -> bool:
        """Add the delivery nodes at which these bundles cannot follow. False if none is new."""
        tree = self.problem.tree
        parent = tree.node[Stage.INTRADAY][self._first_scenario]
        missing = {
            k: np.setdiff1d(tree.node[Stage.DELIVERY][self.layout.members[k]], self.nodes) for k in failed
        }
        blamed = np.concatenate(list(missing.values()))
        if len(strangers := blamed[~np.isin(parent[blamed], parent[self.nodes])]):
            # An intraday node's own constraints are the likeliest cause, and any node below it brings them.
            blamed = strangers[np.unique(parent[strangers], return_index=True)[1]]
        elif len(blamed):
            searched = [nodes for nodes in missing.values() if len(nodes)][:_MOST_SEARCHED_BUNDLES]
            alone = [node for nodes in searched for node in nodes if not self._can_follow(node, shared)]
            # Nodes that are feasible one by one may still want different intraday decisions.
            blamed = np.array(alone) if alone else np.concatenate(searched)
        if len(blamed):
            self._add(blamed)
        return bool(len(blamed))

    def _can_follow(self, node: int, shared: ByNode) -> bool:
        scenario, levels = self._first_scenario[[node]], self.layout.levels
        program = self._constraints_on(scenario)
        columns = np.concatenate([program.stage_columns(stage) for stage in self.layout.shared_stages])
        above = (self.problem.tree.node[stages[0]][scenario[0]] for stages in levels)
        values = np.concatenate([level[k] for level, k in zip(shared, above, strict=True)])
        live = PersistentHighs(program, Deadline())
        live.set_bounds(columns, values, values)
        return live.solve(gap=1.0).status != "infeasible"

    def _constraints_on(self, scenarios: Indices) -> Program:
        """These scenarios' model, without its costs."""
        return compile_program(build(self.problem, self.problem.tree.subtree(scenarios))).with_cost(0.0)


class Rounding:
    """Every method is collective. Only rank 0 has the `master`."""

    def __init__(self, bundles: Bundles, master: RoundingMaster | None, gap: float) -> None:
        self._bundles, self._master, self._bundle_gap = bundles, master, gap / 20

    def round(self, mean: Floats, held: Floats | None = None) -> tuple[ByNode | None, Floats]:
        """The nearest whole-numbered point to x̄, and how much each root binary strains the rows there."""
        bundles, master, width = self._bundles, self._master, self._bundles.root_width
        at_zero, at_one = bundles.expected(
            np.array(bundles.map(lambda i: bundles.local[i].rounding_strain()))
        )
        at_zero, at_one, by_node = at_zero[:width], at_one[:width], bundles.by_node(mean)
        fixed = np.full(width, np.nan) if held is None else held
        nearest = bundles.ranks.leader(
            lambda: master.nearest(by_node, at_one - at_zero, fixed) if master else None
        )
        return nearest, np.where((nearest or by_node)[0][0] > 0.5, at_one, at_zero)

    def follow_near(self, mean: Floats, held: Floats | None = None) -> Followed | None:
        """Round x̄ and let every bundle follow that.

        Where one cannot, the master learns why, and rounds again.
        """
        while (nearest := self.round(mean, held)[0]) is not None:
            followed, failed = self._follow(nearest)
            if followed is not None or not self._learn(failed, nearest):
                return followed
        return None

    def _follow(self, shared: ByNode) -> tuple[Followed | None, list[int]]:
        bundles, parts = self._bundles, list[Decisions]()
        values = bundles.by_bundle(shared)

        def follow(i: int) -> float:
            answer, program = bundles.local[i].follow(values[i], self._bundle_gap), bundles.local[i].program
            if answer.x is not None:
                parts.append(program.decisions(answer.x[: len(program.cost)]))
            return answer.cost

        costs = bundles.map(follow)
        if np.isfinite(cost := float(bundles.expected(costs))):
            return Followed(shared, parts, cost), []
        failed = [member for member, own in zip(bundles.outline.members, costs, strict=True) if own == np.inf]
        return None, [member for of_one_rank in bundles.ranks.gather(failed) for member in of_one_rank]

    def _learn(self, failed: list[int], shared: ByNode) -> bool:
        return self._bundles.ranks.leader(
            lambda: self._master is not None and self._master.learn(failed, shared)
        )
