"""pydantic's complaints, as sentences that name the key and the cure."""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from firedrake_traffic.errors import InputError
from firedrake_traffic.scenario.keys import Keys, walk

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

MOST_PROBLEMS = 10

_REQUIREMENTS = {
    "greater_than": "more than {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "less than {lt:g}",
    "less_than_equal": "at most {le:g}",
    "finite_number": "a finite number",
    "float_parsing": "a number, with a decimal point and no unit",
    "float_type": "a number",
    "int_from_float": "a whole number",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "literal_error": "{expected}",
    "model_type": "a table",
    "list_type": "a list in brackets",
    "too_short": "a list of at least {min_length}",
    "too_long": "a list of at most {max_length}",
}


@contextmanager
def naming(subject: str) -> Iterator[None]:
    """Put a file or a key in front of any ``InputError`` that does not start with it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(subject):
            raise
        raise InputError(f"{subject}: {error}") from error.__cause__


def explain(failure: ValidationError, root: type[Keys], typed: Sequence[str]) -> str:
    """All that is wrong with a scenario. ``typed`` are the keys that came from ``--set``."""
    problems = []
    for error in failure.errors():
        name = ".".join(map(str, error["loc"]))
        was_typed = any(f"{each}.".startswith(f"{name}.") for each in typed)
        subject = f"{name} (from --set)" if was_typed else name
        problems.append(f"{subject}: {_problem(error, root)}".removeprefix(": "))
    if len(problems) == 1:
        return problems[0]
    return "\n  ".join([f"{len(problems)} problems:", *problems[:MOST_PROBLEMS]])


def _problem(error: ErrorDetails, root: type[Keys]) -> str:
    keys = dict(walk(root))
    name = ".".join(part for part in error["loc"] if isinstance(part, str))
    kind, context = error["type"], error.get("ctx", {})
    if kind == "extra_forbidden":
        return f"unknown key. {_nearest(name, list(keys))}"
    if kind == "missing":
        meaning = keys[name].description if name in keys else ""
        return f"this is required. {meaning}".strip()
    if kind == "value_error":
        text = str(context["error"])
    elif kind in _REQUIREMENTS:
        text = f"must be {_REQUIREMENTS[kind].format(**context)}, not {_shown(error['input'])}"
    else:
        text = error["msg"]
    return text if text.endswith((".", "?")) else f"{text}."


def _nearest(name: str, keys: list[str]) -> str:
    table, _, word = name.rpartition(".")
    word = word.lower().replace("-", "_")
    siblings = {each.rpartition(".")[2]: each for each in keys if each.rpartition(".")[0] == table}
    elsewhere = [each for each in keys if each.endswith(f".{word}") and each.count(".") == 1]
    suggestions = (
        [siblings[each] for each in difflib.get_close_matches(word, siblings, n=1, cutoff=0.75)]
        or elsewhere
        or [siblings[each] for each in difflib.get_close_matches(word, siblings, n=1)]
        or [each for leaf, each in siblings.items() if leaf in word or word in leaf]
    )
    if suggestions:
        return f"Did you mean {' or '.join(suggestions)}?"
    return f"The keys here are {', '.join(siblings)}."


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "a table"
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
