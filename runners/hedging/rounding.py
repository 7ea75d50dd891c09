"""Turn x̄ into decisions that can be carried out: the nearest whole-numbered point that is feasible."""

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.models.formulation.bundles import Layout
from windbid.models.formulation.model import build
from windbid.models.problem import Problem
from windbid.runners.hedging.subproblem import Bundle
from windbid.runners.solvers.highs import PersistentHighs
from windbid.runners.solvers.infeasibility import explain_infeasible
from windbid.runners.solvers.matrix import Program, compile_program
from windbid.runners.stopping import Deadline
from windbid.uncertainty.stages import Stage

Point = dict[str, Floats]
"""The shared decisions of every node, by its name, in scaled units."""

# Missing x̄ by a MW matters far less than a binary that strains the rows by one.
_DISTANCE_WEIGHT = 0.01


class Skeleton:
    """A model of the few delivery nodes that have proved to limit the shared decisions."""

    def __init__(self, problem: Problem, layout: Layout, deadline: Deadline) -> None:
        self.problem, self.layout, self.deadline = problem, layout, deadline
        self._first_scenario = problem.tree.first_scenarios(Stage.DELIVERY)
        self.nodes: Indices = np.empty(0, dtype=np.intp)
        self.add(np.array([0]))

    def add(self, nodes: Indices) -> None:
        self.nodes = np.union1d(self.nodes, nodes)
        program, self._columns = shared_model(self.problem, self.layout, self.nodes)
        self._model = Bundle(program, np.concatenate(list(self._columns.values())), self.deadline)

    def nearest(self, centre: Point, cost_of_one: Floats, fixed: Floats) -> Point | None:
        """The last two are for the root: what a binary costs at 1 against 0, and what is held (or NaN)."""
        model = self._model
        target = np.concatenate([centre[name] for name in self._columns])
        later = (0, len(target) - len(fixed))
        model.fix(fixed)
        model.pull(np.pad(cost_of_one, later), target, np.where(model.binary, 1e-3, 1.0) * _DISTANCE_WEIGHT)
        answer = model.live.solve(gap=1e-3)
        if answer.status == "infeasible" and np.isnan(fixed).all():
            raise explain_infeasible(self.problem, model.program, self._first_scenario[self.nodes])
        if answer.x is None:
            return None
        x = np.clip(answer.x[: len(model.x)], model.program.lower, model.program.upper)
        return centre | {name: x[columns] for name, columns in self._columns.items()}


def shared_model(problem: Problem, layout: Layout, nodes: Indices) -> tuple[Program, dict[str, Indices]]:
    """The constraints of these delivery nodes, and the columns of each shared node above them."""
    subtree = problem.tree.subtree(problem.tree.first_scenarios(Stage.DELIVERY)[nodes])
    program, columns = constraints_on(problem, subtree.scenarios), {}
    for place, scenario in enumerate(subtree.scenarios):
        for node in layout.nodes(layout.member_of_scenario[scenario]):
            columns[node.name] = np.concatenate(
                [program.stage_columns(stage, subtree.node[stage][place]) for stage in node.stages]
            )
    return program, columns


def constraints_on(problem: Problem, scenarios: Indices) -> Program:
    """These scenarios' model, without its costs."""
    program = compile_program(build(problem, problem.tree.subtree(scenarios)))
    return program.with_cost(0.0)


def nodes_to_blame(problem: Problem, layout: Layout, member: int, values: Floats, known: Indices) -> Indices:
    """Delivery nodes that the skeleton lacks, of a bundle that cannot follow these shared decisions."""
    tree = problem.tree
    first = tree.first_scenarios(Stage.DELIVERY)
    parent = tree.node[Stage.INTRADAY][first]
    missing = np.setdiff1d(tree.node[Stage.DELIVERY][layout.members[member]], known)
    strangers = missing[~np.isin(parent[missing], parent[known])]
    if len(strangers):
        return strangers[np.unique(parent[strangers], return_index=True)[1]]
    blamed = []
    for node in missing:
        program = constraints_on(problem, first[[node]])
        shared = np.concatenate([program.stage_columns(stage) for stage in layout.shared_stages])
        live = PersistentHighs(program, Deadline())
        live.set_bounds(shared, values, values)
        if live.solve(gap=1.0).status == "infeasible":
            blamed.append(node)
    # Nodes that are feasible one by one may still want different intraday decisions.
    return np.array(blamed or missing, dtype=np.intp)
