"""Destinations and boundaries, as values at the nodes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.symbols import Bundle
from firedrake_traffic.model.inputs import Destination, Model
from firedrake_traffic.parallel import largest

#: ln G where there is no source.
NO_SOURCE = -1e4


class Places:
    """The fields that no control changes. ``bundle`` names the rows of ``values``."""

    def __init__(self, grid: Grid, model: Model, groups: Sequence[Sequence[Destination]]) -> None:
        self._grid, city = grid, model.city
        #: Each group's distance in km from the nearest of its destinations.
        self.distances = np.array([self._distances(group).min(axis=0) for group in groups])

        boundary, way_out = grid.boundary_normal(), grid.boundary_normal([*city.limit, *city.exits])
        wall = boundary - way_out
        length = np.hypot(*wall)
        is_wall = length > 1e-9 * np.sqrt(grid.area)
        log_source = np.array([self._log_source(group, 1) for group in groups])
        of_groups = {
            "log_source": np.full_like(log_source, NO_SOURCE) if city.exits else log_source,
            # Weights that pick out a value at the destination.
            "focus": np.exp([self._log_source(group, 0.5) for group in groups]),
            "distance": self.distances,
        }
        wall = np.divide(wall, length, out=np.zeros_like(wall), where=is_wall)
        vectors = {"boundary": boundary, "way_out": way_out, "wall": wall}
        is_exit = grid.boundary_normal(city.exits).any(axis=0)
        self.bundle = Bundle(
            grid.mesh,
            dict.fromkeys(of_groups, len(groups)),
            **dict.fromkeys(of_groups, ()),
            **dict.fromkeys(vectors, (2,)),
            is_exit=(),
        )
        self.values = grid.stack(*np.vstack([*of_groups.values(), *vectors.values(), is_exit]))

    def _distances(self, group: Sequence[Destination]) -> np.ndarray:
        return np.array([np.hypot(*(self._grid.points - each.at).T) for each in group])

    def _log_source(self, group: Sequence[Destination], narrowing: float) -> np.ndarray:
        """The logarithm of the mean of Gaussians, each of which integrates to 1 on this mesh."""
        logs = []
        for destination, distance in zip(group, self._distances(group), strict=True):
            log = -((distance / (narrowing * destination.radius)) ** 2) / 2
            log -= largest(self._grid.comm, log)
            logs.append(log - np.log(len(group) * self._grid.integral(np.exp(log))))
        return np.logaddexp.reduce(logs)
