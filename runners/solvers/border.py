"""The dense part of a step's equations: the rows that join many stores, and the linking columns.

The sparse elimination of `schur.py` leaves a matrix G for this border. Each delivery node that has deferred
rows d gets a dense *front* over them and over the linking columns k that it reaches. With S = −G_dd, which is
positive definite, the front adds G_kk + G_kd S⁻¹ G_dk to the root, and `root.py` solves that.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from windbid.arrays import Floats, Indices, Mask
from windbid.runners.solvers.root import Root, cholesky

# Rows of the factor with this many border entries are multiplied as dense blocks, so many at a time.
_LONG_ROW, _ROWS_A_BLOCK = 6, 300


class Entries(NamedTuple):
    """The factor's entries in the border, row by row."""

    place: Indices
    """Among the factor's values."""
    row: Indices
    column: Indices
    """The deferred rows come first, then the linking columns."""


class _Front(NamedTuple):
    deferred: Indices
    links: Indices
    cells: slice
    """Where its square lies in the sums."""


class _Block(NamedTuple):
    entries: Indices
    places: Indices
    shape: tuple[int, int]
    front: int
    columns: Indices


def pairs(entries: Indices, ends: Indices) -> tuple[Indices, Indices]:
    """Each entry with itself, and with every later one before its end."""
    counts = ends - entries
    left = np.repeat(entries, counts)
    return left, left + np.arange(len(left)) - np.repeat(np.cumsum(counts) - counts, counts)


class Border:
    """All sums lie in one array: the fronts' squares, then the root's entries.

    Only upper triangles are used.
    """

    def __init__(self, entries: Entries, own: sparse.coo_array, piece: Indices, links: int) -> None:
        """`own` is the pattern of the deferred rows themselves, in the border's columns.

        `piece` numbers the connected set of rows that each row is in: the factor's rows, then the deferred
        ones.
        """
        self._count, self._links = deferred, _ = own.shape[0], links
        self._width = deferred + links
        with_front, of_deferred = np.unique(piece[len(piece) - deferred :], return_inverse=True)
        front_of_piece = np.full(piece.max() + 1, -1)
        front_of_piece[with_front] = np.arange(len(with_front))
        front = front_of_piece[piece[entries.row]]
        reached = np.append(front, of_deferred[own.row]) * self._width + np.append(entries.column, own.col)
        self._plan_fronts(np.unique(reached[reached >= 0]), len(with_front))

        lengths = np.bincount(entries.row)[entries.row]
        short = np.flatnonzero(lengths < _LONG_ROW)
        left, right = pairs(short, np.searchsorted(entries.row, entries.row[short], "right"))
        self._plan_blocks(entries, np.flatnonzero(lengths >= _LONG_ROW), front, piece)
        self._plan_root(entries, left[front[left] < 0], right[front[left] < 0], piece)
        targets = self._targets(front[left], entries.column[left], entries.column[right])
        self._short = entries.place[left], entries.place[right], targets
        self._own = self._targets(of_deferred[own.row], own.row, own.col)
        self._own_diagonal = np.flatnonzero(own.row == own.col)[np.argsort(own.row[own.row == own.col])]
        self._triangles: dict[tuple[int, bytes], tuple[Indices, Indices]] = {}

    def _plan_fronts(self, keys: Indices, count: int) -> None:
        self._front_keys = keys
        self._front_starts = np.searchsorted(keys, np.arange(count + 1) * self._width)
        self._offsets = np.append(0, np.cumsum(np.diff(self._front_starts) ** 2))
        self._fronts = []
        for k in range(count):
            columns = keys[self._front_starts[k] : self._front_starts[k + 1]] - k * self._width
            cells = slice(*self._offsets[k : k + 2])
            self._fronts.append(
                _Front(columns[columns < self._count], columns[columns >= self._count], cells)
            )

    def _plan_blocks(self, entries: Entries, long: Indices, front: Indices, piece: Indices) -> None:
        """Rows under one node reach the same columns, so they share a block."""
        from scipy.sparse.csgraph import connected_components

        self._blocks: list[_Block] = []
        if not len(long):
            return
        row, column = entries.row[long], entries.column[long]
        same_row = row[1:] == row[:-1]
        joined = sparse.coo_array(
            (same_row[same_row], (column[:-1][same_row], column[1:][same_row])), (self._width,) * 2
        )
        group = np.where(
            front[long] < 0, -1 - connected_components(joined, directed=False)[1][column], front[long]
        )
        # In a front, most rows reach no linking column, and their blocks are then far narrower.
        group = 2 * group + (np.bincount(row, column >= self._count)[row] > 0)
        order = np.lexsort((piece[row], group))
        long, group = long[order], group[order]
        number = np.cumsum(np.diff(entries.row[long], prepend=-1) != 0) - 1
        number -= number[np.searchsorted(group, group)]
        ends = np.flatnonzero((np.diff(group) != 0) | (np.diff(number // _ROWS_A_BLOCK) != 0)) + 1
        for chunk, down in zip(np.split(long, ends), np.split(number % _ROWS_A_BLOCK, ends), strict=True):
            used, across = np.unique(entries.column[chunk], return_inverse=True)
            shape, places = (int(down[-1]) + 1, len(used)), down * len(used) + across
            self._blocks.append(_Block(entries.place[chunk], places, shape, int(front[chunk[0]]), used))

    def _plan_root(self, entries: Entries, left: Indices, right: Indices, piece: Indices) -> None:
        width, links = self._width, self._count + np.arange(self._links)
        squares = [block.columns for block in self._blocks if block.front < 0] + [
            f.links for f in self._fronts
        ]
        keys = [links * (width + 1), entries.column[left] * width + entries.column[right]]
        for columns in {each.tobytes(): each for each in squares}.values():
            down, across = np.triu_indices(len(columns))
            keys.append(columns[down] * width + columns[across])
        self._root_keys = np.unique(np.concatenate(keys))
        # A row that shares no local column with another, such as a curve's, only links its own few columns.
        is_lone: Mask = np.bincount(piece)[piece[entries.row[left]]] == 1
        rows, columns = np.divmod(self._root_keys, width)
        is_chain = np.isin(self._root_keys, keys[1][is_lone])
        self._root = Root(rows - self._count, columns - self._count, is_chain, self._links)

    def _targets(self, front: Indices, left: Indices, right: Indices) -> Indices:
        """Where each product goes in the sums. Front −1 is the root."""
        targets, inner = np.empty(len(front), dtype=np.intp), front >= 0
        targets[~inner] = self._offsets[-1] + np.searchsorted(
            self._root_keys, left[~inner] * self._width + right[~inner]
        )
        k, starts = front[inner], self._front_starts
        down, across = (
            np.searchsorted(self._front_keys, k * self._width + each[inner]) - starts[k]
            for each in (left, right)
        )
        targets[inner] = self._offsets[k] + down * (starts[k + 1] - starts[k]) + across
        return targets

    def _add(self, sums: Floats, square: Floats, front: int, columns: Indices) -> None:
        if (key := (front, columns.tobytes())) not in self._triangles:
            down, across = np.triu_indices(len(columns))
            targets = self._targets(np.full(len(down), front), columns[down], columns[across])
            self._triangles[key] = down * len(columns) + across, targets
        cells, targets = self._triangles[key]
        sums[targets] += square.ravel()[cells]

    def factorise(self, values: Floats, own: Floats, diagonal: Floats) -> None:
        """From the factor's values, the deferred rows' own entries, and H on the linking columns."""
        from scipy.linalg import blas

        left, right, targets = self._short
        sums = np.bincount(
            targets, values[left] * values[right], self._offsets[-1] + len(self._root_keys)
        ).astype(float, copy=False)
        sums[self._own] -= own
        for block in self._blocks:
            dense = np.zeros(block.shape)
            dense.ravel()[block.places] = values[block.entries]
            self._add(sums, dense.T @ dense, block.front, block.columns)
        self._factors, scale = [], own[self._own_diagonal] + 1.0
        for front in self._fronts:
            count = len(front.deferred)
            square = sums[front.cells].reshape(count + len(front.links), -1)
            factor = cholesky(-square[:count, :count], scale[front.deferred])
            reach = square[:count, count:]
            if len(front.links):
                reach = blas.dtrsm(1.0, factor, reach, lower=True)
                self._add(sums, square[count:, count:] + reach.T @ reach, -1, front.links)
            self._factors.append((factor, reach))
        if self._links:
            self._root.factorise(sums[self._offsets[-1] :], diagonal)

    def solve(self, side: Floats) -> Floats:
        """G⁻¹ side."""
        from scipy.linalg import blas

        found, halves = side.copy(), []
        for front, (factor, reach) in zip(self._fronts, self._factors, strict=True):
            halves.append(blas.dtrsv(factor, side[front.deferred], lower=True))
            found[front.links] += halves[-1] @ reach
        if self._links:
            found[self._count :] = self._root.solve(found[self._count :])
        for front, (factor, reach), half in zip(self._fronts, self._factors, halves, strict=True):
            found[front.deferred] = blas.dtrsv(
                factor, reach @ found[front.links] - half, lower=True, trans=True
            )
        return found
