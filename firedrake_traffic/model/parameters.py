"""Declare an input once. Its check, its scenario key and its line in the manual follow."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from inspect import get_annotations
from math import inf
from typing import Any, NamedTuple, TypeAlias, get_args

import numpy as np
from ufl.core.expr import Expr

#: A number, a ``Function`` or any scalar UFL expression on the city's mesh.
Field: TypeAlias = float | Expr

#: By how much, relative to a bound, rounding may overstep it.
ROUNDING = 1e-12


class Range(NamedTuple):
    """The values that an input may take."""

    description: str
    low: float = -inf
    high: float = inf

    def holds(self, values: Any) -> Any:
        return np.isfinite(values) & (values >= self.low) & (values <= self.high * (1 + ROUNDING))


FINITE = Range("a finite number")
POSITIVE = Range("more than 0", sys.float_info.min)
NOT_NEGATIVE = Range("0 or more", -ROUNDING)
SHARE = Range("from 0 to 1", -ROUNDING, 1)
POSITIVE_SHARE = Range("more than 0 and at most 1", POSITIVE.low, 1)


@dataclass(frozen=True)
class Parameter:
    """What is declared of an input, beside its default and its type."""

    unit: str
    meaning: str
    #: Of every number in it. It is None for words and switches.
    allowed: Range | None
    #: Whether a gradient can be taken with respect to it.
    is_control: bool = True
    #: Whether it is (time, value) pairs. The times must increase, and are no controls.
    in_time: bool = False
    #: Whether it may be such pairs, or else one value for all times.
    may_vary: bool = False
    #: Whether it acts on real streets alone.
    streets_only: bool = False


def parameter(default: Any, unit: str, meaning: str, allowed: Range = FINITE, **kind: bool) -> Any:
    """A dataclass field that can be a control. A default of ``...`` makes it required.

    Annotate it as ``Field`` if it may vary in space and as ``float`` if not, or as a tuple of them.
    """
    return _field(default, Parameter(unit, meaning, allowed, **kind))


def setting(
    default: Any, unit: str, meaning: str, allowed: Range | None = None, **kind: bool
) -> Any:
    """A dataclass field that is no control: a switch, a word, a place or a numerical choice."""
    return _field(default, Parameter(unit, meaning, allowed, is_control=False, **kind))


def _field(default: Any, declared: Parameter) -> Any:
    return field(default=MISSING if default is ... else default, metadata={"declared": declared})


class Declared(NamedTuple):
    """One declared field of a dataclass."""

    name: str
    default: Any
    annotation: Any
    parameter: Parameter

    @property
    def varies_in_space(self) -> bool:
        return _mentions(self.annotation, Expr)

    def is_in_time(self, value: Any) -> bool:
        """Whether this value of it is (time, value) pairs."""
        return is_list(value) if self.parameter.may_vary else self.parameter.in_time

    def without_times(self, value: Any) -> Any:
        return leaves(value)[1::2] if self.is_in_time(value) else value


def declarations(kind: Any) -> Iterator[Declared]:
    """The declared fields of a dataclass, or of an instance of one."""
    kind = kind if isinstance(kind, type) else type(kind)
    for each in fields(kind):
        if "declared" in each.metadata:
            annotation = each.type
            if isinstance(annotation, str):
                # typing.get_type_hints would also need the names that only type checkers import.
                owner = next(c for c in kind.__mro__ if each.name in get_annotations(c))
                annotation = eval(annotation, vars(sys.modules[owner.__module__]))
            default = ... if each.default is MISSING else each.default
            yield Declared(each.name, default, annotation, each.metadata["declared"])


def _mentions(annotation: Any, kind: type) -> bool:
    return annotation is kind or any(_mentions(part, kind) for part in get_args(annotation))


def given(key: str, table: Any) -> Iterator[tuple[str, Any, Declared]]:
    """The key, value and declaration of each input in a table, or in a list of tables."""
    if isinstance(table, list | tuple):
        for number, entry in enumerate(table):
            label = f" ({entry.name!r})" if getattr(entry, "name", "") else ""
            for inner, value, each in given(f"{key}.{number}", entry):
                yield inner + label, value, each
    elif is_dataclass(table):
        declared = {each.name: each for each in declarations(table)}
        for name in (each.name for each in fields(table)):
            value = getattr(table, name)
            if name in declared:
                yield f"{key}.{name}", value, declared[name]
            elif isinstance(value, list | tuple):
                yield from given(f"{key}.{name}", value)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray)


def leaves(value: Any) -> list[Any]:
    """The numbers and fields in a value, which may be nested lists of them, or None."""
    if is_list(value):
        return [leaf for entry in value for leaf in leaves(entry)]
    return [] if value is None else [value]


def map_leaves(change: Callable[[Any], Any], value: Any) -> Any:
    """The value with each of its numbers and fields changed."""
    if is_list(value):
        return tuple(map_leaves(change, entry) for entry in value)
    return None if value is None else change(value)
