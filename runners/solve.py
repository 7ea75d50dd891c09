"""Choose a method and solve."""

import logging
from dataclasses import dataclass

import numpy as np

from windbid.models.formulation import build
from windbid.models.problem import Problem
from windbid.runners.extensive_form import solve_extensive_form
from windbid.runners.solution import DEFAULT_GAP, Solution, SolveOptions
from windbid.runners.stopping import Deadline
from windbid.uncertainty.factor import Stage

log = logging.getLogger(__name__)

# drx-100 has a tenth of drx-1000's 300,000 columns; docs/benchmarks.md has both, by both methods.
HEDGE_ABOVE_COLUMNS = 150_000


@dataclass(frozen=True)
class ModelSize:
    columns: int
    gate_binaries: int


def estimate_size(problem: Problem) -> ModelSize:
    """The extensive form's size, from one scenario's model."""
    decisions = build(problem, problem.tree.subtree(np.array([0]))).decisions.values()
    columns = sum(len(each.variables) * problem.tree.node_count(each.stage) for each in decisions)
    binaries = sum(
        len(each.variables) for each in decisions if each.unit == "binary" and each.stage == Stage.GATE
    )
    return ModelSize(columns, binaries)


def choose_method(size: ModelSize, options: SolveOptions) -> tuple[str, str]:
    """The method, and why."""
    if options.solver != "highs":
        return "ef", f"only the extensive form runs on {options.solver}"
    if options.resume:
        return "ph", "only progressive hedging resumes"
    if size.columns > HEDGE_ABOVE_COLUMNS:
        return "ph", f"{size.columns:,} columns are above {HEDGE_ABOVE_COLUMNS:,}, where bundles are faster"
    return "ef", f"{size.columns:,} columns are below {HEDGE_ABOVE_COLUMNS:,}, where one model is faster"


def solve_problem(problem: Problem, options: SolveOptions, deadline: Deadline | None = None) -> Solution:
    deadline = deadline or Deadline(options.time_limit_seconds)
    gap = DEFAULT_GAP["ef"] if options.gap is None else options.gap
    return solve_extensive_form(problem, gap, deadline, options.solver)
