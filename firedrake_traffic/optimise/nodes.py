"""A mesh's nodes in an order that no partition changes."""

from __future__ import annotations

from functools import cached_property

import firedrake as fd
import numpy as np
from pyadjoint import no_annotations
from scipy import sparse

from firedrake_traffic.city.geometry.triangulation import (
    Triangulation,
    anticlockwise,
    boundary_edges,
)
from firedrake_traffic.engine.parameters import as_function
from firedrake_traffic.model.inputs import Field
from firedrake_traffic.simulation import Simulation


class Nodes:
    """Turns fields into vectors that every rank holds whole, and back.

    A plan is such a vector, so it means the same on any number of ranks.
    """

    def __init__(self, simulation: Simulation) -> None:
        self.grid = grid = simulation.grid
        self.stepper = simulation.stepper
        parts = grid.comm.allgather(grid.points[: grid.owned])
        points = np.concatenate(parts)
        self._order = np.lexsort(points.T[::-1])
        first = sum(map(len, parts[: grid.comm.rank]))
        #: The numbers of this rank's nodes.
        self.owned = np.argsort(self._order)[first : first + grid.owned]
        self.points = points[self._order]
        self.area = self.gather(grid.area[: grid.owned])

    def __len__(self) -> int:
        return len(self.points)

    def gather(self, owned: np.ndarray) -> np.ndarray:
        """The whole vector, from each rank's part."""
        return np.concatenate(self.grid.comm.allgather(owned))[self._order]

    @no_annotations
    def values(self, field: Field) -> np.ndarray:
        return self.gather(as_function(self.grid, field).dat.data_ro)

    def function(self, values: np.ndarray, name: str | None = None) -> fd.Function:
        function = fd.Function(self.grid.space, name=name)
        function.dat.data_wo[:] = values[self.owned]
        return function

    def distances(self, point: tuple[float, float] | np.ndarray) -> np.ndarray:
        return np.hypot(*(self.points - point).T)

    @cached_property
    def usable(self) -> np.ndarray:
        """Whether each node has any street. On real ones, those in a park or a field have none."""
        return self.stepper.usable(self.points)

    def whole(self, rows: sparse.csr_array) -> sparse.csr_array:
        """A matrix with a column for each node, from those with one for each owned node."""
        return sparse.hstack(self.grid.comm.allgather(rows), format="csr")[:, self._order]

    def renumbered(self, cells: np.ndarray) -> np.ndarray:
        """All ranks' cells or edges in order, from their nodes' local numbers."""
        numbers = self.function(np.arange(len(self))).dat.data_ro_with_halos.astype(int)
        return np.unique(np.sort(np.concatenate(self.grid.comm.allgather(numbers[cells]))), axis=0)

    @cached_property
    def triangulation(self) -> Triangulation:
        """The whole mesh, without its tags."""
        triangles = anticlockwise(self.points, self.renumbered(self.grid.cells))
        edges = boundary_edges(triangles)
        return Triangulation(self.points, triangles, edges, np.zeros(len(edges), int))
