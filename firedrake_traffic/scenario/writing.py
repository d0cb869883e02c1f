"""Write a scenario, and a field that it can read back exactly."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from firedrake_traffic.scenario.keys import FilePath

if TYPE_CHECKING:
    from firedrake import Function


def nodal_csv(function: Function, column: str) -> str:
    return nodal_table({column: function})


def nodal_table(functions: Mapping[str, Function]) -> str:
    """P1 functions to the last bit, in an order that no partition changes. Empty off rank 0."""
    mesh = next(iter(functions.values())).function_space().mesh()
    columns = [each.dat.data_ro for each in (mesh.coordinates, *functions.values())]
    parts = mesh.comm.gather(np.column_stack(columns))
    if parts is None:
        return ""
    rows = [["x", "y", *functions], *sorted(np.concatenate(parts).tolist())]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def scenario_toml(content: dict[str, Any], comment: str, folder: Path, project: Path) -> str:
    """The text of a scenario that will lie in ``folder``.

    Paths are relative where both ends are inside ``project``, so that it can be moved whole.
    """
    import tomli_w

    folder, project = folder.resolve(), project.resolve()

    def relocate(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: relocate(item) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [relocate(item) for item in value]
        if isinstance(value, FilePath):
            together = all(Path(end).is_relative_to(project) for end in (value, folder))
            return os.path.relpath(value, folder) if together else str(value)
        return value

    heading = "".join(f"# {line}\n" for line in comment.splitlines())
    return f"{heading}\n{tomli_w.dumps(relocate(content))}"
