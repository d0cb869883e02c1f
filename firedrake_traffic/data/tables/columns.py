"""Match a table's columns to the roles that a reader has for them, and read their words."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from firedrake_traffic.data.tables.table import Sheet, readings, words
from firedrake_traffic.errors import InputError, listing

#: What pandas, R and databases write for a missing value.
_BLANKS = {"nan", "NaN", "NA", "<NA>", "N/A", "NULL", "null", "None"}
#: These only number a file's rows, and so match any other numbering by chance.
COUNTER = re.compile(r"object ?id.*|o?[fg]id|ogc fid|index|column \d+|(cartodb|feature) id")
_WAYS = [("{}_ab", "{}_ba"), ("ab_{}", "ba_{}"), ("{}", "r_{}"), ("ft_{}", "tf_{}")]


@dataclass(frozen=True)
class Role:
    """How a column is known: by a usual name, or else by words in its name and by its values."""

    #: Separated by spaces, with the likeliest first.
    names: str = ""
    #: Patterns for the ``words`` of any other name, and for those that rule one out.
    words: str = "(?!)"
    unless: str = "(?!)"
    #: Whether a cell's text, in lower case, suits the role. Most must, under any other name.
    fits: Callable[[str], bool] | None = None
    #: The units that its name or its cells may state, each with its size.
    units: Mapping[str, float] = field(default_factory=dict)

    def columns(self, table: Sheet) -> list[str]:
        """All that could have this role, with the likeliest first."""
        usual = filter(None, map(table.find, self.names.split()))
        others = [
            name for name in table.like(self.words, self.unless) if self.share(table, name) > 0.6
        ]
        return list(dict.fromkeys([*usual, *others]))

    def usual(self, table: Sheet) -> str | None:
        """The first that has one of the usual names."""
        return table.find(*self.names.split())

    def column(self, table: Sheet) -> str | None:
        return next(iter(self.columns(table)), None)

    def pair(self, table: Sheet) -> tuple[str, str] | None:
        """The columns along a link and against it, as AequilibraE, TransCAD and Visum name them."""
        for name, forms in product(self.names.split(), _WAYS):
            along, against = (table.find(form.format(name)) for form in forms)
            if along and against and along != against:
                return along, against
        return None

    def share(self, table: Sheet, column: str) -> float:
        """The share of a column's cells that suit the role."""
        if self.fits is None:
            return 1.0
        texts = sampled(table, column)
        return sum(map(self.fits, texts)) / max(len(texts), 1)


def find_columns(
    table: Sheet, roles: Mapping[str, Role], given: Mapping[str, str] | None = None
) -> dict[str, str]:
    """A column for each role that has one: as given, of a usual name, or else one that fits."""
    found = {}
    for role, name in (given or {}).items():
        if role not in roles:
            raise InputError(
                f'{table.origin}: no column is read as "{role}". Choose from: '
                f"{listing(list(roles))}."
            )
        table.cells(name)  # It says what is wrong with the name.
        found[role] = table.find(name) or name
    for by_words in (False, True):
        for role, rule in roles.items():
            if role not in found:
                columns = (rule if by_words else Role(rule.names)).columns(table)
                if free := [column for column in columns if column not in found.values()]:
                    found[role] = free[0]
    return found


def sampled(table: Sheet, column: str) -> list[str]:
    """Some of a column's texts in lower case, with no blanks."""
    return [str(cell).strip().casefold() for cell in table.sample(column)]


def is_number(text: str) -> bool:
    return bool(readings(text))


def meanings(table: Sheet, column: str | None, read: Callable[[str], Any]) -> np.ndarray:
    """What ``read`` makes of each cell's text in lower case, or of no text without a column."""
    if column is None or not len(table):
        return np.array([read("")]).repeat(len(table), axis=0)
    texts = table.texts(column)
    known = {text: read("" if text in _BLANKS else text.casefold()) for text in set(texts)}
    return np.array([known[text] for text in texts])


def identifiers(table: Sheet, column: str) -> list[str]:
    texts = table.texts(column)
    known = {text: identifier(text) for text in set(texts)}
    return [known[text] for text in texts]


def identifier(text: str) -> str:
    """The id of a node or zone, the same whether a spreadsheet wrote 7, 007, 7.0 or 7e+00."""
    whole = text.removesuffix(".0")
    if "+" in text and re.fullmatch(r"\d(\.\d+)?[eE]\+\d\d?", text):
        whole = f"{float(text):.0f}"
    return whole.lstrip("0") or "0" if whole.isdecimal() else text.casefold()


def check_not_negative(table: Sheet, column: str, values: np.ndarray) -> None:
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


def best_key(table: Sheet, role: Role, wanted: set[str]) -> list[str]:
    """The columns that hold the most of these ids, with those of the role's names first."""
    usual = role.columns(table)
    others = sorted(table.like(""), key=lambda name: bool(COUNTER.fullmatch(words(name))))
    found = {
        name: len(wanted.intersection(identifiers(table, name)))
        for name in usual + others
        if name not in table.repeated
    }
    most = max(found.values(), default=0)
    return [name for name, count in found.items() if count == most > 0]


STATUS = Role("status", r"status|\betat\b|estado|lifecycle", "occup")
_GONE = re.compile(
    r"remov|propos|planned|inactive|retired|out of (service|use)|not in (service|use)|abandon|"
    r"decommis|demolis|delet|suspend|future|construction|permanently closed|supprim|geplant"
)


def are_gone(table: Sheet, column: str | None) -> np.ndarray:
    """Whether each row's status says that it is no longer there, or not yet."""
    return meanings(table, column, lambda text: bool(_GONE.search(words(text))))
