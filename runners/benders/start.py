"""Where the search starts: the relaxed optimum of a sample of the tree, whose size does not grow with it."""

import numpy as np

from windbid.arrays import Floats
from windbid.models.formulation.model import build
from windbid.models.formulation.size import estimate_size
from windbid.models.problem import Problem
from windbid.runners.benders.partition import early_columns
from windbid.runners.solvers.highs import PersistentHighs
from windbid.runners.solvers.matrix import compile_program
from windbid.runners.stopping import Deadline
from windbid.uncertainty.stages import Stage

_SAMPLE_COLUMNS = 8000


def sampled_start(problem: Problem, deadline: Deadline) -> Floats | None:
    """Values for all early columns, or None if the sample has no solution.

    An intraday node outside the sample takes the mean decisions of those within it.
    """
    tree, per_node = problem.tree, estimate_size(problem).per_node
    count = tree.node_count(Stage.DELIVERY)
    wanted = int(np.clip(_SAMPLE_COLUMNS // max(per_node[Stage.DELIVERY], 1), 1, count))
    sample = tree.under(Stage.DELIVERY, ((np.arange(wanted) + 0.5) * count / wanted).astype(np.intp))
    program, nodes = compile_program(build(problem, sample)), sample.tree_nodes[Stage.INTRADAY]
    if (x := PersistentHighs(program, deadline).relax().x) is None:
        return None
    gate, later = np.split(x[early_columns(program, len(nodes))], [per_node[Stage.GATE]])
    later = later.reshape(len(nodes), -1) if len(later) else np.empty((len(nodes), 0))
    intraday = np.tile(later.mean(axis=0), (tree.node_count(Stage.INTRADAY), 1))
    intraday[nodes] = later
    return np.append(gate, intraday)
