"""Where a car can still get to once streets are closed."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from firedrake_traffic.streets.medium import StreetMedium


class Reach:
    """Called with junctions, it says whether a car can drive from the first to the second."""

    def __init__(self, medium: StreetMedium) -> None:
        self._leaving = self._arriving = np.zeros(len(medium.points), int)
        self._can = np.ones((1, 1), bool)
        if (closed := medium.changes.closed) is None:
            return
        # Within a piece every street leads to every other, so only the pieces need be followed.
        before, after = medium.turn_from[medium.open_turns], medium.turn_to[medium.open_turns]
        turns = _joining(before, after, len(closed), len(closed))
        count, piece = csgraph.connected_components(turns, connection="strong")
        leads = np.isfinite(
            csgraph.dijkstra(_joining(piece[before], piece[after], count, count), unweighted=True)
        )
        (starts, self._leaving), (ends, self._arriving) = (
            _distinct_rows(_joining(end[~closed], piece[~closed], len(medium.points), count))
            for end in (medium.tail, medium.head)
        )
        self._can = (ends @ (starts @ leads).T).T > 0

    def __call__(self, origin: np.ndarray | int, destination: np.ndarray) -> np.ndarray:
        can = self._can[self._leaving[origin], self._arriving[destination]]
        return can | (origin == destination)


def _joining(rows: np.ndarray, columns: np.ndarray, height: int, width: int) -> sparse.csr_array:
    matrix = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (height, width))
    return matrix.sign()


def _distinct_rows(matrix: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray]:
    """One row of each kind, and the kind of each row."""
    keys = [row.tobytes() for row in np.split(matrix.indices, matrix.indptr[1:-1])]
    _, first, kind = np.unique(np.array(keys, object), return_index=True, return_inverse=True)
    return matrix[first], kind
