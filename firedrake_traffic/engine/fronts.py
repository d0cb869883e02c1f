"""The plan of a multifrontal Cholesky factorisation, which depends only on a matrix's pattern.

A *front* is a small dense matrix. Its first columns, the pivots, are eliminated together, and what
remains of it is added to its parent. Fronts are numbered so that each comes straight after its
descendants, which lets the remainders wait on a stack.

A front's pivots, and its other rows, are each padded to a multiple of 4. Its lower triangle is
stored as blocks of 4 by 4, a column of blocks after another.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

#: The zeros that it is worth storing to have one front fewer.
ZEROS = 96


class Fronts:
    """Planned from an order of elimination, and each column's parent and length in that order."""

    def __init__(
        self, pattern: sparse.csr_array, order: np.ndarray, parent: np.ndarray, below: np.ndarray
    ) -> None:
        self.size = size = len(order)
        ends = _merge_columns(parent.tolist(), below.tolist())
        order = order[np.argsort(ends[:size], kind="stable")]
        last, pivots = np.unique(ends[:size], return_counts=True)
        count, parents = len(last), np.empty_like(last)
        is_top = ends[parent] != ends[:size]
        parents[last.searchsorted(ends[:size][is_top])] = last.searchsorted(ends[parent[is_top]])

        place = np.argsort(order)
        row, column = place.repeat(np.diff(pattern.indptr)), place[pattern.indices]
        entries = np.flatnonzero(row >= column)
        entries = entries[np.argsort(column[entries], kind="stable")]
        row, column = row[entries], column[entries]
        front = np.arange(count).repeat(pivots)[column]

        keys = _rows_of_fronts(front * size + row, parents, last)
        owner, rows = np.divmod(keys, size)
        first = owner.searchsorted(np.arange(count + 1))
        widths, others = -(-pivots // 4), -(-(np.diff(first) - pivots) // 4)
        heights = widths + others
        starts = np.append(0, heights.cumsum())

        def position(front: np.ndarray, row: np.ndarray) -> np.ndarray:
            padding = (4 * widths - pivots)[front] * (row > last[front])
            return keys.searchsorted(front * size + row) - first[front] + padding

        slots, passed = 4 * starts[owner] + position(owner, rows), rows > last[owner]
        nodes = np.full(4 * starts[-1], size)
        nodes[slots] = order[rows]
        # Padding adds its zeros to the parent's last row.
        in_parent = np.append(4 * heights - 1, 0)[parents].repeat(4 * heights)
        in_parent[slots[passed]] = position(parents[owner[passed]], rows[passed])
        (i, r), (j, c) = (np.divmod(position(front, each), 4) for each in (row, column))

        arrays = {
            # For each front, in blocks: its pivots, and where its rows start.
            "widths": widths,
            "starts": starts,
            # The node of each row, which is ``size`` for padding.
            "rows": nodes,
            # Each front's parent, and each row's position in that.
            "parents": parents,
            "in_parent": in_parent,
            # Which of the matrix's entries each front takes, and their places in its memory.
            "entry_starts": front.searchsorted(np.arange(count + 1)),
            "entries": entries,
            "places": 16 * (j * heights[front] - _triangle(j) + i) + 4 * c + r,
        }
        #: In the order of cholesky.c's ``Fronts``.
        self.count, self.arrays = count, [each.astype(np.int32) for each in arrays.values()]

        whole, rest = _triangle(heights), _triangle(others)
        taken = np.bincount(parents, rest, count + 1)[:count]
        #: The memory that is needed, in blocks.
        self.factor_size = int((np.cumsum(whole - rest) + rest).max())
        self.stack_size = int(np.cumsum(rest - taken).max())
        self.height = int(heights.max())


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
