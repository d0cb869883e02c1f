"""The porous models' arrays in a checkpoint, with a row for each node.

Nodes are matched by position, so neither the partition nor the numbering of the mesh matters, and
no rank ever holds the whole state.
"""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.errors import InputError, TrafficWarning
from firedrake_traffic.solver.stepper import Piece

NODES_PER_READ = 200_000
SAME_SCENARIO = "Use the scenario that it was saved from."


def pieces(grid: Grid, fields: Mapping[str, np.ndarray]) -> dict[str, Piece]:
    """Fields that have a column for each owned node, with the nodes' positions."""
    first = sum(grid.comm.allgather(grid.owned)[: grid.comm.rank])
    nodes, mine = grid.space.dim(), slice(first, first + grid.owned)
    fields = {"position": grid.points[: grid.owned].T, **fields}
    return {path: Piece((nodes, len(rows)), mine, rows.T) for path, rows in fields.items()}


def fits(file: Mapping[str, Any], targets: Mapping[str, np.ndarray]) -> bool:
    """Whether the file has all these fields, with as many components."""
    return all(path in file and file[path].shape[1] == len(rows) for path, rows in targets.items())


def check_fields(file: Mapping[str, Any], names: Collection[str]) -> None:
    """The file's state has just these fields."""
    for name in sorted(set(names).symmetric_difference(file["state"])):
        fault = (
            f"has no field {name}" if name in names else f"has a field {name}, unlike this model"
        )
        cause = "kind of parking differs" if name == "occupied" else "parts differ"
        raise InputError(f"it {fault}, so its {cause}. {SAME_SCENARIO}")


def saved_totals(file: Mapping[str, Any], targets: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The totals that the file has. Those that were declared after it was written start at 0."""
    if new := [path.removeprefix("totals/") for path in targets if path not in file]:
        warnings.warn(
            f"The checkpoint has no {' or '.join(new)}, which will count from the restart alone.",
            TrafficWarning,
            stacklevel=2,
        )
    return {path: rows for path, rows in targets.items() if path in file}


def fill(grid: Grid, file: Mapping[str, Any], targets: Mapping[str, np.ndarray]) -> None:
    """Read fields into arrays that have a column for each local node."""
    keys = grid.points @ [1, 1j]
    order, found = np.argsort(keys), 0
    for start in range(0, len(file["position"]), NODES_PER_READ):
        block = slice(start, start + NODES_PER_READ)
        saved_keys = file["position"][block] @ np.array([1, 1j])
        nodes = order[np.searchsorted(keys[order], saved_keys).clip(max=len(keys) - 1)]
        mine = keys[nodes] == saved_keys
        found += mine.sum()
        for path, rows in targets.items():
            rows[:, nodes[mine]] = file[path][block][mine].T
    if found != grid.size or len(file["position"]) != grid.space.dim():
        raise InputError(f"it is on another mesh. {SAME_SCENARIO}")
