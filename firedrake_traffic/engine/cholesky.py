"""Factorise a symmetric positive definite matrix many times, on one core.

A mesh of triangles has small fronts, on which general solvers spend more time in finding their
way than in arithmetic. Here the way is found once, and cholesky.c does only the arithmetic.
"""

from __future__ import annotations

from ctypes import CDLL, c_long, c_void_p
from functools import cache
from hashlib import blake2b
from pathlib import Path
from weakref import WeakValueDictionary

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from firedrake_traffic.adapter import load_library
from firedrake_traffic.engine.fronts import Fronts

#: The matrices of one mesh have one pattern.
_known_fronts: WeakValueDictionary[bytes, Fronts] = WeakValueDictionary()


class Cholesky:
    """The factor of any matrix with this pattern of compressed rows."""

    def __init__(self, starts: np.ndarray, columns: np.ndarray) -> None:
        key = blake2b(starts.tobytes() + columns.tobytes()).digest()
        fronts = _known_fronts.get(key) or _analyse(starts, columns)
        self._fronts = _known_fronts[key] = fronts
        self._plan = np.array([fronts.count, fronts.size, *(a.ctypes.data for a in fronts.arrays)])
        self._factor, self._stack = map(_blocks, (fronts.factor_size, fronts.stack_size))
        self._local, self._waiting = _blocks(fronts.height), np.empty(fronts.count, np.int32)

    def factorise(self, values: np.ndarray) -> None:
        """If the matrix is not positive definite, solutions will not be finite."""
        values = np.ascontiguousarray(values, float)
        _call("factorise", self._plan, values, self._factor, self._stack, self._waiting)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """A solution for each row of ``loads``."""
        sides = np.empty((len(loads), self._fronts.size + 1))
        sides[:, :-1], sides[:, -1] = loads, 0
        _call("solve", self._plan, self._factor, sides, len(sides), self._local)
        return sides[:, :-1]


def _blocks(count: int) -> np.ndarray:
    """Memory for blocks of 4 by 4, which begins at a line of the cache."""
    memory = np.empty(16 * count + 8)
    return memory[-memory.ctypes.data // 8 % 8 :]


def _analyse(starts: np.ndarray, columns: np.ndarray) -> Fronts:
    size = len(starts) - 1
    pattern = sparse.csr_array((np.ones(len(columns)), columns, starts), shape=(size, size))
    order = _nested_dissection(pattern)
    ordered = pattern[order][:, order]
    graph = ordered.indptr.astype(np.int32), ordered.indices.astype(np.int32)
    parent, below, seen = np.empty((3, size), np.int32)
    _call("find_tree", size, *graph, parent, below, seen)
    return Fronts(pattern, order, parent, below)


def _nested_dissection(pattern: sparse.csr_array) -> np.ndarray:
    """An order of elimination that keeps the factor sparse."""
    graph = pattern.indptr.astype(PETSc.IntType), pattern.indices.astype(PETSc.IntType)
    matrix = PETSc.Mat().createAIJ(pattern.shape, csr=(*graph, pattern.data), comm=PETSc.COMM_SELF)
    order, _ = matrix.getOrdering("metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd")
    matrix.destroy()
    return order.getIndices()


def _call(name: str, *arguments: np.ndarray | int) -> None:
    getattr(_library(), name)(
        *(c_long(a) if isinstance(a, int) else c_void_p(a.ctypes.data) for a in arguments)
    )


@cache
def _library() -> CDLL:
    source = Path(__file__).with_suffix(".c").read_text(encoding="utf-8")
    # Left to regroup sums, the compiler splits fused multiplications and additions.
    return load_library(source, ["-fno-associative-math"])
