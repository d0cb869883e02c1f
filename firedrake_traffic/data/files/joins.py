"""Give a table's rows the shapes of another file, by a key that both have."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.data.features import Features
from firedrake_traffic.data.tables.columns import COUNTER
from firedrake_traffic.data.tables.table import Sheet, words
from firedrake_traffic.errors import InputError, listing, warn

_KEY_NAME = re.compile(r"id\b|cod|key|n[ro]\b|num|schl|cve|ags|nis|insee")


@dataclass(frozen=True)
class Key:
    """A column of the shapes and one of the table, and the share of the shapes that they match."""

    columns: tuple[str, str]
    share: float


def find_key(shapes: Sheet, table: Sheet) -> Key | None:
    """The columns that match the most shapes, if that is at least half of them."""
    theirs = {name: set(_keys(table, name)) - {""} for name in _candidates(table)}
    found = []
    for ours in _candidates(shapes):
        keys = set(_keys(shapes, ours)) - {""}
        if len(keys) < 0.7 * len(shapes):
            continue
        for name, others in theirs.items():
            share = len(keys & others) / len(keys)
            # Names and long codes do not match by chance, where small numbers do.
            is_telling = max(map(len, keys)) > 3
            if share < 0.5 or (not is_telling and 2 * len(keys & others) < len(others)):
                continue
            names = words(ours), words(name)
            evidence = (
                not any(map(COUNTER.fullmatch, names)),
                round(share, 1),
                is_telling,
                share,
                names[0] == names[1],
                sum(bool(_KEY_NAME.search(name)) for name in names),
            )
            found.append((evidence, Key((ours, name), share)))
    return max(found, key=lambda entry: entry[0])[1] if found else None


def join(features: Features, table: Sheet, on: Sequence[str] | None) -> Features:
    """A feature for each row of the table, and one with empty cells for each shape with no row."""
    if not on:
        key = find_key(features.table, table)
        if key is None:
            raise InputError(
                f"No column of {table.origin} ({listing(list(table.columns))}) matches one of "
                f"{features} ({listing(list(features.table.columns))}). Name them, as in "
                'join_on = ["in the shapes", "in the table"].'
            )
        on = key.columns
    # The first feature with each key stands for all that have it.
    firsts: dict[str, int] = {}
    keys = enumerate(_keys(features.table, on[0]))
    owners = np.array([firsts.setdefault(key or f"#{row}", row) for row, key in keys], dtype=int)
    matches = np.array([firsts.get(key, -1) for key in _keys(table, on[1])], dtype=int)
    if not (matches >= 0).any():
        raise InputError(f'No "{on[1]}" of {table.origin} is a "{on[0]}" of {features}.')
    is_first = owners == np.arange(len(owners))
    unmatched = np.flatnonzero(is_first & ~np.isin(owners, matches, kind="table")).tolist()
    if unmatched:
        labels = features.table.labels(on[0])
        missing = listing([labels[row] for row in unmatched])
        warn(f'{table.origin} has no row for these "{on[0]}" of {features}: {missing}.')
    chosen = [*matches.tolist(), *unmatched]
    columns: dict[str, Sequence[Any]] = {
        name: [cells[row] if row >= 0 else None for row in chosen]
        for name, cells in features.table.columns.items()
    }
    columns |= {name: [*cells, *[None] * len(unmatched)] for name, cells in table.columns.items()}
    rows = [*table.rows, *[0] * len(unmatched)]
    shapes = np.append(_merged(features.shapes, owners), np.full(1, None))[chosen]
    return replace(features, shapes=shapes, table=replace(table, columns=columns, rows=rows))


def _merged(shapes: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """The shapes, with each owner's joined to those that it owns."""
    groups: dict[int, list[int]] = {}
    for row in np.flatnonzero(owners != np.arange(len(owners))).tolist():
        groups.setdefault(owners[row], [owners[row]]).append(row)
    merged = shapes.copy()
    for owner, rows in groups.items():
        merged[owner] = shapely.union_all(shapely.make_valid(shapes[rows]))
    return merged


def _candidates(table: Sheet) -> list[str]:
    """Measurements and outlines are no keys."""
    return [
        name
        for name in table.columns
        if name not in table.repeated
        and not any(
            len(str(cell)) > 200 or (isinstance(cell, float) and not cell.is_integer())
            for cell in table.sample(name)
        )
    ]


def _keys(table: Sheet, column: str) -> list[str]:
    """Spreadsheets drop leading zeros, and the US census puts "1400000US" before its codes."""
    return [_bare(text).lstrip("0") or text[:1] for text in table.texts(column)]


def _bare(text: str) -> str:
    is_plain = text.isascii() and text.isalnum()
    bare = text.lower() if is_plain else words(text).replace(" ", "")
    return bare[9:] if bare[7:9] == "us" and bare[9:].isdigit() else bare
