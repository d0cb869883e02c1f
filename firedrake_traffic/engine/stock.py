"""Run programs as Firedrake's own variational problems, on its own tape.

This is slow, and shares no numerical code with the tuned engine, which it serves to check.
An operation's inputs for one group are copied into a single
Function, so that Firedrake compiles one form and one adjoint for it, however many groups there are.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import AdjFloat, annotate_tape
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.core.expr import Expr
from ufl.corealg.multifunction import MultiFunction

from firedrake_traffic import adapter
from firedrake_traffic.engine import program as operations
from firedrake_traffic.engine.blocks import combine
from firedrake_traffic.engine.copying import Row, copy_rows
from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.lowering import is_uniform
from firedrake_traffic.engine.program import HEAD, TAIL, Program
from firedrake_traffic.engine.runner import Schedule, Watcher
from firedrake_traffic.engine.screened import screened_poisson_form
from firedrake_traffic.engine.symbols import Bundle, layout_of, used_components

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
        known: Values = {s: values[s] for s in program.inputs if not is_uniform(s)}
        for uniforms in schedule:
            known |= uniforms
            for operation in program.operations:
                known[operation.output] = self._evaluate(operation, program.groups, known)
            known |= {old: known[new] for old, new in program.carried.items()}
            if watch is not None:
                watch(*(self.to_array(known[symbol]) for symbol in program.carried))
        return {symbol: known[symbol] for symbol in program.results}

    def from_function(self, function: fd.Function) -> fd.Function:
        """The value of a P1 Function as it is now."""
        return self.from_functions([function])

    def from_functions(self, functions: Sequence[fd.Function]) -> fd.Function:
        """The values of P1 Functions as they are now, as the rows of one."""
        rows = [(each, row) for each in functions for row in range(prod(each.ufl_shape))]
        copy = self._stack([[row] for row in rows])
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
        # A Constant picks the row, so that all rows share one kernel.
        picker = fd.Constant(np.eye(len(value))[row])
        return fd.assemble(ufl.dot(value, picker) * self.grid.lumped)

    def to_function(self, value: fd.Function, bundle: Bundle, name: str) -> fd.Function:
        """One field of a bundle's value."""
        rows = [[(value, row)] for row in range(bundle.rows)[bundle.slices[name]]]
        function = copy_rows(self.grid.function_space(bundle.shapes[name]), rows)
        function.rename(name)
        return function

    def _stack(self, rows: Sequence[Sequence[Row]]) -> fd.Function:
        return copy_rows(self.grid.function_space((len(rows),)), rows)

    def _at_nodes(self, values: Expr) -> fd.Function:
        """Interpolate, by a solve: Firedrake cannot take the Hessian of every interpolation."""
        test = fd.TestFunction(self.grid.function_space(values.ufl_shape))
        lumped = self.grid.lumped(metadata=self.grid.lumped.metadata() | QUICK_TO_COMPILE)
        return self._assemble(ufl.inner(values, test) / self._area * lumped)

    def _assemble(self, form: ufl.Form) -> fd.Function:
        """A linear form's entries as a Function's values, in a way that is taped."""
        (test,) = form.arguments()
        output = fd.Function(test.function_space())
        product = ufl.inner(fd.TrialFunction(test.function_space()), test)
        is_on_edges = test.ufl_element().family() == "Crouzeix-Raviart"
        identity = (
            self._on_edges(product) if is_on_edges else product / self._area * self.grid.lumped
        )
        fd.solve(identity == form, output, solver_parameters=DIAGONAL)
        return output

    def _on_edges(self, value: Expr) -> ufl.Form:
        """The sum over the edges."""
        value = map_integrand_dags(_EdgeEnds(self._edge_vector), value)
        integrand = value / ufl.sqrt(self._edge_vector**2)
        midpoint = {"domain": self.grid.mesh, "degree": 1, "metadata": QUICK_TO_COMPILE}
        return integrand("+") * fd.dS(**midpoint) + integrand * fd.ds(**midpoint)

    def _evaluate(self, operation: Any, groups: int, known: Values) -> fd.Function:
        symbol, layout = operation.output, operation.output.layout
        if isinstance(operation, operations.OnBundle):
            return self._solve(operation, known[operation.operand])
        is_sum = isinstance(operation, operations.OverGroups)
        rows: list[list[Row]] = [[] for _ in range(layout.rows)]
        if isinstance(operation, operations.Accumulate):
            rows = [[(known[symbol], row)] for row in range(layout.rows)]
        for group in range(groups if is_sum or any(layout.stride) else 1):
            value = self._for_group(operation, group, known)
            for component, stride in enumerate(layout.stride):
                if is_sum or stride or not group:
                    rows[layout.row(component, group)].append((value, component))
        return copy_rows(value.function_space(), rows) if is_sum else self._stack(rows)

    def _for_group(self, operation: Any, group: int, known: Values) -> fd.Function:
        """One group's components of an operation's output."""
        mesh, (size,) = self.grid.mesh, operation.output.ufl_shape
        inputs = self._inputs(operation.expressions, group, known)
        test = fd.TestFunction(self.grid.function_space((size,)))
        if isinstance(operation, operations.OverCells):
            inputs[operation.test] = test
        values = [ufl.replace(each, inputs) for each in operation.expressions]
        if isinstance(operation, operations.OverCells):
            degree = operations.QUADRATURE_DEGREE
            return self._assemble(values[0] * fd.dx(mesh, degree=degree, metadata=QUICK_TO_COMPILE))
        if isinstance(operation, operations.OverEdges):
            tails, heads = ufl.as_vector(values[:size]), ufl.as_vector(values[size:])
            shares = ufl.dot(tails, test(TAIL)) + ufl.dot(heads, test(HEAD))
            return self._assemble(self._on_edges(shares))
        if operation.output.on_edges:
            test = fd.TestFunction(fd.VectorFunctionSpace(mesh, "CR", 1, dim=size, variant="point"))
            return self._assemble(self._on_edges(ufl.dot(ufl.as_vector(values), test)))
        return self._at_nodes(ufl.as_vector(values))

    def _inputs(self, expressions: Sequence[Expr], group: int, known: Values) -> Values:
        """What each symbol stands for in one group."""
        used = {s: sorted(read) for s, read in used_components(*expressions).items() if s in known}
        inputs = dict(self._geometry)
        places: dict[tuple[Expr, int], Row] = {}
        # In this order, both stages of a step give the same form.
        for symbol in sorted(used, key=lambda s: (is_uniform(s), s.ufl_shape, used[s], s.count())):
            layout = layout_of(symbol)
            if is_uniform(symbol):
                # A new Constant each time, for the tape would replay a changed one as it last was.
                numbers = np.ravel(known[symbol])[np.add(layout.first, group * layout.stride[0])]
                inputs[symbol] = fd.Constant(numbers.reshape(symbol.ufl_shape))
            elif getattr(symbol, "on_edges", False):
                inputs[symbol] = known[symbol]
            else:
                places |= {(symbol, n): (known[symbol], layout.row(n, group)) for n in used[symbol]}
        if places:
            copies = dict(zip(places, self._stack([[row] for row in places.values()]), strict=True))
            for symbol, _ in places:
                parts = [copies.get((symbol, n), 0) for n in range(prod(symbol.ufl_shape))]
                inputs[symbol] = ufl.as_vector(parts) if symbol.ufl_shape else parts[0]
        return inputs

    def _solve(self, operation: Any, operand: fd.Function) -> fd.Function:
        grid = self.grid
        if isinstance(operation, operations.Integrate):
            integrals = (self.integral(operand, row) for row in range(len(operand)))
            outputs = [combine(grid, [each], np.ones((1, grid.owned))) for each in integrals]
            return self._stack([[(each, 0)] for each in outputs])
        trial, test = fd.TrialFunction(grid.space), fd.TestFunction(grid.space)
        rows = [copy_rows(grid.space, [[(operand, row)]]) for row in range(len(operand))]
        if isinstance(operation, operations.InverseMass):
            outputs = [fd.Function(grid.space) for _ in rows]
            for output, load in zip(outputs, rows, strict=True):
                fd.solve(trial * test * fd.dx == load * test / self._area * grid.lumped, output)
        else:
            form, outputs = screened_poisson_form(grid, rows[0], trial, test), []
            fixed = [fd.DirichletBC(grid.space, 1, tag) for tag in operation.fixed]
            for source in rows[1:]:
                psi = fd.Function(grid.space)
                fd.solve(form == ufl.exp(source) * test * grid.lumped, psi, bcs=fixed)
                outputs.append(self._at_nodes(ufl.ln(psi)))
        return self._stack([[(each, 0)] for each in outputs])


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
