"""The state of a run on real streets in a checkpoint, with a row for each item."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.solver.stepper import Piece, Values
from firedrake_traffic.solver.streets.engine.tables import Groups, zeros
from firedrake_traffic.solver.streets.layout import Layout
from firedrake_traffic.solver.streets.state import State


def pieces(layout: Layout, state: State, values: Values) -> dict[str, Piece]:
    """Every rank writes its own groups, and all of what has none."""
    whole = {"streets/layout": _signature(layout)}
    whole |= {
        f"streets/seen/{key[1]}": value.array for key, value in values.items() if _is_seen(key)
    }
    found = {}
    for folder, table in state.tables().items():
        for name, row in table.split(values[table.symbol].array).items():
            path = f"streets/{folder}/{name}"
            if table.groups is None:
                whole[path] = row
                continue
            mine = _columns(table.groups)
            shape = len(row), table.groups.count
            found[path] = Piece(shape, (slice(None), mine), row[:, : mine.stop - mine.start])
    return found | {path: Piece(row.shape, slice(None), row) for path, row in whole.items()}


def read(layout: Layout, state: State, file: Mapping[str, Any]) -> dict[Any, np.ndarray]:
    """A total that the file lacks starts from zero."""
    if "streets" not in file or not np.array_equal(file["streets/layout"], _signature(layout)):
        raise InputError(
            "it has other streets, trips or places to park. Use the scenario that saved it."
        )
    arrays = {("seen", int(n)): data[:] for n, data in file["streets"].get("seen", {}).items()}
    found: dict[Any, np.ndarray] = dict(arrays)
    for folder, table in state.tables().items():
        found[table.symbol] = zeros(table.symbol)
        for name, row in table.split(found[table.symbol]).items():
            path = f"streets/{folder}/{name}"
            if table.groups is not None:
                mine = _columns(table.groups)
                row[:, : mine.stop - mine.start] = file[path][:, mine]
            elif path in file or not folder.endswith("totals"):
                row[:] = file[path]
    return found


def _is_seen(key: Any) -> bool:
    return isinstance(key, tuple) and key[0] == "seen"


def _columns(groups: Groups) -> slice:
    return slice(*(min(n, groups.count) for n in (groups.first, groups.first + groups.width)))


def _signature(layout: Layout) -> np.ndarray:
    """Checksums of what gives the rows their meaning."""
    links, places = layout.districts.links, layout.places
    indices = [links.tail, links.head, layout.districts.zone, layout.districts.slot]
    indices += [layout.option_cell, places.visit, layout.stages.ends[1].index]
    return np.array([zlib.crc32(each.astype("<i8").tobytes()) for each in indices], dtype=float)
