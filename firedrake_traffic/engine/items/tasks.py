"""Each kind of operation on items as calls on numpy arrays, forwards and backwards.

A value is the same on all ranks. Its adjoint is spread over them: the true adjoint is the sum of
theirs. So only a sum over the mesh's nodes needs a message, in either direction.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI
from scipy import sparse
from ufl.core.expr import Expr

from firedrake_traffic.engine.halo import as_rows
from firedrake_traffic.engine.items.kernel import ItemKernel
from firedrake_traffic.engine.kernel import Buffers
from firedrake_traffic.engine.tasks import Calls

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


def _sum_over_ranks(comm: Comm | None, array: np.ndarray) -> Calls:
    return [partial(comm.Allreduce, MPI.IN_PLACE, array)] if comm and comm.size > 1 else []


def _value(array: np.ndarray) -> np.ndarray:
    """The first row, without its tangent."""
    return as_rows(array)[0]


class ItemKernelTask:
    """A kernel that writes its output, or that ``clears`` it and then adds to it."""

    def __init__(self, output: Expr, kernel: ItemKernel, clears: bool) -> None:
        self.output, self._kernel, self._clears = output, kernel, clears
        self.reads = {(entry.symbol, entry.row) for entry in kernel.reads}
        self._adjoints: dict[frozenset[Expr], ItemKernel] = {}

    def forward(self, buffers: Buffers) -> Calls:
        calls: Calls = [partial(buffers[self.output, False].fill, 0)] if self._clears else []
        return [*calls, self._kernel.bind(buffers)]

    def backward(self, buffers: Buffers, variables: frozenset[Expr]) -> Calls:
        if variables not in self._adjoints:
            self._adjoints[variables] = self._kernel.adjoint(variables)
        return [self._adjoints[variables].bind(buffers)]


class TransferTask:
    """A constant sparse matrix times each row of a table, and then the sum over ``comm``."""

    def __init__(
        self, output: Expr, operand: Expr, matrix: sparse.csr_array, comm: Comm | None
    ) -> None:
        self.output, self._operand, self._comm = output, operand, comm
        self.reads = {(operand, row) for row in range(len(operand))}
        self._matrix = matrix

    def forward(self, buffers: Buffers) -> Calls:
        operand, output = buffers[self._operand, False], buffers[self.output, False]
        multiply = partial(_add_product, self._matrix, operand, output)
        return [partial(output.fill, 0), multiply, *_sum_over_ranks(self._comm, output)]

    def backward(self, buffers: Buffers, variables: frozenset[Expr]) -> Calls:
        adjoint, seeds = buffers[self._operand, True], buffers[self.output, True]
        multiply = partial(_add_product, self._matrix.T, seeds, adjoint)
        return [*_sum_over_ranks(self._comm, seeds), multiply]


def _add_product(matrix: sparse.csr_array, operand: np.ndarray, output: np.ndarray) -> None:
    """Arrays on the mesh are padded, so they may be longer than the matrix needs."""
    rows, columns = matrix.shape
    for row, result in zip(as_rows(operand), as_rows(output), strict=True):
        result[:rows] += matrix @ row[:columns]


class SelectionTask:
    """For each item of the output, the sum of some entries of a row, which ``select`` picks anew.

    It gives the entries and their items. A least value and a longest path are of this kind.
    """

    def __init__(
        self,
        output: Expr,
        operand: Expr,
        select: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    ) -> None:
        self.output, self._operand, self._select = output, operand, select
        self.reads = {(operand, 0)}

    def forward(self, buffers: Buffers) -> Calls:
        operand, output = buffers[self._operand, False], buffers[self.output, False]

        def add_up() -> None:
            entries, items = self._select(_value(operand))
            for row, result in zip(as_rows(operand), as_rows(output), strict=True):
                result[:] = np.bincount(items, row[entries], len(result))

        return [add_up]

    def backward(self, buffers: Buffers, variables: frozenset[Expr]) -> Calls:
        operand = buffers[self._operand, False]
        adjoint, seeds = buffers[self._operand, True], buffers[self.output, True]

        def spread() -> None:
            entries, items = self._select(_value(operand))
            for row, seed in zip(as_rows(adjoint), as_rows(seeds), strict=True):
                np.add.at(row, entries, seed[items])

        return [spread]
