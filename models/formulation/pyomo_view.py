"""A formulation as a Pyomo model, for mpi-sppy's scenario creators and for users."""

from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from windbid.arrays import Floats, Indices
from windbid.models.formulation.model import Formulation
from windbid.uncertainty.stages import Stage

# As shares of a power's reach. Between two of them a square is at most 0.06% too low.
_TANGENT_POINTS = 1.05 ** -np.arange(100.0)


class PyomoView:
    """Components are named as the decisions and constraints are, and indexed by (node, period) from 1.

    The objective, `cost`, is the negated profit, because mpi-sppy is only reliable on minimisations.
    """

    def __init__(self, m: Formulation) -> None:
        self._m = m
        self.model = pyo.ConcreteModel()
        self.by_column: list[Any] = []
        for name, decision in m.decisions.items():
            if cells := _cells(decision.index):
                variable = pyo.Var(cells, domain=pyo.Binary if decision.unit == "binary" else pyo.Reals)
                self.model.add_component(name, variable)
                self.by_column += variable.values()
        for variable, least, most in zip(self.by_column, m.lower.tolist(), m.upper.tolist(), strict=True):
            variable.bounds = (least, most)
        matrix, lower, upper = m.rows()
        for name, rule in m.constraints.items():
            constraints = self._constraints(name)
            for cell, row in zip(_cells(rule.index), rule.index[rule.index >= 0].tolist(), strict=True):
                entries = slice(*matrix.indptr[row : row + 2])
                body = self._sum(matrix.data[entries], matrix.indices[entries])
                least, most = float(lower[row]), float(upper[row])
                constraints[cell] = (body, most) if least == most else (least, body, most)
        gains, earned = m.objective()
        is_linear = any(each.unit in ("binary", "money") and len(each.used) for each in m.decisions.values())
        squared = self._tangents() if is_linear else self._squares(gains)
        used = np.flatnonzero(gains)
        self.model.cost = pyo.Objective(expr=self._sum(-gains[used], used) - earned + squared)

    def variables(self, stage: Stage) -> list[Any]:
        """Pyomo's variables of that stage, in the order of `Formulation.columns`."""
        return [self.by_column[column] for column in self._m.columns(stage)]

    def _constraints(self, name: str) -> Any:
        while self.model.component(name) is not None:
            name += "_rule"
        self.model.add_component(name, constraints := pyo.Constraint(pyo.Any))
        return constraints

    def _sum(self, coefficients: Floats, columns: Indices) -> Any:
        pairs = zip(coefficients.tolist(), columns.tolist(), strict=True)
        return LinearExpression([MonomialTermExpression((a, self.by_column[j])) for a, j in pairs])

    def _squares(self, gains: Floats) -> Any:
        """The exact quadratic cost, which takes the place of the squares' own columns in `gains`."""
        terms = []
        for each in self._m.squares:
            bases, squares = self._m.decisions[each.base].used, self._m.decisions[each.square].used
            terms += [-float(gains[s]) * self.by_column[b] ** 2 for b, s in zip(bases, squares, strict=True)]
            gains[squares] = 0.0
        return pyo.quicksum(terms)

    def _tangents(self) -> float:
        """HiGHS takes no square beside whole numbers or in CVaR's rows, so there tangents stand in for it."""
        for each in self._m.squares:
            base, square = self._m.decisions[each.base], self._m.decisions[each.square]
            constraints = self._constraints(f"{each.square}_tangent")
            for cell, b, s in zip(_cells(base.index), base.used, square.used, strict=True):
                ends = (self._m.lower[b], self._m.upper[b])
                points = np.unique(np.clip(np.outer(ends, _TANGENT_POINTS), *ends))
                for k, point in enumerate(points.tolist(), start=1):
                    constraints[(*cell, k)] = self.by_column[s] >= 2 * point * self.by_column[b] - point**2
        return 0.0


def _cells(index: Indices) -> list[tuple[int, ...]]:
    return list(map(tuple, (np.argwhere(index >= 0) + 1).tolist()))
