"""Turn square tables of trips, in CSV or OMX, into a row for each pair of zones with trips."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from firedrake_traffic.data.files.archives import kind_of, unpacked
from firedrake_traffic.data.files.delimited import SUMS
from firedrake_traffic.data.files.text import read_text
from firedrake_traffic.data.source import MOST_TRIPS, MOST_ZONES, Source
from firedrake_traffic.data.tables.columns import identifier, identifiers
from firedrake_traffic.data.tables.table import Sheet, plain, words
from firedrake_traffic.errors import InputError, listing, warn

_SKIM = re.compile(
    r"skim|time|impedance|\b(dist(anc\w+)?|length|cost|fare|toll|km|miles|min(utes)?|ivt|logsum)\b"
)


def form_of(source: Source) -> str | None:
    """One of "OMX" and "PTV", for the text formats of Visum and Vissim, if it is either."""
    with unpacked(source) as file:
        if (kind := kind_of(file.path)) != "text":
            return "OMX" if kind == "hdf5" else None
        with file.path.open("rb") as stream:
            start = stream.read(60).replace(b"\0", b"")
    return "PTV" if re.match(rb"\W*\$[OV][MNRY]*\s*[;\r\n]", start) else None


def is_skim(name: str) -> bool:
    """Whether a matrix's name says that it holds the times, distances or costs of trips."""
    return bool(_SKIM.search(words(name))) and not re.search("trips|demand", words(name))


def is_square(table: Sheet) -> bool:
    """Whether the header names the zones that the first column does."""
    if len(table.columns) < 3:
        return False
    first, *names = table.columns
    rows = set(identifiers(table, first))
    return sum(identifier(name) in rows for name in _zones(names, table)) > len(names) / 2


def _zones(names: list[str], table: Sheet) -> list[str]:
    """R puts an X before each name that is a number."""
    from_r = len(names) == len(table) and all(re.fullmatch(r"X\d+", name) for name in names)
    return [name[1:] for name in names] if from_r else names


def square_rows(table: Sheet) -> Sheet:
    first, *names = table.columns
    names = [name for name in names if plain(name) not in SUMS]
    MOST_ZONES.check(table.origin, max(len(names), len(table)))
    columns = [trip_counts(table, name) for name in names]
    zones = table.texts(first), _zones(names, table)
    return _rows(table.origin, np.column_stack(columns), *zones, table.rows)


def trip_counts(table: Sheet, column: str) -> np.ndarray:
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


def ptv_rows(source: Source) -> Sheet:
    """The O format lists pairs of zones, and the V format has a whole matrix."""
    with unpacked(source) as file:
        text = read_text(file.path, name=str(source))
    head, _, body = text.lstrip().partition("\n")
    flags = re.split("[$;]", head)[1].strip()
    form = flags[0]
    cells = re.sub(r"(?m)^ *\*.*", "", body).partition("$")[0].replace(",", ".").split()
    del cells[: "M" in flags]  # The number of its mode.
    cells[:0] = ["0", "0", "1"] * ("N" in flags)
    try:
        (start, end, factor), cells = map(float, cells[:3]), cells[3:]
        if form == "O":
            MOST_TRIPS.check(source, len(cells) // 3)
            counts = factor * np.array(cells[2::3], float).reshape(len(cells[::3]))
            columns = {"origin": cells[::3], "destination": cells[1::3], "trips": counts.tolist()}
            table = Sheet(str(source), dict(columns), range(1, len(counts) + 1), ",", "entry")
        else:
            MOST_ZONES.check(source, size := int(cells[0]))
            zones = cells[1 : size + 1]
            values = factor * np.array(cells[size + 1 :], float).reshape(size, size)
            table = _rows(str(source), values, zones, zones, range(1, size + 1))
    except InputError:
        raise
    except (ValueError, IndexError):
        raise InputError(
            f"{source} is no whole matrix in Visum's {form} format. Export it again."
        ) from None
    if start != end:  # 8.30 is half past eight.
        table.columns["depart"] = [f"{start:.2f}-{end:.2f}".replace(".", ":")] * len(table)
    return table


def trip_matrices(source: Source) -> list[str]:
    """Those in an OMX file that are no skims."""
    with _omx(source) as (file, _):
        return [name for name in file.get("data", {}) if not is_skim(name)]


def omx_total(source: Source) -> float:
    """The trips in all of an OMX file's matrices together."""
    with _omx(source) as (file, _):
        return sum(np.nansum(file["data"][name][:]) for name in trip_matrices(source))


def omx_rows(source: Source, given: Mapping[str, str]) -> Sheet:
    """``given`` may name the lookups with the ids of the "origin" and of the "destination"."""
    with _omx(source) as (file, layer):
        matrices = file.get("data", {})
        names = [
            n for n in matrices if (n.casefold() == layer.casefold() if layer else not is_skim(n))
        ]
        if len(names) != 1:
            raise InputError(
                f'{source}: name one of its matrices, as in {{ file = "...", layer = "..." }}. '
                f"They are: {listing(list(matrices)) or 'none, so it is not an OMX file'}."
                + " They seem to be times, distances or costs, and no trips."
                * bool(len(matrices) and not names and not layer)
            )
        matrix = matrices[names[0]]
        if matrix.ndim != 2:
            raise InputError(f'{source}: "{names[0]}" is no matrix of rows and columns.')
        MOST_ZONES.check(source, max(matrix.shape))
        values = matrix[:]
        values = np.nan_to_num(np.where(values == matrix.attrs.get("NA", 0), 0.0, values))
        starts, ends = (_lookup(source, file, matrix.shape, axis, given) for axis in (0, 1))
    return _rows(str(source), values, starts, ends, range(1, len(starts) + 1))


@contextmanager
def _omx(source: Source) -> Iterator[tuple[Any, str | None]]:
    import h5py

    try:
        with unpacked(source) as omx, h5py.File(omx.path, "r") as file:
            yield file, omx.layer
    except (OSError, AttributeError, TypeError) as error:
        raise InputError(f"{source} cannot be read as OMX ({error}). Export it again.") from None


def _lookup(
    source: Source, file: Any, shape: tuple[int, int], axis: int, given: Mapping[str, str]
) -> list[str]:
    """The ids of the zones along one axis of an OMX file's matrices."""
    found, size, end = dict[str, list[str]](), shape[axis], ("origin", "destination")[axis]
    for name, lookup in file.get("lookup", {}).items():
        if lookup.shape == (size,) and np.all(lookup.attrs.get("DIM", axis) == axis):
            ids = [
                each.decode() if isinstance(each, bytes) else str(each)
                for each in lookup[:].tolist()
            ]
            # Other lookups put the zones into districts, and so repeat their values.
            found |= {name: ids} if len(set(ids)) == size else {}
    if (name := given.get(end, given.get("origin"))) in found:
        return found[name]
    if given.get(end, end) != end:
        raise InputError(f'{source} has no lookup "{name}". It has: {listing(list(found))}.')
    counted = [str(number) for number in range(1, size + 1)]

    def doubt(name: str) -> tuple[bool, ...]:
        is_index = found[name] in (counted, ["0", *counted[:-1]])
        return end[:4] not in words(name), not re.search("taz|zon", words(name)), is_index

    name = min(found, key=doubt, default="")
    if axis == 0 and any(ids != found[name] for ids in found.values()):
        warn(
            f'{source} has the lookups {listing(list(found))}, and "{name}" is taken as a GUESS '
            "for the zones' ids. To choose, name one as origin_column."
        )
    return found.get(name, counted)


def _rows(
    origin: str, values: np.ndarray, starts: list[str], ends: list[str], lines: Sequence[int]
) -> Sheet:
    row, column = np.nonzero(values)
    MOST_TRIPS.check(origin, len(row))
    columns = {
        "origin": np.array(starts, object)[row].tolist(),
        "destination": np.array(ends, object)[column].tolist(),
        "trips": values[row, column].tolist(),
    }
    return Sheet(origin, columns, np.array(lines)[row].tolist(), ",", "row")
