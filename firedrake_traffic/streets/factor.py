"""Factorise the routing matrix many times, and solve for blocks of destinations.

The matrix is an M-matrix, so it needs no pivoting and its factors keep one pattern. General
solvers find that pattern anew each time and take the destinations one by one, which is several
times slower.
"""

from __future__ import annotations

from ctypes import CDLL, c_long, c_void_p
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from firedrake_traffic.adapter import load_library

SOURCE = """
/* A = L D U, a row at a time. The three share one pattern, and L and U have unit diagonals. */
void factorise(long size, const int *starts, const int *diagonal, const int *columns,
               double *restrict values, double *restrict row) {
  for (long i = 0; i < size; i++) {
    for (int p = starts[i]; p < starts[i + 1]; p++) row[columns[p]] = values[p];
    for (int p = starts[i]; p < diagonal[i]; p++) {
      const int k = columns[p];
      const double entry = row[k];
      values[p] = entry * values[diagonal[k]];
      for (int q = diagonal[k] + 1; q < starts[k + 1]; q++) row[columns[q]] -= entry * values[q];
    }
    const double inverse = values[diagonal[i]] = 1 / row[i];
    for (int p = diagonal[i] + 1; p < starts[i + 1]; p++) values[p] = row[columns[p]] * inverse;
  }
}

/* A fixed number of columns at a time, so that their sums stay in registers. */
#define ELIMINATE(COUNT) \\
  for (; first + COUNT <= width; first += COUNT) { \\
    double sum[COUNT]; \\
    _Pragma("omp simd") for (int g = 0; g < COUNT; g++) sum[g] = scale * own[first + g]; \\
    for (int p = from; p < to; p++) { \\
      const double *other = block + cells[p] * width + first; \\
      _Pragma("omp simd") for (int g = 0; g < COUNT; g++) sum[g] -= values[p] * other[g]; \\
    } \\
    _Pragma("omp simd") for (int g = 0; g < COUNT; g++) own[first + g] = sum[g]; \\
  }

static inline void eliminate(double *block, long width, double *own, double scale,
                             int from, int to, const int *cells, const double *values) {
  long first = 0;
  ELIMINATE(32) ELIMINATE(16) ELIMINATE(8) ELIMINATE(1)
}

void solve(long size, const int *starts, const int *diagonal, const int *cells,
           const double *values, double *block, long width) {
  for (long i = 0; i < size; i++)
    eliminate(block, width, block + cells[diagonal[i]] * width, 1,
              starts[i], diagonal[i], cells, values);
  for (long i = size - 1; i >= 0; i--)
    eliminate(block, width, block + cells[diagonal[i]] * width, values[diagonal[i]],
              diagonal[i] + 1, starts[i + 1], cells, values);
}
"""


class Factor:
    """Of a matrix with a diagonal, and an entry in row ``tail`` and column ``head`` of each link.

    Nothing here is collective.
    """

    def __init__(self, tail: np.ndarray, head: np.ndarray, cells: int) -> None:
        self._size = cells
        rank, pattern = _pattern(tail, head, cells)
        self._starts, self._columns = (
            a.astype(np.int32) for a in (pattern.indptr, pattern.indices)
        )
        rows = np.arange(cells).repeat(np.diff(self._starts))
        keys = rows * cells + self._columns
        self._cells = np.argsort(rank)[self._columns].astype(np.int32)
        self._diagonal = np.flatnonzero(rows == self._columns).astype(np.int32)
        self._own = self._diagonal[rank]
        self._links = np.searchsorted(keys, rank[tail] * cells + rank[head])
        self._mirror = np.searchsorted(keys, self._columns.astype(np.int64) * cells + rows)
        self._values, self._row = np.zeros(len(keys)), np.zeros(cells)

    def factorise(self, diagonal: np.ndarray, entries: np.ndarray) -> None:
        """Take a value for each cell, and one that is not positive for each link."""
        self._values[:] = 0
        self._values[self._own] = diagonal
        np.add.at(self._values, self._links, entries)
        self._call("factorise", self._columns, self._values, self._row)

    def solve(self, block: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        """Overwrite right-hand sides, which have a row for each cell, with the solutions."""
        assert block.flags.c_contiguous and block.dtype == float and len(block) == self._size
        values = self._values[self._mirror] if transposed else self._values
        self._call("solve", self._cells, values, block, block.size // self._size)
        return block

    def _call(self, name: str, *arguments: np.ndarray | int) -> None:
        getattr(_library(), name)(
            *(
                c_long(each) if isinstance(each, int) else c_void_p(each.ctypes.data)
                for each in (int(self._size), self._starts, self._diagonal, *arguments)
            )
        )


@cache
def _library() -> CDLL:
    return load_library(SOURCE)


def _pattern(tail: np.ndarray, head: np.ndarray, cells: int) -> tuple[np.ndarray, sparse.csr_array]:
    """Each cell's place in an order that keeps the factors sparse, and their pattern in it."""
    joined = sparse.csc_array((np.ones(len(tail)), (tail, head)), shape=(cells, cells))
    joined = joined + joined.T
    # Barely dominant, so that no entry of the factors underflows and is lost from the pattern.
    laplacian = sparse.diags_array(joined.sum(axis=0) + 1e-6) - joined
    found = splu(
        sparse.csc_array(laplacian),
        "MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    lower = abs(sparse.csr_array(found.L))
    pattern = sparse.csr_array(lower + lower.T)
    pattern.sort_indices()
    return found.perm_c.astype(np.int64), pattern
