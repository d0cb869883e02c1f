"""Turn square tables of trips, in CSV or OMX, into a row for each pair of zones with trips."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from firedrake_traffic.data.files.archives import unpacked
from firedrake_traffic.data.files.delimited import SUMS
from firedrake_traffic.data.source import Source
from firedrake_traffic.data.streets.source import MOST_TRIPS, MOST_ZONES
from firedrake_traffic.data.tables.columns import identifier, identifiers
from firedrake_traffic.data.tables.table import Table, plain
from firedrake_traffic.errors import InputError, listing


def is_omx(source: Source) -> bool:
    with unpacked(source) as file:
        if not file.path.is_file():
            return False
        with file.path.open("rb") as stream:
            return stream.read(4) == b"\x89HDF"


def is_square(table: Table) -> bool:
    """Whether the header names the zones that the first column does."""
    if len(table.columns) < 3:
        return False
    first, *names = table.columns
    rows = set(identifiers(table, first))
    return sum(identifier(name) in rows for name in _zones(names, table)) > len(names) / 2


def _zones(names: list[str], table: Table) -> list[str]:
    """R puts an X before each name that is a number."""
    from_r = len(names) == len(table) and all(re.fullmatch(r"X\d+", name) for name in names)
    return [name[1:] for name in names] if from_r else names


def square_rows(table: Table) -> Table:
    first, *names = table.columns
    names = [name for name in names if plain(name) not in SUMS]
    MOST_ZONES.check(table.origin, max(len(names), len(table)))
    columns = [trip_counts(table, name) for name in names]
    zones = table.texts(first), _zones(names, table)
    return _rows(table.origin, np.column_stack(columns), *zones, table.rows)


def trip_counts(table: Table, column: str) -> np.ndarray:
    """A column's numbers, with none for a blank or a dash."""
    counts = table.numbers(column)
    cells = table.cells(column)
    for row in np.flatnonzero(~(counts >= 0)).tolist():
        if str(cells[row]).strip() not in ("", "-", "–", "None", "nan"):
            raise InputError(
                f'{table.origin}, {table.where(row)}: "{cells[row]}" in column "{column}" is not a '
                "number of trips. Give a number that is 0 or more."
            )
    return np.nan_to_num(counts)


def matrix_names(source: Source) -> list[str]:
    """Those in an OMX file. Reading it says what is wrong with one that has none."""
    import h5py

    with suppress(OSError), unpacked(source) as omx, h5py.File(omx.path, "r") as file:
        return list(file.get("data", {}))
    return []


def omx_rows(source: Source) -> Table:
    import h5py

    origin = str(source)
    try:
        with unpacked(source) as omx, h5py.File(omx.path, "r") as file:
            layer = omx.layer
            matrices = file.get("data", {})
            names = [n for n in matrices if layer is None or n.casefold() == layer.casefold()]
            if len(names) != 1:
                raise InputError(
                    f'{origin}: name one of its matrices, as in {{ file = "...", layer = "..." }}. '
                    f"They are: {listing(list(matrices)) or 'none, so it is not an OMX file'}."
                )
            matrix = matrices[names[0]]
            if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
                raise InputError(f'{origin}: the matrix "{names[0]}" is not square.')
            size = len(matrix)
            MOST_ZONES.check(origin, size)
            lookups = (found[:] for found in file.get("lookup", {}).values() if len(found) == size)
            # Other lookups put the zones into districts, and so repeat their values.
            ids = next((ids for ids in lookups if len(set(ids)) == size), np.arange(1, size + 1))
            values = np.nan_to_num(matrix[:].astype(float))
    except (OSError, AttributeError, TypeError) as error:
        raise InputError(f"{origin} cannot be read as OMX ({error}). Export it again.") from None
    zones = [name.decode() if isinstance(name, bytes) else str(name) for name in ids.tolist()]
    return _rows(origin, values, zones, zones, range(1, size + 1))


def _rows(
    origin: str, values: np.ndarray, starts: list[str], ends: list[str], lines: Sequence[int]
) -> Table:
    row, column = np.nonzero(values)
    MOST_TRIPS.check(origin, len(row))
    columns = {
        "origin": np.array(starts, object)[row].tolist(),
        "destination": np.array(ends, object)[column].tolist(),
        "trips": values[row, column].tolist(),
    }
    return Table(origin, columns, np.array(lines)[row].tolist(), ",", "row")
