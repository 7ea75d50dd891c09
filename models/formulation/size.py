"""How large a problem's model is, without building it."""

from dataclasses import dataclass

import numpy as np

from windbid.models.formulation.model import build
from windbid.models.problem import Problem
from windbid.uncertainty.stages import Stage

# Above this, splitting beats the simplex method on one model. It is three times drx-100, a third of drx-1000.
LARGE_MODEL_COLUMNS = 150_000


@dataclass(frozen=True)
class ModelSize:
    """The extensive form's size."""

    per_node: dict[Stage, int]
    columns: int
    gate_binaries: int
    rows: int
    periods: int
    stored_cells: int
    """Periods × delivery nodes × stores that are dispatched in real time."""
    has_squares: bool


def estimate_size(problem: Problem) -> ModelSize:
    """The size of the whole tree's model, from the model of one scenario."""

    def from_one_scenario() -> ModelSize:
        m = build(problem, problem.tree.subtree(np.array([0])))
        per_node = {stage: len(m.columns(stage)) for stage in Stage}
        columns = sum(count * problem.tree.node_count(stage) for stage, count in per_node.items())
        at_gate = [each for each in m.decisions.values() if each.stage == Stage.GATE]
        binaries = sum(len(each.used) for each in at_gate if each.unit == "binary")
        nodes = problem.tree.node_count(Stage.DELIVERY)
        stored = nodes * sum(len(m.decisions[each.first].used) for each in m.exclusions)
        stage = np.zeros(len(m.lower), dtype=np.intp)
        for each in m.decisions.values():
            stage[each.used] = each.stage
        counts = np.array([problem.tree.node_count(each) for each in Stage])
        rows = sum(
            int(counts[(stage[rule.columns] * (rule.coefficients != 0)).max(axis=1, initial=0)].sum())
            for rule in m.constraints.values()
        )
        return ModelSize(per_node, columns, binaries, rows, m.periods, stored, bool(m.squares))

    return problem.once("size", from_one_scenario)
