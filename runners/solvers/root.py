"""The equations that are left for the linking columns once every delivery node has been eliminated.

The matrix R is positive definite. For offer curves it is B + L. B has a dense block for each price scenario,
over that scenario's point in every period. L is a chain in each period, from the rows that keep the curve
rising, whose weights tend to infinity between points that end up equal and to zero between the others.

Factorising R fills it in, at a cost that grows with the cube of the points. Conjugate gradients need only its
products. Their preconditioner solves the chains exactly, and adds an exact solve in a coarse space that has
one unknown for each cluster of points that a chain ties together.
"""

import numpy as np
from numpy.linalg import LinAlgError
from scipy import sparse

from windbid.arrays import Floats, Indices, Mask

# Below this many columns, or above this share of entries, the dense factor is the faster.
_FEWEST_ITERATIVE_COLUMNS, _MOST_DENSITY = 1200, 0.1
# Shifts of the diagonal, as shares of it, tried in turn where rounding has made a pivot negative.
SHIFTS = (1e-15, 1e-12, 1e-9)
_TOLERANCE, _MOST_ITERATIONS, _MOST_FAILURES = 1e-7, 60, 3
# A cluster with this much more weight on its own bounds than on other columns is as good as fixed.
_PINNED = 10.0
# As a share of the columns.
_MOST_CLUSTERS = 0.15


def cholesky(upper: Floats, scale: Floats) -> Floats:
    """The factor of a matrix given by its upper triangle, for `solve_factor`. `scale` sizes any shift."""
    # SciPy's dense algebra is slow to import, and most solves never come here.
    from scipy.linalg import lapack

    diagonal = upper.diagonal().copy()
    for shift in SHIFTS:
        np.fill_diagonal(upper, diagonal + shift * scale)
        factor, failed = lapack.dpotrf(upper.T, lower=True, clean=False)
        if not failed:
            return np.asarray(factor)
    raise LinAlgError("the Schur complement is not positive definite")


def solve_factor(factor: Floats, side: Floats) -> Floats:
    from scipy.linalg import blas

    return np.asarray(blas.dtrsv(factor, blas.dtrsv(factor, side, lower=True), lower=True, trans=True))


class Root:
    def __init__(self, rows: Indices, columns: Indices, is_chain: Mask, size: int) -> None:
        """The upper triangle's entries in rising order, with the whole diagonal, and which are L's."""
        self._rows, self._columns, self._size = rows, columns, size
        self._diagonal, self._chain = (
            np.flatnonzero(rows == columns),
            np.flatnonzero(is_chain & (rows != columns)),
        )
        is_sparse = size >= _FEWEST_ITERATIVE_COLUMNS and 2 * len(rows) <= _MOST_DENSITY * size**2
        self._failures_left = _MOST_FAILURES if is_sparse and len(self._chain) else 0
        self._dense: Floats | None = None
        if self._failures_left:
            beside = np.flatnonzero(rows != columns)
            entries = np.append(np.arange(len(rows)), beside) + 1
            places = np.append(rows, columns[beside]), np.append(columns, rows[beside])
            self._matrix = sparse.csr_array((entries, places), (size, size))
            self._source = self._matrix.data - 1
            self._order_chains()

    def factorise(self, values: Floats, diagonal: Floats) -> None:
        """For these entries, with the bounds' own weights added on the diagonal."""
        self._values, self._dense = values.copy(), None
        self._values[self._diagonal] += diagonal
        if self._failures_left:
            try:
                self._precondition(values[self._diagonal], diagonal)
                return
            except LinAlgError:
                self._failures_left -= 1
        self._factorise_dense()

    def solve(self, side: Floats) -> Floats:
        if self._dense is None:
            if (found := self._conjugate_gradients(side)) is not None:
                return found
            self._failures_left -= 1
            self._factorise_dense()
        assert self._dense is not None
        return solve_factor(self._dense, side)

    def _factorise_dense(self) -> None:
        upper = np.zeros((self._size, self._size))
        upper[self._rows, self._columns] = self._values
        self._dense = cholesky(upper, self._values[self._diagonal])

    def _order_chains(self) -> None:
        """Put each chain's columns in a row, so that its matrix is tridiagonal.

        Any other link is left out.
        """
        from scipy.sparse.csgraph import connected_components

        left, right = self._rows[self._chain], self._columns[self._chain]
        graph = sparse.coo_array((np.ones(len(left)), (left, right)), (self._size, self._size))
        self._order = np.argsort(connected_components(graph, directed=False)[1], kind="stable")
        self._place = np.argsort(self._order)
        self._chain = self._chain[self._place[right] == self._place[left] + 1]

    def _precondition(self, unbounded: Floats, bounds: Floats) -> None:
        """From the diagonal without the bounds' weights, and those weights."""
        from scipy.linalg import lapack

        size, values, order = self._size, self._values, self._order
        values[self._diagonal] *= 1 + SHIFTS[0]
        self._matrix.data = values[self._source]
        # From here on the columns are in the chains' order, and weight[k] joins columns k and k + 1.
        weight = np.zeros(size - 1)
        weight[self._place[self._rows[self._chain]]] = -values[self._chain]
        *self._chains, failed = lapack.dpttrf(values[self._diagonal][order], -weight)
        if failed:
            raise LinAlgError("the chains are not positive definite")
        curvature = np.maximum(unbounded[order] - np.pad(weight, (0, 1)) - np.pad(weight, (1, 0)), 0.0)
        strength = weight / np.maximum(np.minimum(curvature[1:], curvature[:-1]), 1e-30)
        # In the first iterations no link is strong yet. The strongest are tied anyway, to keep the space
        # small.
        least = min(1.0, float(np.quantile(strength, _MOST_CLUSTERS)))
        cluster = np.append(0, np.cumsum(strength <= least))
        bounds = bounds[order]
        is_free = np.bincount(cluster, bounds) < _PINNED * np.bincount(cluster, curvature)
        # Pinned clusters all get one number past the last, which the coarse matrix then drops.
        self._count = count = int(is_free.sum())
        self._cluster = np.where(is_free, np.cumsum(is_free) - 1, count)[cluster][self._place]
        halved = values.copy()
        halved[self._diagonal] /= 2
        cells = self._cluster[self._rows] * (count + 1) + self._cluster[self._columns]
        half = np.bincount(cells, halved, (count + 1) ** 2).astype(float, copy=False)
        half = half.reshape(count + 1, -1)[:-1, :-1]
        self._coarse = cholesky(half + half.T, self._summed(values[self._diagonal])) if count else None

    def _summed(self, by_column: Floats) -> Floats:
        return np.bincount(self._cluster, by_column, self._count + 1)[:-1].astype(float, copy=False)

    def _preconditioned(self, residual: Floats) -> Floats:
        from scipy.linalg import lapack

        step: Floats = lapack.dpttrs(*self._chains, residual[self._order])[0][self._place]
        if self._coarse is not None:
            step += np.append(solve_factor(self._coarse, self._summed(residual)), 0.0)[self._cluster]
        return step

    def _conjugate_gradients(self, side: Floats) -> Floats | None:
        """None if they do not converge soon."""
        x, residual = np.zeros(self._size), side.copy()
        direction = self._preconditioned(residual)
        first = size = float(residual @ direction)
        for _ in range(_MOST_ITERATIONS):
            if size <= _TOLERANCE**2 * first:
                return x
            product = self._matrix @ direction
            if not (curvature := float(direction @ product)) > 0:
                return None
            x += size / curvature * direction
            residual -= size / curvature * product
            step = self._preconditioned(residual)
            size, before = float(residual @ step), size
            direction = step + size / before * direction
        return None
