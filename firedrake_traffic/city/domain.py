"""A meshed city, shared among the MPI ranks."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from firedrake_traffic.city.geometry.triangulation import EXIT, LIMIT, Triangulation
from firedrake_traffic.city.layout import Layout
from firedrake_traffic.data.projection import Projection
from firedrake_traffic.parallel import on_root

if TYPE_CHECKING:
    from firedrake import Function
    from firedrake.functionspaceimpl import WithGeometry
    from firedrake.mesh import MeshGeometry
    from mpi4py.MPI import Comm

    from firedrake_traffic.model.inputs import Field
    from firedrake_traffic.streets.medium import StreetMedium

T = TypeVar("T")


class Domain:
    """A city's mesh in km, with what is needed to put data on it.

    Get one from ``mesh_city``, ``read_mesh`` or ``guadalajara_domain``. Its boundary is tagged
    1 at the city limit, 2 on walls and 3 on exits. Its methods serve the package's readers, which
    work on the ``Layout`` of the whole city that rank 0 keeps.
    """

    #: The tags to give to ``City``. Each is empty if the city has no such boundary, and
    #: ``limit`` is if the city limit is closed.
    limit: tuple[int, ...]
    exits: tuple[int, ...]
    #: None if the mesh has no known place on the globe.
    projection: Projection | None
    cell_size: float
    #: The km of the destinations that the city was meshed for, each inside the mesh.
    destinations: tuple[tuple[float, float], ...]
    #: What has been meshed, placed and dropped so far, ready for JSON.
    account: dict[str, Any]
    #: The streets as the model runs them, if the city was made from a street network.
    streets: StreetMedium | None

    def __init__(self, build: Callable[[], Layout], comm: Comm | None = None) -> None:
        from mpi4py.MPI import COMM_WORLD

        self._comm = comm or COMM_WORLD
        self._layout: Any = None

        def describe() -> tuple[Any, ...]:
            self._layout = layout = build()
            tags = set(layout.mesh.tags.tolist()) - (set() if layout.is_open else {LIMIT})
            return layout.projection, layout.cell_size, layout.destinations, layout.account, tags

        self.projection, self.cell_size, places, self.account, tags = on_root(self._comm, describe)
        self.streets = on_root(self._comm, lambda: self._layout.streets)
        self.destinations = tuple(places)
        self.limit = (LIMIT,) if LIMIT in tags else ()
        self.exits = (EXIT,) if EXIT in tags else ()
        if self._comm.size > 1:  # It is collective, so it cannot wait for whichever rank asks.
            self.mesh  # noqa: B018

    @cached_property
    def mesh(self) -> MeshGeometry:
        """Made when first used, so that a bad file is refused before Firedrake has loaded."""
        return _distribute(self._layout and self._layout.mesh, self._comm)

    @cached_property
    def space(self) -> WithGeometry:
        """The P1 space of the fields."""
        from firedrake import FunctionSpace

        return FunctionSpace(self.mesh, "CG", 1)

    def on_root(self, work: Callable[[Layout], T]) -> T:
        """Do ``work`` with the whole city, and tell every rank the result."""
        result, self.account = on_root(
            self._comm, lambda: (work(self._layout), self._layout.account)
        )
        return result

    def functions(self, work: Callable[[Layout], dict[str, np.ndarray]]) -> dict[str, Function]:
        """Functions from the named nodal values that ``work`` finds for the whole city."""
        from firedrake import Function

        whole: dict[str, np.ndarray] = {}

        def names(layout: Layout) -> list[str]:
            whole.update(work(layout))
            return list(whole)

        functions = {name: Function(self.space, name=name) for name in self.on_root(names)}
        for name, function in functions.items():
            parts = [whole[name][nodes] for nodes in self._nodes_by_rank]
            function.dat.data_wo[:] = self._comm.scatter(parts or None)
        return functions

    def function(self, name: str, work: Callable[[Layout], np.ndarray]) -> Function:
        """A function from the nodal values that ``work`` finds for the whole city."""
        return self.functions(lambda layout: {name: work(layout)})[name]

    def gather(self, field: Field) -> np.ndarray:
        """A field's value at every node on rank 0, and nothing on the other ranks."""
        from firedrake import Function
        from pyadjoint import stop_annotating

        # Interpolating a number would compile a kernel for each new value.
        if isinstance(field, int | float):
            owned = np.full(len(self.mesh.coordinates.dat.data_ro), float(field))
        elif isinstance(field, Function) and field.function_space() == self.space:
            owned = field.dat.data_ro
        else:
            with stop_annotating():
                owned = Function(self.space).interpolate(field).dat.data_ro
        parts = self._comm.gather(owned) or []
        whole = np.empty(sum(map(len, parts)))
        for nodes, values in zip(self._nodes_by_rank, parts, strict=True):
            whole[nodes] = values
        return whole

    @cached_property
    def _nodes_by_rank(self) -> list[np.ndarray]:
        """On rank 0, the layout's number for each node that each rank owns."""
        parts = self._comm.gather(self.mesh.coordinates.dat.data_ro)
        if parts is None:
            return []
        # Firedrake renumbers the nodes, but keeps their coordinates to the last bit.
        places = self._layout.mesh.points @ [1, 1j]
        order = np.argsort(places)
        return [order[np.searchsorted(places[order], part @ [1, 1j])] for part in parts]


def _distribute(whole: Triangulation | None, comm: Comm) -> MeshGeometry:
    """A Firedrake mesh from the arrays that rank 0 holds."""
    from firedrake import Mesh
    from firedrake.mesh import plex_from_cell_list

    triangles = whole.triangles if whole else np.empty((0, 3), dtype=int)
    plex = plex_from_cell_list(2, triangles, whole.points if whole else np.empty((0, 2)), comm)
    plex.createLabel("Face Sets")
    if whole:
        first_vertex, _ = plex.getDepthStratum(0)
        for ends, tag in zip((whole.edges + first_vertex).tolist(), whole.tags, strict=True):
            plex.setLabelValue("Face Sets", plex.getJoin(ends)[0], tag)
    return Mesh(plex, comm=comm)
