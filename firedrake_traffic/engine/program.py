"""A straight-line program of operations on P1 fields, each written in UFL."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import ufl
from firedrake.constant import Constant
from ufl.core.expr import Expr

from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.symbols import (
    Bundle,
    Symbol,
    as_expression,
    components,
    differs_by_group,
    layout_of,
    used_components,
)

#: In an expression on edges, ``f(TAIL)`` and ``f(HEAD)`` are the values at the two ends.
TAIL, HEAD = "-", "+"
QUADRATURE_DEGREE = 2


@dataclass(frozen=True, eq=False)
class Operation:
    """Gives ``output`` a value, from a scalar expression for each of its components."""

    output: Symbol
    expressions: Sequence[Expr]


class AtNodes(Operation):
    """Evaluates the expressions at each node."""


class Accumulate(Operation):
    """Adds the expressions to the output, which no operation may read."""


class OverGroups(Operation):
    """Sums the expressions over the groups, at each node or on each edge."""


class OverEdges(Operation):
    """Sums over each node's edges. The expressions are all the tails' and then the heads'."""


@dataclass(frozen=True, eq=False)
class OverCells(Operation):
    """Assembles the integral of one expression, which is linear in ``test``."""

    test: ufl.Coefficient


@dataclass(frozen=True, eq=False)
class OnBundle(Operation):
    """An operation that joins all nodes, applied to the rows of ``operand``."""

    operand: ufl.Coefficient


class Integrate(OnBundle):
    """Puts each row's integral over the mesh at every node."""


class InverseMass(OnBundle):
    """The fields whose integrals against each basis function are the rows."""


@dataclass(frozen=True, eq=False)
class LogScreenedPoisson(OnBundle):
    """ln ψ, where −Δψ + rψ = exp(g). The rows are r and then each g. ψ = 1 on ``fixed``."""

    fixed: tuple[int, ...] = field(default=())


class WithOwnTask(Operation):
    """An operation that brings its own code. Its expressions need only name what it reads."""

    def task(self, rows: Collection[int]) -> Any:
        """A ``Task`` that computes at least these rows of the output."""
        raise NotImplementedError


class PerGroup(NamedTuple):
    """A value of which each group is to have its own copy, even if they are all the same."""

    value: Any


class Program:
    """Collects operations. Each method returns symbols that later operations may use.

    Expressions are written for one group. A field that differs by group is computed for each.
    """

    def __init__(self, grid: Grid, groups: int = 1) -> None:
        self.grid, self.groups = grid, groups
        self._group_sums: dict[Expr, Expr] = {}
        self.operations: list[Operation] = []
        #: What a run returns. When the program is repeated, ``carried`` feeds them back in.
        self.results: list[ufl.Coefficient] = []
        self.carried: dict[ufl.Coefficient, ufl.Coefficient] = {}
        #: Arrays that never change, and that a run need not be given.
        self.geometry = {grid.node.symbol: grid.node_values, grid.edge.symbol: grid.edge_values}

    def allocate(self, symbol: Expr, copies: int = 1) -> np.ndarray:
        """Zeros to hold a symbol's value or its adjoint, so many times over."""
        rows = copies * layout_of(symbol).rows
        if isinstance(symbol, Symbol) and symbol.on_edges:
            return self.grid.empty(rows, len(self.grid.edge_loop))
        return self.grid.empty(rows)

    def at_nodes(self, **values: Any) -> Bundle:
        """Evaluate expressions without derivatives at every node."""
        bundle, rows = self._bundle(values)
        self.operations.append(AtNodes(bundle.symbol, rows))
        return bundle

    def accumulate(self, **increments: Any) -> Bundle:
        """Add expressions to running totals, which are both an input and a result."""
        bundle, rows = self._bundle(increments)
        self.operations.append(Accumulate(bundle.symbol, rows))
        self.results.append(bundle.symbol)
        return bundle

    def over_groups(self, value: Any, *, on_edges: bool = False) -> Expr:
        """The sum over the groups. With a single group this adds no operation."""
        value = as_expression(value)
        if self.groups == 1 or isinstance(value, ufl.classes.Zero):
            return value
        if value not in self._group_sums:
            bundle = Bundle(self.grid.mesh, sum=value.ufl_shape)
            bundle.symbol.on_edges = on_edges
            self.operations.append(OverGroups(bundle.symbol, components(value)))
            self._group_sums[value] = bundle["sum"]
        return self._group_sums[value]

    def over_edges(self, **shares: Sequence[Any]) -> Bundle:
        """Sum pairs: what each edge gives to its tail, and what it gives to its head."""
        pairs = {name: [*map(as_expression, pair)] for name, pair in shares.items()}
        copies = {name: self.groups for name in pairs if any(map(self._differs, pairs[name]))}
        bundle = Bundle(
            self.grid.mesh, copies, **{name: pairs[name][0].ufl_shape for name in pairs}
        )
        rows = [row for end in (0, 1) for pair in pairs.values() for row in components(pair[end])]
        self.operations.append(OverEdges(bundle.symbol, rows))
        return bundle

    def over_cells(self, integrand: Callable[[Bundle], Expr], **shapes: tuple[int, ...]) -> Bundle:
        """Assemble a linear form for each group. Its integrand is given the test functions."""
        copies = dict.fromkeys(shapes, self.groups)
        bundle, test = (Bundle(self.grid.mesh, copies, **shapes) for _ in range(2))
        self.operations.append(OverCells(bundle.symbol, [integrand(test)], test.symbol))
        return bundle

    def integrate(self, **integrands: Any) -> Bundle:
        """Integrals over the mesh by the vertex rule, as fields that are the same everywhere."""
        return self._on_bundle(Integrate, self.at_nodes(**integrands))

    def inverse_mass(self, **loads: Any) -> Bundle:
        """Solve with the consistent mass matrix."""
        return self._on_bundle(InverseMass, self.at_nodes(**loads))

    def log_screened_poisson(
        self, reaction: Expr, log_sources: Sequence[Expr], fixed: Sequence[int]
    ) -> Expr:
        """A vector of ln ψ, for −Δψ + reaction ψ = each source, and ψ = 1 on ``fixed`` tags."""
        operand = self.at_nodes(reaction=reaction, sources=PerGroup(list(log_sources))).symbol
        bundle = Bundle(self.grid.mesh, {"log": self.groups}, log=(len(log_sources),))
        self.operations.append(LogScreenedPoisson(bundle.symbol, [operand], operand, tuple(fixed)))
        return bundle["log"]

    def returns(self, bundle: Bundle, *, replacing: Bundle | None = None) -> Bundle:
        """Make a bundle a result, and the next value of ``replacing`` if that is given."""
        self.results.append(bundle.symbol)
        if replacing is not None:
            self.carried[replacing.symbol] = bundle.symbol
        return bundle

    @cached_property
    def inputs(self) -> list[Expr]:
        """The symbols, Functions and Constants that the finished program needs values for."""
        own = set(self.geometry)
        used: set[Expr] = set(self.carried)
        for operation in self.operations:
            if isinstance(operation, Accumulate):
                used.add(operation.output)
            else:
                own.add(operation.output)
            if isinstance(operation, OverCells):
                own.add(operation.test)
            used.update(used_components(*operation.expressions))
        # The order must be the same on all ranks.
        return sorted(used - own, key=lambda each: (isinstance(each, Constant), each.count()))

    def _on_bundle(self, kind: type[OnBundle], operand: Bundle) -> Bundle:
        bundle = Bundle(self.grid.mesh, operand.copies, **operand.shapes)
        self.operations.append(kind(bundle.symbol, [operand.symbol], operand.symbol))
        return bundle

    def _bundle(self, values: dict[str, Any]) -> tuple[Bundle, list[Expr]]:
        tensors, copies = {}, {}
        for name, value in values.items():
            is_marked = isinstance(value, PerGroup)
            tensors[name] = as_expression(value.value if is_marked else value)
            copies[name] = self.groups if is_marked or self._differs(tensors[name]) else 1
        shapes = {name: tensor.ufl_shape for name, tensor in tensors.items()}
        rows = [row for tensor in tensors.values() for row in components(tensor)]
        return Bundle(self.grid.mesh, copies, **shapes), rows

    def _differs(self, expression: Expr) -> bool:
        return self.groups > 1 and differs_by_group(expression)
