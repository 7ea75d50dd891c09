"""Find the constraints that tie scenarios together, such as a limit on an expectation.

A method that splits the tree builds each bundle's model alone. That is the same problem only if the model of
several scenarios holds each one's own constraints and no others. A limit on an expectation would instead be
put on every bundle's own mean, which is stricter, and the bound would be false.
"""

import zlib

import numpy as np

from windbid.arrays import Floats
from windbid.models.formulation.families import ConstraintFamily
from windbid.models.formulation.model import Formulation, build
from windbid.models.problem import Problem
from windbid.models.risk import ExpectationLimit
from windbid.uncertainty.stages import Stage

_PROBED_SCENARIOS = 5


def joint_constraints(problem: Problem) -> list[str]:
    """The names of the constraints that no bundle can keep by itself. It builds a few scenarios' models."""

    def probe() -> list[str]:
        count = len(problem.tree)
        if count == 1:
            return []
        # Such a part may look local in the few scenarios that are probed.
        if declared := [part.label for part in problem.parts() if isinstance(part, ExpectationLimit)]:
            return declared
        spread = np.linspace(0, count - 1, _PROBED_SCENARIOS).astype(np.intp)
        several = build(problem, problem.tree.subtree(np.union1d(spread, [1])))
        one = build(problem, problem.tree.subtree(np.array([0])))
        return [*dict.fromkeys(_across_nodes(several) + _changed_by_company(one, several))]

    return problem.once("joint constraints", probe)


def why_inseparable(problem: Problem) -> str | None:
    """A sentence that names those constraints, or None if the tree can be split."""
    if not (names := joint_constraints(problem)):
        return None
    return f"`{'`, `'.join(names)}` ties scenarios together, as a limit on an expectation does"


def _across_nodes(m: Formulation) -> list[str]:
    """Constraints with a row that holds one variable at two different nodes."""
    family, node = np.full((2, len(m.lower)), -1)
    for number, each in enumerate(m.decisions.values()):
        rows = len(each.index)
        if each.stage > Stage.GATE and rows in {len(first) for first in m.subtree.first.values()}:
            family[each.used], node[each.used] = number, np.nonzero(each.free)[0]
    found = []
    for rule in m.constraints.values():
        row, term = np.nonzero((rule.coefficients != 0) & (family[rule.columns] >= 0))
        columns = rule.columns[row, term]
        pairs = row * len(m.decisions) + family[columns]
        if len(np.unique(pairs * (node.max(initial=0) + 1) + node[columns])) > len(np.unique(pairs)):
            found.append(rule.name)
    return found


def _changed_by_company(one: Formulation, several: Formulation) -> list[str]:
    """Constraints of the first scenario that are not the same once other scenarios are beside it.

    Rows are compared by their slack at a random point. Helper variables are left out, since their number
    depends on the scenarios at hand.
    """
    found, at_one, at_several = [], _random_point(one), _random_point(several)
    for name, rule in one.constraints.items():
        if name in several.constraints:
            alone, together = _slacks(rule, at_one), np.sort(_slacks(several.constraints[name], at_several))
            nearest = np.searchsorted(together, alone - 1e-9 * (1 + np.abs(alone)))
            if not np.allclose(np.append(together, np.inf)[nearest], alone, 1e-8, 1e-8):
                found.append(name)
    return found


def _random_point(m: Formulation) -> Floats:
    """The same for the gate and for each stage's first node in any model, and NaN for helper variables."""
    point = np.full(len(m.lower), np.nan)
    for name, each in m.decisions.items():
        if each.stage < Stage.SETTLEMENT:
            values = np.random.default_rng(zlib.crc32(name.encode())).random(each.index.shape)
            point[each.used] = values[each.free]
    return point


def _slacks(rule: ConstraintFamily, point: Floats) -> Floats:
    activity = np.where(rule.coefficients != 0, rule.coefficients * point[rule.columns], 0.0).sum(axis=1)
    slacks = np.concatenate([activity - rule.lower, rule.upper - activity])
    return np.asarray(slacks[np.isfinite(slacks)])
