"""Run programs as Firedrake's own variational problems, on its own tape.

This is slow, and shares no numerical code with the tuned engine, which it serves to check.
It also gives tangents and Hessians. Its forms spell out every group.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import singledispatchmethod
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import AdjFloat, annotate_tape
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.core.expr import Expr
from ufl.corealg.multifunction import MultiFunction

from firedrake_traffic import adapter
from firedrake_traffic.solver.engine import program as operations
from firedrake_traffic.solver.engine.blocks import combine
from firedrake_traffic.solver.engine.grid import Grid
from firedrake_traffic.solver.engine.lowering import is_uniform
from firedrake_traffic.solver.engine.program import HEAD, TAIL, Program, terminals
from firedrake_traffic.solver.engine.runner import Schedule, Watcher
from firedrake_traffic.solver.engine.screened import screened_poisson_form
from firedrake_traffic.solver.engine.symbols import Bundle, layout_of

DIAGONAL = {"ksp_type": "preonly", "pc_type": "jacobi"}
QUICK_TO_COMPILE = {"mode": "vanilla"}
Values = dict[Expr, Any]


class StockEngine:
    """Its values are Functions, each of which is written once."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        node, edge = self.from_array(grid.node_values), grid.edge_function
        self._geometry = {grid.node.symbol: node, grid.edge.symbol: edge}
        self._area = ufl.replace(grid.node["area"], self._geometry)
        self._edge_vector = ufl.replace(grid.edge["vector"], self._geometry)

    def prepare(self, program: Program) -> None:
        """Firedrake compiles each form when it first meets it."""

    def run(
        self,
        program: Program,
        values: Mapping[Expr, fd.Function],
        schedule: Schedule,
        watch: Watcher | None = None,
    ) -> Values:
        """Repeat a program once for each entry of the schedule, and return its results."""
        known: Values = {s: values[s] for s in program.inputs if not is_uniform(s)} | self._geometry
        for uniforms in schedule:
            # New Constants each time, for the tape would replay a changed one with its last value.
            known |= {symbol: _constant(symbol, value) for symbol, value in uniforms.items()}
            for operation in program.operations:
                used = {symbol: known[symbol] for symbol in terminals(operation) if symbol in known}
                known[operation.output] = self._evaluate(operation, program.groups, used, known)
            known |= {old: known[new] for old, new in program.carried.items()}
            if watch is not None:
                watch(*(self.to_array(known[symbol]) for symbol in program.carried))
        return {symbol: known[symbol] for symbol in program.results}

    def from_function(self, function: fd.Function) -> fd.Function:
        """The value of a P1 Function as it is now."""
        return self._copy(function, [function])

    def from_functions(self, functions: Sequence[fd.Function]) -> fd.Function:
        """The values of scalar P1 Functions as they are now, as the rows of one."""
        return self._copy(ufl.as_vector(functions), functions)

    def _copy(self, values: Expr, functions: Sequence[fd.Function]) -> fd.Function:
        copy = self._at_nodes(values, fd.Function(self.grid.function_space(values.ufl_shape)))
        if annotate_tape():
            adapter.save_on_tape(*functions)
        return copy

    def from_array(self, array: np.ndarray) -> fd.Function:
        """A value that depends on no control."""
        return self.grid.write(array, fd.Function(self.grid.function_space(array.shape[:1])))

    def to_array(self, value: fd.Function) -> np.ndarray:
        """The numbers, off the tape."""
        return self.grid.read(value)

    def integral(self, value: fd.Function, row: int) -> AdjFloat:
        """The integral of one row, by the vertex rule."""
        return fd.assemble(value[row] * self.grid.lumped)

    def to_function(self, value: fd.Function, bundle: Bundle, name: str) -> fd.Function:
        """One field of a bundle's value."""
        function = fd.Function(self.grid.function_space(bundle.shapes[name]), name=name)
        return self._at_nodes(ufl.replace(bundle[name], {bundle.symbol: value}), function)

    def _at_nodes(self, values: Expr, output: fd.Function) -> fd.Function:
        """Interpolate, by a solve: Firedrake cannot take the Hessian of every interpolation."""
        test = fd.TestFunction(output.function_space())
        lumped = self.grid.lumped(metadata=self.grid.lumped.metadata() | QUICK_TO_COMPILE)
        self._assemble(ufl.inner(values, test) / self._area * lumped, output)
        return output

    def _assemble(self, form: ufl.Form, output: fd.Function) -> None:
        """A linear form's entries as a Function's values, in a way that is taped."""
        trial, (test,) = fd.TrialFunction(output.function_space()), form.arguments()
        identity = ufl.inner(trial, test) / self._area * self.grid.lumped
        fd.solve(identity == form, output, solver_parameters=DIAGONAL)

    def _evaluate(self, operation: Any, groups: int, used: Values, known: Values) -> Expr:
        """An operation's output. A sum over groups on the edges stays an expression."""
        symbol = operation.output
        output = fd.Function(self.grid.function_space((symbol.layout.rows,)))
        if isinstance(operation, operations.OnBundle):
            self._solve(operation, output, used[operation.operand])
            return output
        if isinstance(operation, operations.OverCells):
            used = used | {operation.test: fd.TestFunction(output.function_space())}
        written = ufl.as_vector(operation.expressions)
        values = [ufl.replace(written, _of_group(used, group)) for group in range(groups)]
        if isinstance(operation, operations.OverCells):
            options = {"degree": operations.QUADRATURE_DEGREE, "metadata": QUICK_TO_COMPILE}
            self._assemble(
                sum(each[0] for each in values) * fd.dx(self.grid.mesh, **options), output
            )
        elif isinstance(operation, operations.OverEdges):
            ends = (_as_rows(symbol, values, end * symbol.ufl_shape[0]) for end in (0, 1))
            self._over_edges(output, *ends)
        elif isinstance(operation, operations.OverGroups):
            total = sum(values[1:], values[0])
            return total if symbol.on_edges else self._at_nodes(total, output)
        elif isinstance(operation, operations.Accumulate):
            self._at_nodes(known[symbol] + _as_rows(symbol, values), output)
        else:
            self._at_nodes(_as_rows(symbol, values), output)
        return output

    def _over_edges(self, output: fd.Function, to_tail: Expr, to_head: Expr) -> None:
        test, length = fd.TestFunction(output.function_space()), ufl.sqrt(self._edge_vector**2)
        shares = ufl.dot(to_tail, test(TAIL)) + ufl.dot(to_head, test(HEAD))
        integrand = map_integrand_dags(_EdgeEnds(self._edge_vector), shares) / length
        midpoint = {"domain": self.grid.mesh, "degree": 1, "metadata": QUICK_TO_COMPILE}
        self._assemble(integrand("+") * fd.dS(**midpoint) + integrand * fd.ds(**midpoint), output)

    @singledispatchmethod
    def _solve(self, operation: Any, output: fd.Function, operand: fd.Function) -> None:
        raise NotImplementedError(type(operation))

    @_solve.register(operations.InverseMass)
    def _(self, operation: Any, output: fd.Function, operand: fd.Function) -> None:
        space = output.function_space()
        trial, test = fd.TrialFunction(space), fd.TestFunction(space)
        load = ufl.dot(operand, test) / self._area * self.grid.lumped
        fd.solve(ufl.dot(trial, test) * fd.dx == load, output)

    @_solve.register(operations.Integrate)
    def _(self, operation: Any, output: fd.Function, operand: fd.Function) -> None:
        grid, ones = self.grid, np.ones((1, self.grid.owned))
        integrals = [fd.assemble(row * grid.lumped) for row in operand]
        self._at_nodes(ufl.as_vector([combine(grid, [each], ones) for each in integrals]), output)

    @_solve.register(operations.LogScreenedPoisson)
    def _(self, operation: Any, output: fd.Function, operand: fd.Function) -> None:
        grid, (reaction, *sources) = self.grid, operand
        trial, test = fd.TrialFunction(grid.space), fd.TestFunction(grid.space)
        form = screened_poisson_form(grid, reaction, trial, test)
        fixed = [fd.DirichletBC(grid.space, 1, tag) for tag in operation.fixed]
        solutions = [fd.Function(grid.space) for _ in sources]
        for psi, source in zip(solutions, sources, strict=True):
            fd.solve(form == ufl.exp(source) * test * grid.lumped, psi, bcs=fixed)
        self._at_nodes(ufl.as_vector([ufl.ln(psi) for psi in solutions]), output)


def _constant(symbol: Expr, value: Any) -> fd.Constant:
    rows = layout_of(symbol).rows
    return fd.Constant(np.reshape(value, symbol.ufl_shape or ((rows,) if rows > 1 else ())))


def _of_group(values: Values, group: int) -> Values:
    """What each symbol stands for in one group."""
    chosen = dict(values)
    for symbol, value in values.items():
        first, stride, _ = layout_of(symbol)
        if any(stride):
            parts = [value[row + group * step] for row, step in zip(first, stride, strict=True)]
            chosen[symbol] = ufl.as_vector(parts) if symbol.ufl_shape else parts[0]
    return chosen


def _as_rows(symbol: Expr, values: Sequence[Expr], offset: int = 0) -> Expr:
    """Each group's components, from ``offset`` on, in the order in which a symbol stores them."""
    first, stride, count = layout_of(symbol)
    rows = {
        row + group * step: each[offset + component]
        for group, each in enumerate(values)
        for component, (row, step) in enumerate(zip(first, stride, strict=True))
    }
    return ufl.as_vector([rows[row] for row in range(count)])


class _EdgeEnds(MultiFunction):
    """Rewrites values at an edge's ends as steps along the edge from its middle."""

    expr = MultiFunction.reuse_if_untouched

    def __init__(self, vector: Expr) -> None:
        super().__init__()
        self._vector = vector

    def restricted(self, node: Any, operand: Expr) -> Expr:
        step = self._vector * (0.5 if node.side() == HEAD else -0.5)
        kinds = ufl.Coefficient, ufl.Argument, ufl.SpatialCoordinate
        fields = ufl.algorithms.extract_type(operand, kinds)
        return ufl.replace(operand, {f: f + ufl.dot(ufl.grad(f), step) for f in fields})
