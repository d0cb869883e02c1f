"""UFL symbols that hold no data. An engine gives them values when it runs a program.

Groups of drivers are an axis of the data and not of the code: a symbol stands for the value of
any one group, and its array has rows for them all.
"""

from __future__ import annotations

from collections.abc import Mapping
from math import prod
from typing import Any, NamedTuple

import finat.ufl
import numpy as np
import ufl
from firedrake.constant import Constant
from firedrake.mesh import MeshGeometry
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal


class Layout(NamedTuple):
    """Where a symbol's components are in its array: that of group g is in row first + g stride."""

    first: tuple[int, ...]
    #: It is 0 for a component that all groups share.
    stride: tuple[int, ...]
    rows: int

    def row(self, component: int, group: int) -> int:
        return self.first[component] + group * self.stride[component]


class Symbol(ufl.Coefficient):
    """A coefficient that knows how its values are stored."""

    #: Whether its array has a column for each edge, and not for each node.
    on_edges = False

    def __init__(self, mesh: MeshGeometry, element: Any, layout: Layout) -> None:
        super().__init__(ufl.FunctionSpace(mesh, element))
        self.layout = layout


def layout_of(symbol: Expr) -> Layout:
    """Of a symbol, or of a user's Function or Constant."""
    if isinstance(symbol, Symbol):
        return symbol.layout
    rows = prod(symbol.ufl_shape)
    return Layout(tuple(range(rows)), (0,) * rows, rows)


class Uniform(Symbol):
    """A number, or one for each group. It is given at run time, so a change compiles nothing."""

    def __init__(self, mesh: MeshGeometry, groups: int = 1) -> None:
        element = finat.ufl.FiniteElement("DG", ufl.triangle, 0)
        super().__init__(mesh, element, Layout((0,), (int(groups > 1),), groups))


class Bundle:
    """Named P1 fields that are stored together, as the rows of one ``symbol``.

    ``copies`` gives the number of groups for the fields of which each group has its own.
    """

    def __init__(
        self, mesh: MeshGeometry, copies: Mapping[str, int] | None = None, /, **shapes: Any
    ) -> None:
        self.shapes: dict[str, tuple[int, ...]] = shapes
        self.copies = dict.fromkeys(shapes, 1) | dict(copies or {})
        #: Each field's rows in the array, group after group, and how many there are in all.
        self.slices: dict[str, slice] = {}
        self.rows = 0
        self._components: dict[str, np.ndarray] = {}
        first: list[int] = []
        stride: list[int] = []
        for name, shape in shapes.items():
            size, groups = prod(shape), self.copies[name]
            self._components[name] = np.arange(len(first), len(first) + size).reshape(shape)
            first += range(self.rows, self.rows + size)
            stride += [size if groups > 1 else 0] * size
            self.slices[name] = slice(self.rows, self.rows + size * groups)
            self.rows += size * groups
        element = finat.ufl.VectorElement("CG", ufl.triangle, 1, dim=len(first))
        self.symbol = Symbol(mesh, element, Layout(tuple(first), tuple(stride), self.rows))

    def __getitem__(self, name: str) -> Expr:
        return self._tensor(self._components[name].tolist())

    def __contains__(self, name: str) -> bool:
        return name in self.shapes

    def _tensor(self, rows: Any) -> Expr:
        if isinstance(rows, int):
            return self.symbol[rows]
        return ufl.as_tensor([self._tensor(row) for row in rows])


def used_components(*expressions: Expr) -> dict[Expr, set[int]]:
    """The coefficients and constants in some expressions, with the components that are read."""
    used: dict[Expr, set[int]] = {}
    for node in unique_pre_traversal(ufl.classes.ExprList(*expressions)):
        for operand in node.ufl_operands:
            if isinstance(operand, ufl.Coefficient | Constant):
                index = [*node.ufl_operands[1]] if isinstance(node, ufl.classes.Indexed) else []
                is_fixed = len(index) == 1 and isinstance(index[0], ufl.classes.FixedIndex)
                read = [int(index[0])] if is_fixed else range(prod(operand.ufl_shape))
                used.setdefault(operand, set()).update(read)
    return used


def differs_by_group(expression: Expr) -> bool:
    """Whether an expression uses anything of which each group has its own."""
    used = used_components(expression)
    return any(layout_of(symbol).stride[each] for symbol in used for each in used[symbol])


def as_expression(value: Any) -> Expr:
    """A number, an expression or a nested list of them as UFL."""
    return ufl.as_tensor(value) if isinstance(value, list | tuple) else ufl.as_ufl(value)


def components(expression: Expr) -> list[Expr]:
    """The scalar entries of an expression, in the order of a bundle's rows."""
    shape = expression.ufl_shape
    return [expression[index] for index in np.ndindex(shape)] if shape else [expression]
