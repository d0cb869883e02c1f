"""Make tables of the lists of records that portals' interfaces serve as JSON."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

from firedrake_traffic.data.tables.table import Sheet

#: Members that only wrap a record's values, and so need not be in the columns' names.
_WRAPPERS = ("properties", "attributes", "fields", "tags")
_SCALARS = {str, int, float, bool, type(None)}


def records_in(document: Any) -> list[dict[str, Any]]:
    """The longest list of records in a document, however deep it lies."""
    match document:
        # Socrata's rows.json, and the dump of CKAN's datastore.
        case {"meta": {"view": {"columns": [*columns]}}, "data": [*rows]}:
            return _named(rows, columns, "name")
        case {"fields": [*columns], "records": [[*_], *_] as rows}:
            return _named(rows, columns, "id")
        # The US census serves rows, of which the first is the header.
        case [[*columns], *rows] if all(isinstance(name, str) for name in columns):
            return _named(rows, columns, "")
    return max(_lists(document, 5), key=len, default=[])


def table_of_records(records: Sequence[dict[str, Any]], origin: str, row_word: str) -> Sheet:
    """A column for each member. Those of an inner object are called "outer.inner"."""
    rows = [
        row if _SCALARS.issuperset(map(type, row.values())) else dict(_members(row, "", 4))
        for row in records
    ]
    names = dict.fromkeys(name for row in rows for name in row)
    columns: dict[str, Sequence[Any]] = {name: [row.get(name) for row in rows] for name in names}
    return Sheet(origin, columns, range(1, len(rows) + 1), row_word=row_word)


def table_of(columns: dict[str, list[Any]], origin: str, row_word: str, count: int) -> Sheet:
    """The same, from a list of values for each column."""
    flat: dict[str, Sequence[Any]] = {}
    for name, cells in columns.items():
        if _SCALARS.issuperset(map(type, cells)):
            flat[name] = cells
        else:
            flat |= table_of_records([{name: cell} for cell in cells], origin, row_word).columns
    return Sheet(origin, flat, range(1, count + 1), row_word=row_word)


def _named(rows: list[Any], columns: list[Any], key: str) -> list[dict[str, Any]]:
    names = [str(column.get(key) if isinstance(column, dict) else column) for column in columns]
    return [dict(zip(names, row, strict=False)) for row in rows if isinstance(row, list)]


def _lists(value: Any, depth: int) -> Iterator[list[dict[str, Any]]]:
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        yield value
        value = value[0] if len(value) == 1 else None
    if isinstance(value, dict) and depth:
        inner = list(value.values())
        if len(inner) > 1 and all(
            isinstance(item, dict) and item.keys() == inner[0].keys() for item in inner
        ):
            yield [{"key": key} | item for key, item in value.items()]
        for key, item in value.items():
            if key not in ("fields", "links"):  # These describe the records.
                yield from _lists(item, depth - 1)


def _members(record: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict) and depth and not {"type", "coordinates"} <= value.keys():
            inner = prefix if key in _WRAPPERS else f"{prefix}{key}."
            yield from _members(value, inner, depth - 1)
        else:
            yield f"{prefix}{key}", _cell(value)


def _cell(value: Any) -> Any:
    if type(value) in _SCALARS:
        return value
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False, default=str)
    if isinstance(value, bytes):
        return value.hex()
    return float(value) if isinstance(value, Decimal) else str(value)
