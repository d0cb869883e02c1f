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
from firedrake_traffic.solver.engine.fronts import PADDING, Fronts

#: Right-hand sides that are solved together, for the price of one.
SIDES = 4

#: The matrices of one mesh have one pattern.
_known_fronts: WeakValueDictionary[bytes, Fronts] = WeakValueDictionary()


class Cholesky:
    """The factor of any matrix with this pattern of compressed rows."""

    def __init__(self, starts: np.ndarray, columns: np.ndarray) -> None:
        key = blake2b(starts.tobytes() + columns.tobytes()).digest()
        fronts = _known_fronts.get(key) or _analyse(starts, columns)
        self._fronts = _known_fronts[key] = fronts
        self._factor = np.empty(fronts.factor_size)
        self._work = (
            np.empty(fronts.front_size),
            np.empty(fronts.stack_size),
            np.empty_like(fronts.widths),
        )

    def factorise(self, values: np.ndarray) -> None:
        """If the matrix is not positive definite, solutions will not be finite."""
        f = self._fronts
        tree = f.widths, f.starts, f.parents, f.in_parent
        matrix = f.entry_starts, f.entries, f.places, np.ascontiguousarray(values, float)
        _call("factorise", len(f.widths), *tree, *matrix, self._factor, *self._work)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """A solution for each row of ``loads``."""
        f, solutions = self._fronts, np.empty(loads.shape)
        for first in range(0, len(loads), SIDES):
            some = slice(first, first + SIDES)
            block = np.zeros((len(f.order), SIDES))
            for column, load in zip(block.T, loads[some], strict=False):
                column[:] = load.take(f.order)
            _call("solve", len(f.widths), f.widths, f.starts, f.rows, self._factor, block)
            for column, solution in zip(block.T, solutions[some], strict=False):
                solution[f.order] = column
        return solutions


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


def _call(name: str, count: int, *arrays: np.ndarray) -> None:
    getattr(_library(), name)(c_long(count), *(c_void_p(each.ctypes.data) for each in arrays))


@cache
def _library() -> CDLL:
    source = Path(__file__).with_suffix(".c").read_text(encoding="utf-8")
    return load_library(source, (f"-DSIDES={SIDES}", f"-DPADDING={PADDING}"))
