"""Turn UFL on P1 fields into scalar arithmetic on the values at nodes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl
from firedrake.constant import Constant
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.core.expr import Expr

from firedrake_traffic import adapter
from firedrake_traffic.engine.graph import Graph, Scalar
from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.program import HEAD, TAIL
from firedrake_traffic.engine.symbols import Uniform
from firedrake_traffic.errors import InputError

#: Values of ``Entry.place``, beside the numbers of an edge's or a cell's vertices.
HERE, EVERYWHERE = -1, -2
#: Barycentric coordinates of the rule of degree 2 that Firedrake uses on triangles.
QUADRATURE_POINTS = ((2 / 3, 1 / 6, 1 / 6), (1 / 6, 2 / 3, 1 / 6), (1 / 6, 1 / 6, 2 / 3))
LARGEST_UNROLLED_POWER = 64

#: A vertex, the node or edge itself, or barycentric coordinates in a cell.
Place = int | tuple[float, ...]


class Entry(NamedTuple):
    """One number that a kernel reads or writes."""

    symbol: Expr
    row: int
    place: int
    adjoint: bool = False
    tangent: bool = False


def is_uniform(symbol: Expr) -> bool:
    """Whether a symbol has one value for the whole mesh."""
    return isinstance(symbol, Uniform | Constant)


def expand(expressions: Sequence[Expr]) -> Sequence[Expr]:
    """The same expressions in index notation, with gradients applied to fields alone."""
    together = apply_derivatives(apply_algebra_lowering(classes.ExprList(*expressions)))
    return together.ufl_operands


class Lowering:
    """Evaluates expanded UFL into one graph."""

    def __init__(self, grid: Grid) -> None:
        self.graph = Graph()
        self._position = grid.node.symbol
        self._known: dict[tuple[Any, ...], Scalar] = {}

    def over_cell(self, integrand: Expr) -> Scalar:
        """The integral over a triangle."""
        values = [self.scalar(integrand, point) for point in QUADRATURE_POINTS]
        return self._jacobian().apply("fabs") * (1 / 6) * sum(values)

    def scalar(
        self,
        node: Expr,
        place: Place = HERE,
        component: tuple[int, ...] = (),
        indices: dict[int, int] | None = None,
    ) -> Scalar:
        """One component of an expression, with its free indices set to ``indices``."""
        indices = indices or {}
        free = () if isinstance(node, classes.Condition) else node.ufl_free_indices
        key = id(node), place, component, *(indices[index] for index in free)
        if key not in self._known:
            self._known[key] = self._evaluate(node, place, component, indices)
        return self._known[key]

    def _evaluate(
        self, node: Expr, place: Place, component: tuple[int, ...], indices: dict[int, int]
    ) -> Scalar:
        operands = node.ufl_operands

        def of(operand: Expr, part: tuple[int, ...] = component, **changes: Any) -> Scalar:
            return self.scalar(operand, changes.get("at", place), part, changes.get("ids", indices))

        match node:
            case ufl.Coefficient() | Constant():
                return self._field(node, component, place)
            case classes.SpatialCoordinate():
                return self._field(self._position, component, place)
            case classes.Zero() | classes.ScalarValue():
                return self.graph.number(0 if isinstance(node, classes.Zero) else node.value())
            case classes.Identity():
                return self.graph.number(component[0] == component[1])
            case classes.Indexed():
                fixed = classes.FixedIndex
                part = (int(i) if isinstance(i, fixed) else indices[i.count()] for i in operands[1])
                return of(operands[0], tuple(part))
            case classes.ComponentTensor():
                bound = zip((index.count() for index in operands[1]), component, strict=True)
                return of(operands[0], (), ids=indices | dict(bound))
            case classes.IndexSum():
                index, values = node.index().count(), range(node.dimension())
                terms = (of(operands[0], ids=indices | {index: value}) for value in values)
                return self.graph.number(sum(terms))
            case classes.ListTensor():
                return of(operands[component[0]], component[1:])
            case classes.Restricted():
                return of(operands[0], at=(TAIL, HEAD).index(node.side()))
            case classes.Variable() | classes.Conj() | classes.Real():
                return of(operands[0])
            case classes.Grad() if isinstance(place, tuple):
                return self._gradient(operands[0], component)
            case classes.Conditional():
                return of(operands[0], ()).apply("?", of(operands[1]), of(operands[2]))
        if type(node) in _ARITHMETIC:
            return _ARITHMETIC[type(node)](*map(of, operands))
        if isinstance(node, classes.MathFunction | classes.BinaryCondition):
            return self.graph.apply(adapter.c_name(node), *map(of, operands))
        raise InputError(
            f"A term uses UFL's {type(node).__name__}, which has no value at a node. Take "
            "derivatives from the flow that the term is given, and interpolate anything else "
            "into a Function first."
        )

    def _field(self, symbol: Expr, component: tuple[int, ...], place: Place) -> Scalar:
        row = int(np.ravel_multi_index(component, symbol.ufl_shape)) if component else 0
        if is_uniform(symbol):
            return self.graph.input(Entry(symbol, row, EVERYWHERE))
        if isinstance(place, int):
            return self.graph.input(Entry(symbol, row, place))
        corners = [self.graph.input(Entry(symbol, row, vertex)) for vertex in range(3)]
        # Written so that the quadrature points share the sum.
        least, nearest = min(place), place.index(max(place))
        return sum(corners) * least + corners[nearest] * (1 - 3 * least)

    def _rise(self, symbol: Expr, component: tuple[int, ...], vertex: int) -> Scalar:
        return self._field(symbol, component, vertex) - self._field(symbol, component, 0)

    def _cross(self, symbol: Expr, component: tuple[int, ...], axis: int) -> Scalar:
        """The Jacobian determinant of a field and a coordinate."""
        field, coordinate = (symbol, component), (self._position, (axis,))
        forward = self._rise(*field, 1) * self._rise(*coordinate, 2)
        return forward - self._rise(*field, 2) * self._rise(*coordinate, 1)

    def _jacobian(self) -> Scalar:
        return self._cross(self._position, (0,), 1)

    def _gradient(self, symbol: Expr, component: tuple[int, ...]) -> Scalar:
        if isinstance(symbol, classes.Grad):
            return self.graph.number(0)
        axis = component[-1]
        return self._cross(symbol, component[:-1], 1 - axis) * (1 - 2 * axis) / self._jacobian()


def _power(base: Scalar, exponent: Scalar) -> Scalar:
    power = exponent.value if exponent.operator == "number" else None
    if power is None or power % 1 or abs(power) > LARGEST_UNROLLED_POWER:
        return base.apply("pow", exponent)
    if power < 0:
        return 1 / _power(base, -exponent)
    if power == 0:
        return base.graph.number(1)
    root = _power(base, base.graph.number(power // 2))
    return root * root * (base if power % 2 else 1)


_ARITHMETIC: dict[type, Any] = {
    classes.Sum: lambda a, b: a + b,
    classes.Product: lambda a, b: a * b,
    classes.Division: lambda a, b: a / b,
    classes.Power: _power,
    classes.Abs: lambda a: a.apply("fabs"),
    classes.MaxValue: lambda a, b: a.apply(">", b).apply("?", a, b),
    classes.MinValue: lambda a, b: a.apply("<", b).apply("?", a, b),
    classes.Atan2: lambda a, b: a.apply("atan2", b),
    classes.NotCondition: lambda a: a.apply("!"),
}
