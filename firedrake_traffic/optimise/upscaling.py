"""Real streets in cells of another size, on the same mesh."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from firedrake_traffic.city.streets.cache import cached_medium
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.parallel import on_root
from firedrake_traffic.streets.medium import StreetMedium


class Upscaling:
    """Upscales a model's streets anew, to those of a mesh's nodes that are ``cell_size`` apart.

    The other nodes' land goes to the nearest cell, so no field has to be moved.
    """

    def __init__(self, model: Model, points: np.ndarray, cell_size: float) -> None:
        streets = model.city.streets
        assert streets is not None
        self._medium = on_root(
            model.city.mesh.comm,
            lambda: cached_medium(streets.network, _thinned(points, cell_size), cell_size)[0],
        )
        self._made: dict[StreetMedium, StreetMedium] = {}

    def __call__(self, model: Model) -> Model:
        old = model.city.streets
        assert old is not None
        new = replace(
            self._medium, speed_factors=old.speed_factors, capacity_factor=old.capacity_factor
        )
        # Simulations of the very same streets share their districts.
        new = self._made.setdefault(old, new)
        return replace(model, city=replace(model.city, streets=new))


def _thinned(points: np.ndarray, spacing: float) -> np.ndarray:
    """The points that are nearest to those of a lattice of equilateral triangles."""
    steps = spacing * np.array([1, np.sqrt(3) / 2])
    column, row = np.indices((np.ptp(points, axis=0) // steps).astype(int) + 2).reshape(2, -1)
    lattice = points.min(axis=0) + steps * np.c_[column - row % 2 / 2, row]
    gap, nearest = KDTree(points).query(lattice)
    return points[np.unique(nearest[gap < spacing / 2])]
