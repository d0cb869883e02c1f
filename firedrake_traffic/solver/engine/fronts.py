"""The plan of a multifrontal Cholesky factorisation, which depends only on a matrix's pattern.

A *front* is a small dense matrix. Its first columns, the pivots, are eliminated together, and what
remains of it is added to its parent. Fronts are numbered so that each comes straight after its
descendants, which lets the remainders wait on a stack.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

#: Spare rows below a front, so that vector instructions may overrun its columns.
PADDING = 8
#: The zeros that it is worth storing to have one front fewer.
ZEROS = 48


class Fronts:
    """Planned from an order of elimination, and each column's parent and length in that order."""

    def __init__(
        self, pattern: sparse.csr_array, order: np.ndarray, parent: np.ndarray, below: np.ndarray
    ) -> None:
        size = len(order)
        ends = _merge_columns(parent.tolist(), below.tolist())
        #: The nodes in the order of elimination. Rows and columns are numbered in it.
        self.order = order[np.argsort(ends[:size], kind="stable")].astype(np.intp)
        last, widths = np.unique(ends[:size], return_counts=True)
        count, parents = len(last), np.empty_like(last)
        is_top = ends[parent] != ends[:size]
        parents[last.searchsorted(ends[:size][is_top])] = last.searchsorted(ends[parent[is_top]])

        place = np.argsort(self.order)
        row, column = place.repeat(np.diff(pattern.indptr)), place[pattern.indices]
        entries = np.flatnonzero(row >= column)
        entries = entries[np.argsort(column[entries], kind="stable")]
        row, column = row[entries], column[entries]
        front = np.arange(count).repeat(widths)[column]

        keys = _rows_of_fronts(front * size + row, parents, last)
        owner, rows = np.divmod(keys, size)
        starts = owner.searchsorted(np.arange(count + 1))
        heights = np.diff(starts)

        def position(front: np.ndarray, row: np.ndarray) -> np.ndarray:
            return (keys.searchsorted(front * size + row) - starts[front]).astype(np.int32)

        #: For each front: its number of pivots, its parent, and where its rows start.
        self.widths, self.parents = widths.astype(np.int32), parents.astype(np.int32)
        self.starts = starts.astype(np.int32)
        #: The rows of all fronts, and the position of each in the front's parent.
        self.rows, self.in_parent = rows.astype(np.int32), position(parents[owner], rows)
        #: Which of the matrix's entries each front takes, and their places in its memory.
        self.entry_starts = front.searchsorted(np.arange(count + 1)).astype(np.int32)
        self.entries = entries.astype(np.int32)
        strides = (heights + PADDING).astype(np.int32)
        self.places = position(front, column) * strides[front] + position(front, row)

        remainders = _triangle(heights - widths)
        taken = np.bincount(parents, remainders, count + 1)[:count]
        self.factor_size = int((_triangle(heights) - remainders).sum())
        self.front_size = int(heights.max() + PADDING) ** 2
        self.stack_size = int(np.cumsum(remainders - taken).max()) + PADDING


def _merge_columns(parent: list[int], below: list[int]) -> np.ndarray:
    """For each column, the number of the last pivot of its front. A root's parent comes last."""
    size = len(parent)
    width, subtree, joins = [1] * size, [1] * (size + 1), [False] * size
    for j, up in enumerate(parent):
        subtree[up] += subtree[j]
        if up < size and width[j] * (width[up] + below[up] - below[j]) <= ZEROS:
            joins[j] = True
            width[up] += width[j]
    # From the roots down, each front takes the last numbers that its parent has left free.
    ends, free = [size] * (size + 1), {size: size - 1}
    for j in reversed(range(size)):
        above = ends[parent[j]]
        if joins[j]:
            ends[j] = above
        else:
            ends[j] = free[above]
            free[above] -= subtree[j]
            free[ends[j]] = ends[j] - width[j]
    return np.array(ends)


def _rows_of_fronts(keys: np.ndarray, parents: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Sorted pairs of a front and a row. A front passes on the rows that are not its pivots."""
    size, found = last[-1] + 1, []
    while len(keys):
        found.append(keys := _distinct(keys))
        front, row = np.divmod(keys, size)
        keys = (parents[front] * size + row)[row > last[front]]
    return _distinct(np.concatenate(found))


def _distinct(keys: np.ndarray) -> np.ndarray:
    """numpy's ``unique`` hashes, which is many times slower here."""
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) > 0]


def _triangle(side: np.ndarray) -> np.ndarray:
    return side * (side + 1) // 2
