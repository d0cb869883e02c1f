"""The keys that follow from what the model declares, and the inputs that follow from those keys."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from math import inf
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import pydantic
from ufl.core.expr import Expr

from firedrake_traffic.model.parameters import POSITIVE, Declared, declarations, map_leaves
from firedrake_traffic.scenario.keys import Count, Keys, Number, Text, TwoValues, key
from firedrake_traffic.scenario.sources import Field

_PLAIN = {float: Number, int: Count, str: Text, bool: bool, NoneType: NoneType}


def table_of(kind: type) -> Any:
    """A table with a key for each declared field of one of the model's dataclasses."""
    keys: dict[str, Any] = {
        each.name: (_annotation(each.annotation), declared_key(kind, each.name))
        for each in declarations(kind)
    }
    return pydantic.create_model(kind.__name__, __base__=Keys, __doc__=kind.__doc__, **keys)


def declared_key(kind: type, name: str, **changes: Any) -> Any:
    """The key of one declared field, for a table that gives it another type or ``default``."""
    declared = next(each for each in declarations(kind) if each.name == name)
    unit, meaning = declared.parameter.unit, declared.parameter.meaning
    if declared.parameter.streets_only:
        meaning += " On real streets alone."
    given: dict[str, Any] = {"default": declared.default, "unit": unit, "description": meaning}
    return key(**{**given, **_limits(declared), **changes})


def build(kind: type, table: Keys, prefix: str, read: Callable[[str, Any], Any], **own: Any) -> Any:
    """One of the model's dataclasses from its table, but for the fields that are given here."""
    for each in declarations(kind):
        if each.name not in own:
            value = getattr(table, each.name)
            reader = partial(read, f"{prefix}.{each.name}")
            own[each.name] = map_leaves(reader if each.varies_in_space else lambda x: x, value)
    return kind(**own)


def _annotation(annotation: Any) -> Any:
    """How a scenario writes a value of this type."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        if Expr in parts:
            return Field | None if NoneType in parts else Field
        return reduce(operator.or_, map(_annotation, parts))
    if origin is tuple and len(parts) == 2 and parts[1] is not ...:
        return Annotated[tuple[*map(_annotation, parts)], TwoValues]  # type: ignore[misc]
    if origin in (Sequence, tuple, list):
        return list[_annotation(parts[0])]  # type: ignore[misc]
    return _PLAIN[annotation]


def _limits(declared: Declared) -> dict[str, float]:
    """Those that can be checked before there is a mesh."""
    annotation, allowed = declared.annotation, declared.parameter.allowed
    if isinstance(declared.default, tuple) and get_origin(annotation) is Sequence:
        return {"min_length": 1} if declared.default else {}
    if allowed is None or annotation not in (float, int, float | None, int | None):
        return {}
    limits = {
        "gt" if allowed.low == POSITIVE.low else "ge": round(allowed.low, 9),
        "le": allowed.high,
    }
    return {name: limit for name, limit in limits.items() if abs(limit) < inf}
