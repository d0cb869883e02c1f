"""The state of a run on real streets in a checkpoint, with a row for each item."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.models.streets.layout import Layout
from firedrake_traffic.models.streets.state import State
from firedrake_traffic.solver.stepper import Piece, Values

#: The values that a run keeps by period or by step.
SERIES = "seen", "cost", "hourly"


def pieces(layout: Layout, state: State, values: Values) -> dict[str, Piece]:
    """Every rank writes its own groups, and all of what has none."""
    whole = {"streets/signature": _signature(layout)}
    for key, value in values.items():
        if isinstance(key, tuple) and key[0] in SERIES:
            whole[f"streets/{key[0]}/{key[1]}"] = value.array
    for folder, table in state.tables().items():
        if table is not state.held:
            rows = table.split(values[table.symbol].array)
            whole |= {f"streets/{folder}/{name}": row for name, row in rows.items()}
    groups, shape = layout.groups, (layout.streets.size, layout.group_items.size)
    held = Piece(
        shape, (slice(None), groups.own), groups.by_street(values[state.held.symbol].array)
    )
    return {"streets/held": held} | {p: Piece(a.shape, slice(None), a) for p, a in whole.items()}


def read(layout: Layout, state: State, file: Mapping[str, Any]) -> dict[Any, np.ndarray] | None:
    """A total that the file lacks starts from zero. A run on cells has no state to go on from."""
    if "streets/layout" in file:
        return None
    if "streets" not in file or not np.array_equal(file["streets/signature"], _signature(layout)):
        raise InputError(
            "it has other streets, trips or places to park. Use the scenario that saved it."
        )
    found: dict[Any, np.ndarray] = {
        (name, int(n)): data[:]
        for name in SERIES
        for n, data in file["streets"].get(name, {}).items()
    }
    for folder, table in state.tables().items():
        if table is state.held:
            columns = file["streets/held"][:, layout.groups.own]
            found[table.symbol] = layout.groups.from_streets(columns)
            continue
        found[table.symbol] = table.zeros()
        for name, row in table.split(found[table.symbol]).items():
            if (path := f"streets/{folder}/{name}") in file or not folder.endswith("totals"):
                row[:] = file[path]
    return found


def _signature(layout: Layout) -> np.ndarray:
    """Checksums of what gives the rows their meaning, and of the trips."""
    graph, options, visits = layout.graph, layout.places.options, layout.visits
    indices = [graph.before, graph.after, layout.goals, options.place, options.visit]
    indices += [layout.choices_by_slot.ends[1].index, layout.stages.ends[1].index]
    trips = [visits.flow_pair, visits.flow_start, visits.flow_end, visits.flow_trips]
    trips += [table.scaled_count for table in layout.tables]
    arrays = [each.astype("<i8") for each in indices] + [each.astype("<f4") for each in trips]
    return np.array([zlib.crc32(each.tobytes()) for each in arrays], dtype=float)
