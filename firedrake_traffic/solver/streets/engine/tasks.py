"""Each kind of operation on a graph as calls on numpy arrays, forwards and backwards.

A value without groups is the same on all ranks. Its adjoint is spread over them: the true adjoint
is the sum of theirs. So only a sum over the groups needs a message, in either direction.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI
from scipy import sparse
from ufl.core.expr import Expr

from firedrake_traffic.solver.engine.kernel import Buffers
from firedrake_traffic.solver.engine.tasks import Calls
from firedrake_traffic.solver.streets.engine.kernel import ItemKernel
from firedrake_traffic.solver.streets.engine.tables import Relation, Table, zeros
from firedrake_traffic.streets.factor import Factor

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


def _sum_over_ranks(comm: Comm | None, array: np.ndarray) -> Calls:
    return [partial(comm.Allreduce, MPI.IN_PLACE, array)] if comm and comm.size > 1 else []


class KernelsTask:
    """Kernels that write or add to one output, and then the sum over ``comm`` if there is one."""

    def __init__(
        self, output: Expr, kernels: Sequence[ItemKernel], clears: bool, comm: Comm | None = None
    ) -> None:
        self.output, self._kernels, self._clears, self._comm = output, kernels, clears, comm
        self.reads = {(entry.symbol, entry.row) for each in kernels for entry in each.reads}
        self._adjoints: dict[frozenset[Expr], list[ItemKernel]] = {}

    def forward(self, buffers: Buffers) -> Calls:
        output = buffers[self.output, False]
        calls: Calls = [partial(output.fill, 0)] if self._clears else []
        calls += [kernel.bind(buffers) for kernel in self._kernels]
        return calls + _sum_over_ranks(self._comm, output)

    def backward(self, buffers: Buffers, variables: frozenset[Expr]) -> Calls:
        if variables not in self._adjoints:
            self._adjoints[variables] = [
                kernel.adjoint(variables)
                for kernel in self._kernels
                if any(entry.symbol in variables for entry in kernel.reads)
            ]
        calls = _sum_over_ranks(self._comm, buffers[self.output, True])
        return calls + [kernel.bind(buffers) for kernel in self._adjoints[variables]]


class TransferTask:
    """A constant sparse matrix times each row of a table."""

    def __init__(
        self,
        output: Expr,
        operand: Expr,
        entries: tuple[np.ndarray, np.ndarray, np.ndarray],
        comm: Comm | None,
    ) -> None:
        self.output, self._operand, self._comm = output, operand, comm
        self.reads = {(operand, row) for row in range(len(operand))}
        weights, to, source = entries
        # Most of a table with groups is left alone, so the matrix skips it.
        self._to, rows = np.unique(to, return_inverse=True)
        self._from, columns = np.unique(source, return_inverse=True)
        shape = len(self._to), len(self._from)
        self._matrix = sparse.csr_array((weights, (rows, columns)), shape=shape, dtype=float)
        self._transpose = self._matrix.T

    def forward(self, buffers: Buffers) -> Calls:
        operand, output = buffers[self._operand, False], buffers[self.output, False]

        def multiply() -> None:
            if self._comm:
                output.fill(0)
            for row, result in zip(operand, output, strict=True):
                result[self._to] = self._matrix @ row[self._from]

        return [multiply, *_sum_over_ranks(self._comm, output)]

    def backward(self, buffers: Buffers, variables: frozenset[Expr]) -> Calls:
        adjoint, seeds = buffers[self._operand, True], buffers[self.output, True]

        def multiply() -> None:
            for row, seed in zip(adjoint, seeds, strict=True):
                row[self._from] += self._transpose @ seed[self._to]

        return [*_sum_over_ranks(self._comm, seeds), multiply]


class LinkMatrix:
    """The matrix of a linear problem on links. It is factorised again only when it changes."""

    def __init__(self, links: Relation, coupling: np.ndarray) -> None:
        """Only the links that ``coupling`` marks have an entry off the diagonal."""
        self.links, self._coupling = links, coupling
        tail, head = links.ends
        self._factor = Factor(tail.index[coupling], head.index[coupling], tail.items.size)
        self._entries = np.empty(0)

    def factor(self, entries: np.ndarray) -> Factor:
        """From each link's derivatives with respect to the values at its tail and at its head."""
        if not np.array_equal(entries, self._entries):
            self._entries, tail = entries.copy(), self.links.ends[0]
            diagonal = np.bincount(tail.index, entries[0], tail.items.size)
            self._factor.factorise(diagonal, entries[1, self._coupling])
        return self._factor


class SolveTask:
    """Finds the values for which what the links take from each tail balances its source."""

    def __init__(
        self,
        solution: Table,
        source: Table,
        matrix: LinkMatrix,
        jacobian: tuple[Table, ItemKernel],
        residual: ItemKernel,
    ) -> None:
        self.output, self._source, self._matrix = solution.symbol, source.symbol, matrix
        self._cells = matrix.links.ends[0].items.size
        self._entries, self._jacobian = zeros(jacobian[0].symbol), jacobian
        self._residual = KernelsTask(self.output, [residual], clears=False)
        self.reads = {read for read in self._residual.reads if read[0] is not self.output}
        self.reads.add((self._source, 0))

    def forward(self, buffers: Buffers) -> Calls:
        solution, source = buffers[self.output, False], buffers[self._source, False]
        return [partial(np.copyto, solution, source), *self._solve(buffers, solution, False)]

    def backward(self, buffers: Buffers, variables: frozenset[Expr]) -> Calls:
        adjoint = buffers[self.output, True]
        calls = self._solve(buffers, adjoint, True)
        if self._source in variables:
            to_source = buffers[self._source, True]
            calls.append(partial(np.add, to_source, adjoint, to_source))
        calls.append(partial(np.negative, adjoint, adjoint))
        return calls + self._residual.backward(buffers, variables)

    def _solve(self, buffers: Buffers, loads: np.ndarray, transposed: bool) -> Calls:
        table, kernel = self._jacobian

        def solve() -> None:
            factor = self._matrix.factor(self._entries)
            factor.solve(loads.reshape(self._cells, -1), transposed=transposed)

        return [kernel.bind({**buffers, (table.symbol, False): self._entries}), solve]
