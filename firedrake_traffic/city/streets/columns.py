"""Find the columns of streets and trips, and read the words in them."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from firedrake_traffic.city.layout import listing
from firedrake_traffic.city.readers.table import Table
from firedrake_traffic.errors import InputError

#: What pandas, R and databases write for a missing value.
_BLANKS = {"nan", "NaN", "NA", "<NA>", "N/A", "NULL", "null", "None"}


def find_columns(
    table: Table, given: Mapping[str, str], usual: Mapping[str, Sequence[str]]
) -> dict[str, str]:
    """The column for each role that has one: the one given, or else one of a usual name."""
    if unknown := [role for role in given if role not in usual]:
        raise InputError(
            f'{table.origin}: no column is read as "{unknown[0]}". Choose from: '
            f"{listing(list(usual))}."
        )
    found = {}
    for role, name in given.items():
        table.cells(name)  # It says what is wrong with the name.
        found[role] = table.find(name) or name
    for role, names in usual.items():
        columns = (table.find(name) for name in names)
        column = next((c for c in columns if c and c not in found.values()), None)
        if column and role not in found:
            found[role] = column
    return found


def meanings(table: Table, column: str | None, read: Callable[[str], Any]) -> np.ndarray:
    """What ``read`` makes of each cell's text in lower case, or of no text without a column."""
    if column is None or not len(table):
        return np.full(len(table), read(""))
    texts = table.texts(column)
    known = {text: read("" if text in _BLANKS else text.casefold()) for text in set(texts)}
    return np.array([known[text] for text in texts])


def identifiers(table: Table, column: str) -> list[str]:
    texts = table.texts(column)
    known = {text: identifier(text) for text in set(texts)}
    return [known[text] for text in texts]


def identifier(text: str) -> str:
    """The id of a node or zone, the same whether a spreadsheet wrote 7, 007, 7.0 or 7e+00."""
    whole = text.removesuffix(".0")
    if "+" in text and re.fullmatch(r"\d(\.\d+)?[eE]\+\d\d?", text):
        whole = f"{float(text):.0f}"
    return whole.lstrip("0") or "0" if whole.isdecimal() else text.casefold()


def check_not_negative(table: Table, column: str, values: np.ndarray) -> None:
    if len(rows := np.flatnonzero(values < 0)):
        raise InputError(
            f'{table.origin}, {table.where(rows[0])}: "{column}" is {values[rows[0]]:g}, and '
            "cannot be negative. Mend or remove that row."
        )


def first_number(*choices: np.ndarray | float) -> np.ndarray:
    """Entry by entry, the first of these that is a number."""
    found = np.asarray(choices[0], dtype=float)
    for choice in choices[1:]:
        found = np.where(np.isnan(found), choice, found)
    return found
