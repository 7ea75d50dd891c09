"""Linear expressions by node and period, held as arrays, with arithmetic across stages."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from windbid.arrays import Floats, Indices, Mask
from windbid.uncertainty.stages import Stage
from windbid.uncertainty.tree import Subtree

Operand: TypeAlias = "Quantity | Floats | float"


@dataclass(frozen=True, eq=False)
class Relation:
    """What `a <= b`, `a >= b` and `a == b` give: lower ≤ body ≤ upper in every cell."""

    body: "Quantity"
    lower: Floats | float
    upper: Floats | float

    def __bool__(self) -> bool:
        raise TypeError(
            "a relation is neither true nor false: pass it to `require`, and write a range with `between`"
        )


@dataclass(frozen=True, eq=False)
class Quantity:
    """One cell for each node of a stage and each period. A sum belongs to its later term's stage.

    A cell is its `constant` plus Σ `coefficients` × the variables numbered in `columns`. Those two arrays
    have a third axis for the terms, which is padded with coefficients of zero.
    """

    constant: Floats
    columns: Indices
    coefficients: Floats
    stage: Stage
    subtree: Subtree

    # Makes `array * quantity` call __rmul__, not loop over the array.
    __array_ufunc__ = None

    @classmethod
    def of(cls, cells: Floats | float, stage: Stage, subtree: Subtree) -> "Quantity":
        """Plain numbers."""
        constant = np.atleast_2d(np.asarray(cells, dtype=float))
        no_terms = (*constant.shape, 0)
        return cls(constant, np.empty(no_terms, np.intp), np.empty(no_terms), stage, subtree)

    @property
    def shape(self) -> tuple[int, ...]:
        """Its nodes and its periods."""
        return self.constant.shape

    @property
    def is_constant(self) -> bool:
        """Whether it holds no variable."""
        return not (self.coefficients.size and self.coefficients.any())

    @property
    def cells(self) -> Floats:
        """The numbers of a quantity that holds no variable."""
        if not self.is_constant:
            raise TypeError("this quantity holds variables, so it has no numbers yet")
        return self.constant

    def with_cells(self, cells: Floats) -> "Quantity":
        """Other numbers at the same stage."""
        return Quantity.of(cells, self.stage, self.subtree)

    def __getitem__(self, index: Any) -> "Quantity":
        """Rows and periods, picked as from an array. Both axes must remain: `x[:, [0]]`, not `x[:, 0]`."""
        constant = self.constant[index]
        if constant.ndim != 2:
            raise IndexError("a quantity keeps both its axes: pick with a slice or a list, as in x[:, [0]]")
        return self._with(constant, self.columns[index], self.coefficients[index])

    def at(self, stage: Stage) -> "Quantity":
        """As each node of a later stage sees it."""
        if stage == self.stage:
            return self
        return self[self.subtree.ancestors(stage, self.stage)].placed_at(stage)

    def placed_at(self, stage: Stage) -> "Quantity":
        """The same cells, whose rows now stand for the nodes of that stage."""
        return Quantity(self.constant, self.columns, self.coefficients, stage, self.subtree)

    def where(self, kept: Mask) -> "Quantity":
        """Zero in the other cells."""
        return self * np.asarray(kept, dtype=float)

    def shifted(self, periods: int = 1, fill: float = 0.0) -> "Quantity":
        """The value that many periods earlier (later if negative), and `fill` outside the day."""
        source = np.arange(self.shape[1]) - periods
        inside = (source >= 0) & (source < self.shape[1])
        return self[:, source * inside].where(inside) + np.where(inside, 0.0, fill)

    def total(self) -> "Quantity":
        """The sum over the day."""
        one_cell = (self.shape[0], 1, self.shape[1] * self.columns.shape[2])
        constant = self.constant.sum(axis=1, keepdims=True)
        return self._with(constant, self.columns.reshape(one_cell), self.coefficients.reshape(one_cell))

    def sum_of_rows(self) -> "Quantity":
        """For a table whose rows are not nodes, such as a curve's points."""
        return self._transposed().total()._transposed()

    def between(self, lower: Operand, upper: Operand) -> Relation:
        """Both limits as one relation. They may differ by node, but hold no variable."""
        limits = [self._operand(limit) for limit in (lower, upper)]
        body = self.at(max(self.stage, *(limit.stage for limit in limits)))
        least, most = (limit.at(body.stage).cells for limit in limits)
        return Relation(body._spread(np.broadcast_shapes(body.shape, least.shape, most.shape)), least, most)

    def _with(self, constant: Floats, columns: Indices, coefficients: Floats) -> "Quantity":
        return Quantity(constant, columns, coefficients, self.stage, self.subtree)

    def _transposed(self) -> "Quantity":
        return self._with(self.constant.T, self.columns.swapaxes(0, 1), self.coefficients.swapaxes(0, 1))

    def _operand(self, other: Operand) -> "Quantity":
        return other if isinstance(other, Quantity) else Quantity.of(other, self.stage, self.subtree)

    def _spread(self, shape: tuple[int, ...]) -> "Quantity":
        if shape == self.shape:
            return self
        terms = (*shape, self.columns.shape[2])
        return self._with(
            np.broadcast_to(self.constant, shape),
            np.broadcast_to(self.columns, terms),
            np.broadcast_to(self.coefficients, terms),
        )

    def _aligned(self, other: "Quantity") -> tuple["Quantity", "Quantity"]:
        stage = max(self.stage, other.stage)
        return self.at(stage), other.at(stage)

    def __add__(self, other: Operand) -> "Quantity":
        left, right = self._aligned(self._operand(other))
        constant = left.constant + right.constant
        left, right = left._spread(constant.shape), right._spread(constant.shape)
        columns = _joined(left.columns, right.columns)
        return left._with(constant, columns, _joined(left.coefficients, right.coefficients))

    def __mul__(self, other: Operand) -> "Quantity":
        left, right = self._aligned(self._operand(other))
        if not right.is_constant:
            left, right = right, left
        if not right.is_constant:
            raise TypeError("a product of two variables is not linear; `pay_square` books a square")
        constant = left.constant * right.constant
        left = left._spread(constant.shape)
        return left._with(constant, left.columns, left.coefficients * right.constant[..., None])

    def __truediv__(self, other: Floats | float) -> "Quantity":
        return self * (1 / other)

    def __neg__(self) -> "Quantity":
        return self._with(-self.constant, self.columns, -self.coefficients)

    def __sub__(self, other: Operand) -> "Quantity":
        return self + -self._operand(other)

    def __rsub__(self, other: Floats | float) -> "Quantity":
        return -self + other

    def __le__(self, other: Operand) -> Relation:
        return Relation(self - other, -np.inf, 0.0)

    def __ge__(self, other: Operand) -> Relation:
        return Relation(other - self, -np.inf, 0.0)

    def __eq__(self, other: Operand) -> Relation:  # type: ignore[override]
        return Relation(self - other, 0.0, 0.0)

    __radd__ = __add__
    __rmul__ = __mul__


def _joined(left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    if not (left.shape[2] and right.shape[2]):
        return left if left.shape[2] else right
    return np.concatenate([left, right], axis=2)
