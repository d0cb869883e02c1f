"""Use Gmsh quietly, and leave a user's own Gmsh session as it was."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

LINE, TRIANGLE = 1, 2


@contextmanager
def gmsh_model(options: dict[str, float] | None = None) -> Iterator[Any]:
    """The ``gmsh`` module, with an empty model and these options."""
    import gmsh

    shared = gmsh.isInitialized()
    if not shared:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    options = {"General.Terminal": 0, "General.AbortOnError": 2} | (options or {})
    before = {name: gmsh.option.getNumber(name) for name in options}
    current = gmsh.model.getCurrent()
    try:
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.add("firedrake_traffic")
        yield gmsh
    finally:
        if shared:
            gmsh.model.remove()
            gmsh.model.setCurrent(current)
            for name, value in before.items():
                gmsh.option.setNumber(name, value)
        else:
            gmsh.finalize()


def triangles_of(gmsh: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sorted Gmsh numbers of the triangles' nodes, their (x, y, z), and the triangles."""
    used, triangles = np.unique(gmsh.model.mesh.getElementsByType(TRIANGLE)[1], return_inverse=True)
    numbers, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(numbers)
    points = coordinates.reshape(-1, 3)[order[np.searchsorted(numbers[order], used)]]
    return used, points, triangles.reshape(-1, 3)


def edges_of(gmsh: Any, curves: list[int], numbers: np.ndarray) -> np.ndarray:
    """The edges of these curves, as pairs of places in ``numbers``."""
    ends = [gmsh.model.mesh.getElementsByType(LINE, curve)[1] for curve in curves]
    edges = np.concatenate([numbers[:0], *ends]).astype(numbers.dtype).reshape(-1, 2)
    places = np.minimum(np.searchsorted(numbers, edges), len(numbers) - 1)
    return places[(numbers[places] == edges).all(axis=1)]
