"""The kinds of value that a scenario holds, from which the schema is built."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Annotated, Any, get_args

import pydantic
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo
from pydantic.fields import FieldInfo

from firedrake_traffic.errors import InputError
from firedrake_traffic.scenario.formula import Formula


class Keys(BaseModel):
    """A table of a scenario. Its docstring and its keys make the reference page."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def key(default: Any, unit: str, description: str, **limits: Any) -> Any:
    """A key of a table. A default of ``...`` makes it required."""
    return pydantic.Field(
        default,
        description=description,
        json_schema_extra={"unit": unit},
        validate_default=True,
        **limits,
    )


def walk(table: type[Keys], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Every key in and below a table, by its dotted name."""
    for name, info in table.model_fields.items():
        yield prefix + name, info
        for inner in tables_in(info.annotation):
            yield from walk(inner, f"{prefix}{name}.")


def tables_in(annotation: Any) -> list[type[Keys]]:
    """The tables that a key of this type may hold."""
    if isinstance(annotation, type) and issubclass(annotation, Keys):
        return [annotation]
    return [table for part in get_args(annotation) for table in tables_in(part)]


def dotted(changes: dict[str, Any]) -> dict[str, Any]:
    """``{"a.b": 1}``, from that or from ``{"a": {"b": 1}}``."""
    flat: dict[str, Any] = {}
    for name, value in changes.items():
        is_table = isinstance(value, dict) and "." not in name
        flat |= {f"{name}.{inner}": value[inner] for inner in value} if is_table else {name: value}
    return flat


def chosen_by(choose: Callable[[Any, ValidationInfo], Any]) -> Any:
    """Validate a union with one function, so that an error speaks of the form that was meant."""
    return pydantic.WrapValidator(lambda value, _, info: choose(value, info))


def _not_true_or_false(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"must be a number, not {str(value).lower()}")
    return value


def _as_text(value: Any) -> Any:
    """A name or a column may well be 2020."""
    return str(value) if type(value) in (int, float) else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _plain_word(value: Any) -> Any:
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


def _two_values(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError("must be two values in brackets, such as [0.5, 1.0]")
    return value


def _group(value: Any, info: ValidationInfo) -> int | str:
    if type(value) not in (int, str):
        raise InputError('must be the name or the number of a group, such as "limit" or 1')
    return value


def _located(text: str, info: ValidationInfo) -> str:
    return info.context["locate"](text) if info.context else text


def number_or_formula(value: Any) -> float | str:
    """A finite number, or the text of a formula that parses."""
    if type(value) not in (int, float, str):
        raise InputError('must be a number, a formula in quotes, or { file = "..." }')
    try:
        number = float(value)
    except (ValueError, OverflowError):
        Formula(str(value))
        return value
    if not math.isfinite(number):
        raise InputError(f"must be a finite number, not {value}")
    return number


#: One value stands for a list of one.
OneOrMore = BeforeValidator(_as_list)
#: One of a few words, in any letter case.
Word = BeforeValidator(_plain_word)
TwoValues = BeforeValidator(_two_values)

Number = Annotated[float, BeforeValidator(_not_true_or_false)]
Count = Annotated[int, BeforeValidator(_not_true_or_false)]
Text = Annotated[str, BeforeValidator(_as_text)]
Pair = Annotated[tuple[Number, Number], TwoValues]
Groups = Annotated[list[Annotated[int | str, chosen_by(_group)]], OneOrMore]


class FilePath(str):
    """The absolute path of an input file that exists."""


File = Annotated[str, AfterValidator(lambda text, info: FilePath(_located(text, info)))]
