"""An interior-point step's equations, solved along the tree.

A step solves H dx − Aᵀ dy = dual and A dx = primal, where H is diagonal and positive. The columns are split
into *linking* ones k, such as a curve's points, which reach many delivery nodes, and *local* ones l. Putting
dx_l = H_l⁻¹ (dual_l + A_lᵀ dy) leaves, with M = A_l H_l⁻¹ A_lᵀ,

    [ M     A_k ] [ dy   ]   [ primal − A_l H_l⁻¹ dual_l ]
    [ A_kᵀ  −H_k] [ dx_k ] = [ −dual_k                   ].

M has a block for each delivery node, and a store makes that block a chain through the periods. Its Cholesky
factor is found by cyclic reduction: rows that share no column form a level, and are eliminated together as
arrays, for all nodes at once. Each level halves the chains, so there are only a few.

A row that sums many stores, such as a period's balance, would join their chains and fill the block in. Such
rows are *deferred*: they join the linking columns in a border. If F is the factor's part in that border and K
the system's own part there, elimination leaves −G = K − FᵀF, which `border.py` solves.
"""

import os
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from windbid.arrays import Floats, Indices, Mask
from windbid.runners.solvers.border import Border, Entries, pairs

# A row with this many local columns is deferred, if a node has so many of them that it is worth a front.
DENSE_ROW, _FEWEST_DEFERRED = 12, 8
# The factor may hold this many times the entries of M, and the fronts 800 MB.
_MOST_FILL, _MOST_FRONT_CELLS = 12, 1e8
_REGULARISATION = 1e-13


class TooDense(Exception):
    """The delivery nodes are not chains, so elimination would fill them in."""


def one_blas_thread() -> AbstractContextManager[object]:
    """NumPy and SciPy each bring a BLAS, whose waiting threads take the cores from the other's."""
    if os.environ.get("OPENBLAS_NUM_THREADS"):
        return nullcontext()
    import_module("scipy.linalg")
    limit: AbstractContextManager[object] = import_module("threadpoolctl").threadpool_limits(1, "blas")
    return limit


class _Level(NamedTuple):
    """Rows that share no column, and so are eliminated at once. The rest are places in the factor."""

    rows: slice
    factor: sparse.csr_array
    transposed: sparse.csc_array
    entries: slice
    left: Indices
    right: Indices
    target: Indices


class TreeSystem:
    """Solves H dx − Aᵀ dy = dual and A dx = primal, for a positive diagonal H.

    `matrix` is A with its rows in `order`, which is also that of `primal` and `dy`. The factor's pattern
    and every place that a product goes to are found once, so each factorisation is only arithmetic.
    """

    def __init__(self, matrix: sparse.csr_array, linking: Mask) -> None:
        self._local, self._linking = np.flatnonzero(~linking), np.flatnonzero(linking)
        local, links = abs(matrix[:, self._local]), abs(matrix[:, self._linking])
        piece = _pieces(local)
        deferred = _deferred_rows(local, piece)
        kept = np.setdiff1d(np.arange(len(piece)), deferred, assume_unique=True)
        border = sparse.hstack([local[kept] @ local[deferred].T, links[kept]], format="csr")
        levels, pattern = _eliminate(local[kept], border)
        self.order: Indices = np.append(kept[np.concatenate(levels)], deferred)
        self.matrix = matrix[self.order]
        self._a = self.matrix[:, self._local]
        self._a_t = self._a.T
        rows, width = pattern.shape
        starts, columns = pattern.indptr.astype(np.intp), pattern.indices.astype(np.intp)
        self._row = row = np.repeat(np.arange(rows), np.diff(starts))
        self._pivot_entries, self._factor_entries = starts[:-1], pattern.nnz

        # The deferred rows' own entries follow the factor's, so that one product fills both.
        own = sparse.hstack([sparse.triu(local[deferred] @ local[deferred].T), links[deferred]], format="csr")
        own = own.sorted_indices().tocoo()
        keys = np.append(row * width + columns, (rows + own.row.astype(np.intp)) * width + rows + own.col)

        def place(first: Indices, second: Indices) -> Indices:
            return np.asarray(np.searchsorted(keys, first.astype(np.intp) * width + second))

        by_column = sparse.csc_array(self._a).sorted_indices()
        column = np.repeat(np.arange(len(self._local)), np.diff(by_column.indptr))
        left, right = pairs(np.arange(by_column.nnz), by_column.indptr[column + 1])
        places = place(by_column.indices[left], by_column.indices[right]), column[left]
        products = by_column.data[left] * by_column.data[right]
        self._normal = sparse.coo_array((products, places), shape=(len(keys), len(self._local)))
        given = self.matrix[:, self._linking].tocoo()
        self._links = place(given.row, len(piece) + given.col), given.data

        self._levels = []
        for first, last in pairwise(np.cumsum([0, *map(len, levels)]).tolist()):
            span, factor = slice(starts[first], starts[last]), pattern[first:last]
            entries = span.start + np.flatnonzero((columns[span] < rows) & (columns[span] > row[span]))
            left, right = pairs(entries, starts[row[entries] + 1])
            target = place(columns[left], columns[right])
            self._levels.append(_Level(slice(first, last), factor, factor.T, span, left, right, target))
        outer = np.flatnonzero(columns >= rows)
        in_border = Entries(outer, row[outer], columns[outer] - rows)
        self._border = Border(in_border, own, piece[self.order], len(self._linking))

    def factorise(self, diagonal: Floats) -> None:
        """For the diagonal of H."""
        self._inverse = 1 / diagonal[self._local]
        values = self._normal @ self._inverse
        values[self._links[0]] = self._links[1]
        self._roots = roots = 1e-15 * values[self._pivot_entries] + _REGULARISATION
        for level in self._levels:
            pivots = self._pivot_entries[level.rows]
            roots[level.rows] = np.sqrt(np.maximum(values[pivots], 0.0) + roots[level.rows])
            values[pivots] = 0.0
            values[level.entries] /= roots[self._row[level.entries]]
            level.factor.data = level.transposed.data = values[level.entries]
            np.subtract.at(values, level.target, values[level.left] * values[level.right])
        self._border.factorise(values, values[self._factor_entries :], diagonal[self._linking])

    def solve(self, dual: Floats, primal: Floats) -> tuple[Floats, Floats]:
        """dx and dy, by a sweep up the levels, the border, and a sweep back down."""
        local, rows = dual[self._local] * self._inverse, len(primal)
        both = np.concatenate([primal - self._a @ local, -dual[self._linking]])
        for level in self._levels:
            both[level.rows] /= self._roots[level.rows]
            both -= level.transposed @ both[level.rows]
        factored = len(self._roots)
        both[factored:] = -self._border.solve(both[factored:])
        for level in reversed(self._levels):
            both[level.rows] = (both[level.rows] - level.factor @ both) / self._roots[level.rows]
        dx = np.empty(len(dual))
        dx[self._local], dx[self._linking] = local + self._inverse * (self._a_t @ both[:rows]), both[rows:]
        return dx, both[:rows]


def _pieces(local: sparse.csr_array) -> Indices:
    """For each row, a number that it shares with the rows that local columns join it to."""
    from scipy.sparse.csgraph import connected_components

    rows, columns = local.shape
    starts = np.pad(local.indptr, (0, columns), "edge")
    graph = sparse.csr_array((local.data, local.indices + rows, starts), (rows + columns,) * 2)
    return np.asarray(connected_components(graph, directed=False)[1][:rows], dtype=np.intp)


def _deferred_rows(local: sparse.csr_array, piece: Indices) -> Indices:
    """A few long rows in a node, such as sums over the day, do no harm, since they are eliminated last."""
    is_dense = np.diff(local.indptr) >= DENSE_ROW
    is_crowded = np.bincount(piece, is_dense) >= _FEWEST_DEFERRED
    deferred = np.flatnonzero(is_dense & is_crowded[piece])
    if (np.bincount(piece[deferred]).astype(float) ** 2).sum() > _MOST_FRONT_CELLS or len(deferred) == len(
        piece
    ):
        raise TooDense
    return deferred


def _eliminate(local: sparse.csr_array, border: sparse.csr_array) -> tuple[list[Indices], sparse.csr_array]:
    """The rows of each level, and the upper factor's pattern, with the border at its right."""
    count = local.shape[0]
    graph = sparse.csr_array(local @ local.T + sparse.eye_array(count))
    left, levels, inner, outer = np.arange(count), [], [], []
    rng, entries_left = np.random.default_rng(0), _MOST_FILL * graph.nnz
    while len(left):
        chosen = _apart(graph, rng)
        head, rest = graph[chosen], graph[~chosen]
        levels.append(left[chosen])
        inner.append(sparse.csr_array((head.data, left[head.indices], head.indptr), (head.shape[0], count)))
        outer.append(border[chosen])
        edges, left = rest[:, chosen], left[~chosen]
        graph, border = (
            sparse.csr_array(rest[:, ~chosen] + edges @ edges.T),
            border[~chosen] + edges @ outer[-1],
        )
        graph.data[:] = border.data[:] = 1.0
        if (entries_left := entries_left - graph.nnz) < 0:
            raise TooDense
    factor = sparse.vstack(inner, format="csr")[:, np.concatenate(levels)]
    return levels, sparse.hstack([factor, sparse.vstack(outer)], format="csr").sorted_indices()


def _apart(graph: sparse.csr_array, rng: np.random.Generator) -> Mask:
    """The next level: rows with few neighbours, no two of which are neighbours.

    That is about half a chain.
    """
    degree, starts = np.diff(graph.indptr), graph.indptr[:-1]
    rank = degree + rng.random(len(degree))
    # A row with far more neighbours than they have, such as a sum over the day, waits for them.
    waiting = degree > 2 * np.minimum.reduceat(degree[graph.indices], starts)
    chosen = np.zeros(len(degree), dtype=bool)
    for _ in range(3):
        rank[waiting] = np.inf
        chosen |= ~waiting & (rank == np.minimum.reduceat(rank[graph.indices], starts))
        waiting |= graph @ chosen.astype(float) > 0
    return chosen
