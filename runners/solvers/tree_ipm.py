"""Mehrotra's predictor-corrector method with Gondzio's corrections, on the tree's own linear algebra.

With a slack for each inequality, and every column scaled to run from −1 to 1, the program is

    min c·x + ½ q·x²   such that   A x = b,   −1 ≤ x ≤ 1.

Let r₀ = 1 + x and r₁ = 1 − x be the room to the bounds, z₀ and z₁ their multipliers, and y those of the rows.
The central path is where A x = b, c + q x − Aᵀy − z₀ + z₁ = 0 and r z = μ, and it ends in the optimum as μ
falls to 0. Newton's step towards r z = t is, with H = q + z₀/r₀ + z₁/r₁,

    H dx − Aᵀ dy = Aᵀy − c − q x + t₀/r₀ − t₁/r₁,      A dx = b − A x,
    dz₀ = (t₀ − z₀ dx)/r₀ − z₀,                        dz₁ = (t₁ + z₁ dx)/r₁ − z₁.

An iteration factorises this once (`schur.py`) and solves it for several t. The predictor has t = 0. How far
it can go sets the next μ, by the cube of the fall that it would bring. The corrector aims at that μ, less the
predictor's second-order term dr dz. Up to two more corrections pull outlying products r z back towards μ,
which allows a longer step.

Nothing here decides when to stop: the caller checks each x against the rows, and proves a bound from each y
(`boxed.py`).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError
from scipy import sparse

from windbid.arrays import Floats, Mask
from windbid.runners.solvers.boxed import BoxedProgram
from windbid.runners.solvers.schur import DENSE_ROW, TooDense, TreeSystem

# Their dense system then takes 800 MB.
MOST_LINKING_COLUMNS = 10_000
_MOST_ITERATIONS = 120
_CORRECTIONS = 2
_STEP_SHARE = 0.995
_PROXIMITY = 1e-12
# A column in more rows than this would join them all, so it is kept for the dense system.
_MOST_LOCAL_ROWS = 14


@dataclass(frozen=True, eq=False)
class _Direction:
    x: Floats
    y: Floats
    z: Floats
    primal_step: float
    dual_step: float


def early_links(program: BoxedProgram) -> Mask:
    """The columns that are decided before delivery, and share a row with one that is decided then."""
    sizes = abs(program.matrix)
    return np.asarray(program.early & (sizes.T @ (sizes @ ~program.early > 0) > 0))


def _differences(matrix: sparse.csr_array, is_late: Mask) -> sparse.csr_array:
    """Row operations that leave one long row where several hold the same sum.

    A period's balance, its export limit and its import limit all sum every battery. As equations with slacks,
    all but one can be replaced by their short differences from that one.
    """
    count, lengths = matrix.shape[0], np.diff(matrix.indptr)
    same = sparse.eye_array(count, format="csr")
    if not len(long := np.flatnonzero(lengths >= DENSE_ROW)):
        return same
    rows = matrix[long].sorted_indices()
    # Rows are matched by their first late column among those that lie in the most long rows.
    rank = (np.bincount(rows.indices)[rows.indices] * is_late[rows.indices] + 1) * rows.nnz - np.arange(
        rows.nnz
    )
    entry = -np.maximum.reduceat(rank, rows.indptr[:-1]) % rows.nnz
    by_length = np.argsort(lengths[long], kind="stable")
    _, first, group = np.unique(rows.indices[entry][by_length], return_index=True, return_inverse=True)
    model = np.empty(len(long), dtype=np.intp)
    model[by_length] = by_length[first][group]
    factors = rows.data[entry] / rows.data[entry[model]]
    left = np.diff(_without_noise(rows - sparse.diags_array(factors) @ rows[model]).indptr)
    pays = (model != np.arange(len(long))) & (left > 0) & (left < 0.6 * lengths[long])
    return sparse.csr_array(
        same - sparse.csr_array((factors[pays], (long[pays], long[model[pays]])), (count, count))
    )


def _without_noise(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix = sparse.csr_array(matrix)
    matrix.data[np.abs(matrix.data) < 1e-13] = 0.0
    matrix.eliminate_zeros()
    return matrix


class TreeInteriorPoint:
    """Each inequality gets a slack column. Arrays of two rows are for the lower and the upper bounds."""

    def __init__(self, program: BoxedProgram, most_links: int = MOST_LINKING_COLUMNS) -> None:
        """Raises TooDense if it has more linking columns than that, or if its nodes would fill in."""
        least, most = program.reach()
        ranged = np.flatnonzero(program.row_lower < program.row_upper)
        slacks = sparse.csr_array(
            (-np.ones(len(ranged)), (ranged, np.arange(len(ranged)))), shape=(len(least), len(ranged))
        )
        more = (0, len(ranged))
        matrix = sparse.hstack([program.matrix, slacks], format="csr")
        # A slack's far side only needs to be finite, and out of the way.
        lower = np.append(program.lower, np.maximum(program.row_lower, least - 1)[ranged])
        upper = np.append(program.upper, np.minimum(program.row_upper, most + 1)[ranged])
        # Every column runs from -1 to 1, and every row's largest coefficient is 1.
        self._centre, self._radius, self._count = (lower + upper) / 2, (upper - lower) / 2, len(program.cost)
        side = np.where(program.row_lower < program.row_upper, 0.0, program.row_lower) - matrix @ self._centre
        self._operations = _differences(matrix, np.pad(~program.early, more))
        matrix, side = _without_noise(self._operations @ matrix), self._operations @ side
        linking = np.pad(early_links(program), more) | (
            np.bincount(matrix.indices, None, len(lower)) > _MOST_LOCAL_ROWS
        )
        if linking.sum() > most_links:
            raise TooDense
        matrix.data *= self._radius[matrix.indices]
        self._row_scale = 1 / np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
        matrix.data *= np.repeat(self._row_scale, np.diff(matrix.indptr))
        self._system = TreeSystem(matrix, linking)
        self._side = (side * self._row_scale)[self._system.order]
        curvature = np.pad(program.curvature, more)
        cost = (np.pad(program.cost, more) + curvature * self._centre) * self._radius
        self._money = float(np.abs(cost).mean()) or 1.0
        self._cost, self._curvature = cost / self._money, curvature * self._radius**2 / self._money

    def iterates(self) -> Iterator[tuple[Floats, Floats]]:
        """Ever better columns and multipliers. It ends where arithmetic allows no further step."""
        system, matrix = self._system, self._system.matrix
        transposed, place = sparse.csr_array(matrix.T), np.argsort(system.order)
        x, y, room = np.zeros(matrix.shape[1]), np.zeros(matrix.shape[0]), np.ones((2, matrix.shape[1]))
        z = np.stack([np.maximum(self._cost, 0), np.maximum(-self._cost, 0)]) + 1.0
        for _ in range(_MOST_ITERATIONS):
            self._room, self._z = room, z
            self._primal = self._side - matrix @ x
            self._dual = transposed @ y - self._cost - self._curvature * x
            self._weights = z / room
            try:
                system.factorise(self._weights[0] + self._weights[1] + self._curvature + _PROXIMITY)
                move = self._next_direction()
            except LinAlgError:
                return
            steps = _STEP_SHARE * np.array([move.primal_step, move.dual_step])
            if not np.isfinite(move.x).all() or steps.max() < 1e-6:
                return
            primal_step, dual_step = (steps.min(),) * 2 if self._curvature.any() else steps
            change = primal_step * move.x
            x, y, z = x + change, y + dual_step * move.y, z + dual_step * move.z
            room[0] += change
            room[1] -= change
            multipliers = (y[place] * self._row_scale * self._money) @ self._operations
            yield (self._centre + self._radius * x)[: self._count], multipliers

    def _next_direction(self) -> _Direction:
        room, z = self._room, self._z
        mu = float(np.vdot(room, z)) / z.size
        move = self._direction(np.zeros_like(z))
        reached = float(self._products(move, move.primal_step, move.dual_step).mean())
        target = mu * max((reached / mu) ** 3, 1e-4)
        wanted = np.stack([target - move.x * move.z[0], target + move.x * move.z[1]])
        move = self._direction(wanted)
        for _ in range(_CORRECTIONS):
            if min(move.primal_step, move.dual_step) > 0.8:
                break
            products = self._products(move, min(1, move.primal_step + 0.3), min(1, move.dual_step + 0.3))
            wanted = wanted + np.maximum(
                np.clip(products, 0.1 * target, 10 * target) - products, -10 * target
            )
            better = self._direction(wanted)
            if better.primal_step + better.dual_step < 1.01 * (move.primal_step + move.dual_step):
                break
            move = better
        return move

    def _products(self, move: _Direction, primal_step: float, dual_step: float) -> Floats:
        products: Floats = self._z + dual_step * move.z
        change = primal_step * move.x
        products[0] *= self._room[0] + change
        products[1] *= self._room[1] - change
        return products

    def _direction(self, wanted: Floats) -> _Direction:
        """Newton's step towards room × z = wanted."""
        dz = wanted / self._room
        dx, dy = self._system.solve(self._dual + dz[0] - dz[1], self._primal)
        dz -= self._z
        dz[0] -= self._weights[0] * dx
        dz[1] += self._weights[1] * dx
        primal_step = 1 / max(1.0, -(dx / self._room[0]).min(), (dx / self._room[1]).max())
        return _Direction(dx, dy, dz, primal_step, 1 / max(1.0, -(dz / self._z).min()))
