"""Each kind of operation as calls on numpy arrays, forwards and backwards.

Values are whole at every local node, halo included. Adjoints are partial sums: a node's true
adjoint is the sum over the ranks that hold it. Work at nodes then needs no messages either way.
Given dual arrays, a task also finds the tangents: backwards, that is the second-order adjoint.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import cached_property, partial
from typing import Protocol

import firedrake as fd
import numpy as np
from pyadjoint import no_annotations
from ufl.core.expr import Expr

from firedrake_traffic.engine import graph, program
from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.halo import as_rows
from firedrake_traffic.engine.kernel import Buffers, Kernel
from firedrake_traffic.engine.linear import LinearSolver, direct_solver
from firedrake_traffic.engine.lowering import HERE, Entry, Lowering, expand
from firedrake_traffic.engine.screened import Method, ScreenedPoisson

Calls = list[Callable[[], None]]


class Task(Protocol):
    """One operation, ready to be bound to arrays."""

    output: Expr
    #: The symbols and rows that it reads.
    reads: set[tuple[Expr, int]]

    def forward(self, buffers: Buffers) -> Calls: ...

    def backward(self, buffers: Buffers, variables: frozenset[Expr]) -> Calls: ...


class Tasks:
    """Makes the tasks for one mesh, which share its linear solvers."""

    def __init__(self, grid: Grid, routing: Method) -> None:
        self._grid, self._routing = grid, routing
        self._screened: dict[tuple[int, ...], ScreenedPoisson] = {}

    def make(self, operation: program.Operation, rows: Collection[int], groups: int = 1) -> Task:
        """A task that computes at least these rows of the operation's output."""
        grid = self._grid
        if isinstance(operation, program.WithOwnTask):
            return operation.task(rows)
        if isinstance(operation, program.Integrate):
            return IntegralTask(grid, operation)
        if isinstance(operation, program.InverseMass):
            return MassTask(grid, operation, self._mass)
        if isinstance(operation, program.LogScreenedPoisson):
            fixed = operation.fixed
            if fixed not in self._screened:
                self._screened[fixed] = ScreenedPoisson(grid, fixed, self._routing)
            return ScreenedTask(grid, operation, self._screened[fixed])

        results, output = _lowered(grid, operation, sorted(rows)), operation.output
        if isinstance(operation, program.OverGroups):
            vertices = grid.edge_loop if output.on_edges else None
            return GroupSumTask(output, [Kernel(grid, results, vertices, True, groups)])
        loops = {program.OverCells: grid.cell_loop, program.OverEdges: grid.edge_loop}
        vertices, adds = loops.get(type(operation)), isinstance(operation, program.Accumulate)
        # What the groups share is computed once.
        own = {entry: each for entry, each in results.items() if output.layout.stride[entry.row]}
        shared = {entry: each for entry, each in results.items() if entry not in own}
        parts = (shared, 1), (own, groups)
        kernels = [Kernel(grid, part, vertices, adds, repeats) for part, repeats in parts if part]
        if vertices is None:
            return KernelTask(output, kernels)
        return SumTask(output, kernels, grid.halo.add_up)

    @cached_property
    @no_annotations
    def _mass(self) -> LinearSolver:
        space = self._grid.space
        form = fd.TrialFunction(space) * fd.TestFunction(space) * fd.dx
        return direct_solver(fd.assemble(form, mat_type="aij").petscmat)


def _lowered(
    grid: Grid, operation: program.Operation, rows: list[int]
) -> dict[Entry, graph.Scalar]:
    """The arithmetic for each entry of these rows of an operation's output."""
    lowering, expressions, output = Lowering(grid), expand(operation.expressions), operation.output
    if isinstance(operation, program.OverCells):
        # The form is linear in the test function, so its derivative is the element vector.
        seeds = [(lowering.over_cell(expressions[0]), lowering.graph.number(1))]
        loads = graph.pull_back(seeds, lambda entry: entry.symbol is operation.test)
        return {Entry(output, e.row, e.place): loads[e] for e in loads if e.row in rows}
    if isinstance(operation, program.OverEdges):
        width = output.ufl_shape[0]
        return {
            Entry(output, row, end): lowering.scalar(expressions[row + end * width])
            for end in (0, 1)
            for row in rows
        }
    return {Entry(output, row, HERE): lowering.scalar(expressions[row]) for row in rows}


class KernelTask:
    """Loops at the nodes."""

    def __init__(self, output: Expr, kernels: list[Kernel]) -> None:
        self.output, self._kernels = output, kernels
        self.reads = {(entry.symbol, entry.row) for kernel in kernels for entry in kernel.reads}
        self._adjoints: dict[tuple[frozenset[Expr], frozenset[int]], list[Kernel]] = {}

    def forward(self, buffers: Buffers) -> Calls:
        return [kernel.bind(buffers) for kernel in self._kernels]

    def backward(self, buffers: Buffers, variables: frozenset[Expr]) -> Calls:
        return self.backward_without(buffers, variables, frozenset())

    def backward_without(
        self, buffers: Buffers, variables: frozenset[Expr], idle: frozenset[int]
    ) -> Calls:
        """The same, where some components of the output have no adjoint."""
        if (key := (variables, idle)) not in self._adjoints:
            self._adjoints[key] = [kernel.adjoint(variables, idle) for kernel in self._kernels]
        return [kernel.bind(buffers) for kernel in self._adjoints[key] if kernel.results]


class GroupSumTask(KernelTask):
    """A loop in which each group adds to the same rows."""

    def forward(self, buffers: Buffers) -> Calls:
        return [partial(buffers[self.output, False].fill, 0), *super().forward(buffers)]


class SumTask(KernelTask):
    """Loops over edges or cells, and then the sum over ranks, which is its own adjoint."""

    def __init__(self, output: Expr, kernels: list[Kernel], finish: Callable[..., None]) -> None:
        super().__init__(output, kernels)
        self._finish = finish

    def forward(self, buffers: Buffers) -> Calls:
        sums = buffers[self.output, False]
        return [*super().forward(buffers), partial(self._finish, sums)]

    def backward(self, buffers: Buffers, variables: frozenset[Expr]) -> Calls:
        finish = partial(self._finish, buffers[self.output, True])
        return [finish, *super().backward(buffers, variables)]


class BundleTask:
    """A task that joins all nodes, from the whole of one bundle."""

    def __init__(self, grid: Grid, operation: program.OnBundle) -> None:
        self._grid, self.output, self._operand = grid, operation.output, operation.operand
        self.reads = {(self._operand, row) for row in range(self._operand.ufl_shape[0])}

    def forward(self, buffers: Buffers) -> Calls:
        return [partial(self._run, buffers[self._operand, False], buffers[self.output, False])]

    def backward(self, buffers: Buffers, variables: frozenset[Expr]) -> Calls:
        symbols = self._operand, self.output
        arrays = [buffers[symbol, adjoint] for adjoint in (False, True) for symbol in symbols]
        return [partial(self._pull_back, *arrays)]

    def _run(self, operand: np.ndarray, output: np.ndarray) -> None:
        raise NotImplementedError

    def _pull_back(
        self, operand: np.ndarray, output: np.ndarray, to_operand: np.ndarray, seed: np.ndarray
    ) -> None:
        raise NotImplementedError


class IntegralTask(BundleTask):
    def _run(self, operand: np.ndarray, output: np.ndarray) -> None:
        as_rows(output)[:] = [[self._grid.integral(row)] for row in as_rows(operand)]

    def _pull_back(
        self, operand: np.ndarray, output: np.ndarray, to_operand: np.ndarray, seed: np.ndarray
    ) -> None:
        grid = self._grid
        weights = grid.comm.allreduce(seed[..., : grid.size].sum(axis=-1, keepdims=True))
        to_operand[..., : grid.owned] += weights * grid.area[: grid.owned]


class MassTask(BundleTask):
    def __init__(self, grid: Grid, operation: program.OnBundle, solver: LinearSolver) -> None:
        super().__init__(grid, operation)
        self._solver = solver

    def _run(self, operand: np.ndarray, output: np.ndarray) -> None:
        as_rows(output)[:, : self._grid.owned] = self._solve(operand)
        self._grid.spread_owned(output)

    def _pull_back(
        self, operand: np.ndarray, output: np.ndarray, to_operand: np.ndarray, seed: np.ndarray
    ) -> None:
        self._grid.halo.add_up(seed)
        as_rows(to_operand)[:, : self._grid.owned] += self._solve(seed)

    def _solve(self, loads: np.ndarray) -> np.ndarray:
        return self._solver.solve(as_rows(loads)[:, : self._grid.owned])


class ScreenedTask(BundleTask):
    def __init__(self, grid: Grid, operation: program.OnBundle, problem: ScreenedPoisson) -> None:
        super().__init__(grid, operation)
        self._problem = problem

    def _run(self, operand: np.ndarray, output: np.ndarray) -> None:
        (given, *moves), logs = self._parts(operand), self._parts(output)
        if self._problem.set_reaction(given[0]):
            logs[0] = self._problem.solve(given[1:])
            if moves:
                logs[1] = self._problem.push_forward(given, logs[0], *moves)
        else:
            logs[:] = np.nan
        self._grid.spread_owned(output)

    def _pull_back(
        self, operand: np.ndarray, output: np.ndarray, to_operand: np.ndarray, seed: np.ndarray
    ) -> None:
        self._grid.halo.add_up(seed)
        operand, output, to_operand, seed = map(self._parts, (operand, output, to_operand, seed))
        is_sound = self._problem.set_reaction(operand[0, 0])
        to_operand += self._problem.pull_back(operand, output, seed) if is_sound else np.nan

    def _parts(self, array: np.ndarray) -> np.ndarray:
        """A view of the owned nodes' values, and then of their tangents if there are any."""
        return (array if array.ndim == 3 else array[None])[..., : self._grid.owned]
