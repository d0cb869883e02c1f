"""Scalar arithmetic as a graph without repeats, and its derivatives in both modes."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any


class Scalar:
    """An input, a number, or an operator applied to earlier scalars of the same graph."""

    __slots__ = ("graph", "operands", "operator", "position", "value")

    def __init__(
        self, graph: Graph, operator: str, operands: tuple[Scalar, ...], value: Any, position: int
    ) -> None:
        self.graph, self.operator, self.operands = graph, operator, operands
        self.value, self.position = value, position

    def apply(self, operator: str, *others: Scalar | float) -> Scalar:
        """An operator or C function with this as its first argument."""
        return self.graph.apply(operator, self, *others)

    def __add__(self, other: Scalar | float) -> Scalar:
        return self.apply("+", other)

    def __mul__(self, other: Scalar | float) -> Scalar:
        return self.apply("*", other)

    def __neg__(self) -> Scalar:
        return self * -1

    def __sub__(self, other: Scalar | float) -> Scalar:
        return self + other * -1

    def __rsub__(self, other: float) -> Scalar:
        return -self + other

    def __truediv__(self, other: Scalar) -> Scalar:
        # A reciprocal is shared with the derivative, and with other divisions by the same value.
        return self * other.apply("reciprocal")

    def __rtruediv__(self, other: float) -> Scalar:
        return self.apply("reciprocal") * other

    __radd__, __rmul__ = __add__, __mul__


#: The derivative of each function of one argument, from the argument and the result.
SLOPES: dict[str, Callable[[Scalar, Scalar], Scalar]] = {
    "sqrt": lambda x, y: 0.5 / y,
    "exp": lambda x, y: y,
    "log": lambda x, y: 1 / x,
    "sin": lambda x, y: x.apply("cos"),
    "cos": lambda x, y: -x.apply("sin"),
    "tan": lambda x, y: 1 + y * y,
    "sinh": lambda x, y: x.apply("cosh"),
    "cosh": lambda x, y: x.apply("sinh"),
    "tanh": lambda x, y: 1 - y * y,
    "asin": lambda x, y: 1 / (1 - x * x).apply("sqrt"),
    "acos": lambda x, y: -1 / (1 - x * x).apply("sqrt"),
    "atan": lambda x, y: 1 / (1 + x * x),
    "erf": lambda x, y: 2 / math.sqrt(math.pi) * (-(x * x)).apply("exp"),
    "fabs": lambda x, y: x.apply(">", 0).apply("?", 1, x.apply("<", 0).apply("?", -1, 0)),
}
CONDITIONS = frozenset(["<", ">", "<=", ">=", "==", "!=", "&&", "||", "!"])


class Graph:
    """Makes each distinct scalar once, after its operands."""

    def __init__(self) -> None:
        self._scalars: dict[tuple[Any, ...], Scalar] = {}

    def input(self, name: Hashable) -> Scalar:
        return self._intern("input", (), name)

    def number(self, value: Scalar | float) -> Scalar:
        return value if isinstance(value, Scalar) else self._intern("number", (), float(value))

    def apply(self, operator: str, *arguments: Scalar | float) -> Scalar:
        operands = tuple(map(self.number, arguments))
        if operator in ("+", "*"):
            left, right = sorted(operands, key=lambda x: (x.operator != "number", x.position))
            operands = left, right
            if left.operator == "number":
                a, b = left.value, right.value
                if right.operator == "number":
                    return self.number(a + b if operator == "+" else a * b)
                if a == (0 if operator == "+" else 1):
                    return right
                if a == 0:
                    return left
        return self._intern(operator, operands, None)

    def _intern(self, operator: str, operands: tuple[Scalar, ...], value: Any) -> Scalar:
        key = operator, operands, value
        if key not in self._scalars:
            self._scalars[key] = Scalar(self, operator, operands, value, len(self._scalars))
        return self._scalars[key]


def ancestors(results: Iterable[Scalar]) -> list[Scalar]:
    """The results and all that they need, each after its operands."""
    found, waiting = set(), list(results)
    while waiting:
        scalar = waiting.pop()
        if scalar not in found:
            found.add(scalar)
            waiting.extend(scalar.operands)
    return sorted(found, key=lambda scalar: scalar.position)


def push_forward(
    results: Iterable[Scalar], tangent_of: Callable[[Scalar], Scalar | None]
) -> Mapping[Scalar, Scalar]:
    """The tangent of each scalar that varies, from those of the inputs; None holds one fixed."""
    tangents: dict[Scalar, Scalar] = {}
    for scalar in ancestors(results):
        operator, operands = scalar.operator, scalar.operands
        moving = {place: tangents[x] for place, x in enumerate(operands) if x in tangents}
        if operator == "input" and (tangent := tangent_of(scalar)) is not None:
            tangents[scalar] = tangent
        elif moving and operator == "?":
            tangents[scalar] = operands[0].apply("?", moving.get(1, 0), moving.get(2, 0))
        elif moving and operator not in CONDITIONS:
            for place, tangent in moving.items():
                share = _share(scalar, place, tangent)
                if operator in ("sqrt", "pow"):
                    # The slope may be infinite at 0, where a maximum holds the operand still.
                    share = tangent.apply("!=", 0).apply("?", share, 0)
                tangents[scalar] = share + tangents.get(scalar, 0)
    return tangents


def pull_back(
    seeds: Iterable[tuple[Scalar, Scalar]], is_variable: Callable[[Any], bool]
) -> Mapping[Any, Scalar]:
    """The derivative of Σ result × seed with respect to each variable input, by its name."""
    adjoints: dict[Scalar, Scalar] = {}
    for result, seed in seeds:
        adjoints[result] = seed + adjoints.get(result, 0)
    order = ancestors(adjoints)
    varying: set[Scalar] = set()
    for scalar in order:
        if scalar.operator == "input":
            if is_variable(scalar.value):
                varying.add(scalar)
        elif scalar.operator not in CONDITIONS and not varying.isdisjoint(scalar.operands):
            varying.add(scalar)
    # Under which condition each scalar is used; None if always. A branch that is not taken may be
    # infinite or NaN, so what leaves it is dropped and not merely multiplied by zero.
    needed: dict[Scalar, Scalar | None] = dict.fromkeys(adjoints)
    uses = []
    for scalar in reversed(order):
        for place, operand in enumerate(scalar.operands if scalar in needed else ()):
            if operand in varying:
                condition = _use(scalar, place, needed[scalar])
                if needed.setdefault(operand, condition) is not condition or not operand.operands:
                    needed[operand] = None
                uses.append((scalar, place, operand, condition))
    for scalar, place, operand, condition in uses:
        share = _share(scalar, place, adjoints[scalar])
        if condition is not None and needed[operand] is not condition:
            share = condition.apply("?", share, 0)
        adjoints[operand] = share + adjoints.get(operand, 0)
    return {x.value: adjoints[x] for x in order if x in needed and x in varying and not x.operands}


def _use(result: Scalar, place: int, needed: Scalar | None) -> Scalar | None:
    """The condition under which a result uses an operand, given that under which it is used."""
    if result.operator != "?":
        return needed
    taken = result.operands[0] if place == 1 else result.operands[0].apply("!")
    return taken if needed is None else needed.apply("&&", taken)


def _share(result: Scalar, place: int, adjoint: Scalar) -> Scalar:
    """An adjoint, or a tangent, times the slope of a result along one of its operands."""
    first, last = result.operands[0], result.operands[-1]
    match result.operator, place:
        case (("+" | "?"), _):
            return adjoint
        case "*", _:
            return adjoint * result.operands[1 - place]
        case "reciprocal", _:
            # In this order nothing overflows where the operand spans hundreds of decades.
            return -(adjoint * result) * result
        case "pow", 0:
            return adjoint * last * first.apply("pow", last - 1)
        case "pow", 1:
            # Zero to any power is zero.
            return adjoint * result * first.apply(">", 0).apply("?", first, 1).apply("log")
        case "atan2", _:
            return adjoint * (-first if place else last) / (first * first + last * last)
    return adjoint * SLOPES[result.operator](first, result)
