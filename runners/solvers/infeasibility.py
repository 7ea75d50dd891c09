"""Say which of a case's limits cannot hold together."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import highspy
import numpy as np

from windbid.arrays import Indices
from windbid.errors import InfeasibleError
from windbid.models.case.overrides import value_at
from windbid.models.formulation.model import build
from windbid.models.problem import Problem
from windbid.runners.solvers.highs import PersistentHighs
from windbid.runners.solvers.matrix import Program, compile_program
from windbid.runners.stopping import Deadline
from windbid.uncertainty.stages import Stage
from windbid.uncertainty.tree import Subtree

_SEARCH_SECONDS = 20.0
_BOUND = highspy.IisBoundStatus

_Suspect = tuple[str, Indices, Indices]
"""The case keys of a family of rows or bounds, its cells' numbers, and those in the conflict."""


def explain_infeasible(
    problem: Problem, program: Program, scenarios: Indices | None = None
) -> InfeasibleError:
    """The program is that of these scenarios, or of the whole tree."""
    if problem.is_strict:
        # The caller tries again with soft limits, so nobody would read the reason.
        return InfeasibleError("no decisions keep every limit")
    deadline = Deadline(_SEARCH_SECONDS)
    program, scope = _smallest_infeasible(problem, program, problem.tree.subtree(scenarios))
    periods: dict[str, set[int]] = defaultdict(set)
    for keys, index, involved in list(_irreducible_set(program, deadline)) or _needed_rules(
        program, deadline
    ):
        hit = np.atleast_1d(np.isin(index, involved).any(axis=0))
        for key in filter(None, keys.split(", ") if hit.any() else ()):
            periods[key].update(np.flatnonzero(hit) + 1 if len(hit) == problem.calendar.periods else ())
    document = problem.case.document()
    lines = []
    for key, when in periods.items():
        value = value_at(document, key)
        if value is not None or key.startswith("the "):
            lines.append((f"{key} = {value}" if isinstance(value, float | str) else key) + _in_periods(when))
    if not lines:
        return InfeasibleError(
            f"the case is infeasible{scope}, and no small set of limits was found to blame"
        )
    return InfeasibleError(
        f"the case is infeasible{scope}: these limits cannot hold together\n  " + "\n  ".join(lines)
    )


def _in_periods(periods: set[int]) -> str:
    if len(periods) > 4:
        return f" ({len(periods)} periods from {min(periods)} to {max(periods)})"
    return f" (period {', '.join(map(str, sorted(periods)))})" if periods else ""


def _smallest_infeasible(problem: Problem, program: Program, subtree: Subtree) -> tuple[Program, str]:
    """A scenario that is infeasible by itself, if any: its conflict is smaller and quicker to find."""
    deadline, labels = Deadline(_SEARCH_SECONDS / 2), problem.tree.node_labels(Stage.DELIVERY)
    for scenario in subtree.scenarios[subtree.first[Stage.DELIVERY]] if len(labels) > 1 else ():
        alone = compile_program(build(problem, problem.tree.subtree(np.array([scenario]))))
        if _is_infeasible(alone, deadline):
            return alone, f" in scenario {labels[problem.tree.node[Stage.DELIVERY][scenario]]}"
        if deadline.passed:
            break
    return program, ""


def _is_infeasible(program: Program, deadline: Deadline) -> bool:
    return PersistentHighs(program.with_cost(0.0), deadline).solve(1.0).status == "infeasible"


def _irreducible_set(program: Program, deadline: Deadline) -> Iterator[_Suspect]:
    live = PersistentHighs(program.with_cost(0.0), deadline)
    live.exclude(~live.excluded)
    if live.relax().status != "infeasible":
        return
    live.highs.setOptionValue("iis_time_limit", deadline.seconds_left)
    strategy = highspy.IisStrategy
    live.highs.setOptionValue(
        "iis_strategy", int(strategy.kIisStrategyFromLp) | int(strategy.kIisStrategyIrreducible)
    )
    _, found = live.highs.getIis()
    rows = np.array(live.row_numbers)[list(found.row_index_)]
    yield from ((family.keys, family.index, rows) for family in program.rows.values())
    columns, sides = np.array(found.col_index_), np.array(found.col_bound_)
    for k, side in enumerate((_BOUND.kIisBoundStatusLower, _BOUND.kIisBoundStatusUpper)):
        at_bound = columns[np.isin(sides, [int(side), int(_BOUND.kIisBoundStatusBoxed)])]
        yield from ((family.bound_keys[k], family.index, at_bound) for family in program.columns.values())


def _needed_rules(program: Program, deadline: Deadline) -> list[_Suspect]:
    """Where only whole numbers conflict, drop one family of rows at a time while it stays infeasible."""
    needed = []
    for family in program.rows.values():
        rows = family.index[family.index >= 0]
        lower, upper = program.row_lower.copy(), program.row_upper.copy()
        lower[rows], upper[rows] = -np.inf, np.inf
        without = replace(program, row_lower=lower, row_upper=upper)
        if _is_infeasible(without, deadline):
            program = without
        else:
            needed.append((family.keys, family.index.reshape(-1, 1), rows))
    return [] if deadline.passed else needed
