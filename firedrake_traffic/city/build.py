"""Make a ``Domain`` from a Gmsh file or from GIS files."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING

from firedrake_traffic.city.domain import Domain
from firedrake_traffic.city.layout import Layout
from firedrake_traffic.city.meshing.msh import Groups, read_layout
from firedrake_traffic.data.source import SourceLike

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


def read_mesh(
    path: str | PathLike[str],
    *,
    limit: Groups | None = None,
    walls: Groups | None = None,
    exits: Groups = (),
    origin: Sequence[float] | None = None,
    unit: str = "km",
    comm: Comm | None = None,
) -> Domain:
    """Read a Gmsh mesh of triangles in format 2.2 or 4.1. Its ``unit`` is "km", "m", "ft" or "mi".

    ``limit``, ``walls`` and ``exits`` are physical groups of lines, by name or number; the first
    two are "limit" and "wall" by default. ``origin`` is the longitude and latitude of the mesh's
    (0, 0). Without it, data files must be in the mesh's own coordinates.
    """
    return Domain(lambda: read_layout(path, limit, walls, exits, origin, unit), comm)


def mesh_city(
    boundary: SourceLike,
    *,
    destinations: Sequence[Sequence[float]] = (),
    obstacles: SourceLike | Sequence[SourceLike] = (),
    bridges: SourceLike | Sequence[SourceLike] = (),
    cell_size: float | None = None,
    open_boundary: bool = False,
    comm: Comm | None = None,
) -> Domain:
    """Mesh the polygons of ``boundary`` less those of ``obstacles``, joined by ``bridges``.

    Destinations are (longitude, latitude). The first becomes (0, 0), and land with no way to it
    is dropped with a warning. ``cell_size`` is in km. By default it gives about 4,000 nodes, or
    fewer where that would make cells smaller than a block. ``Domain.limit`` is empty, so that no
    vehicle leaves, unless ``open_boundary`` is set.
    """

    def build() -> Layout:
        from firedrake_traffic.city.meshing.survey import survey_layout

        return survey_layout(boundary, destinations, obstacles, bridges, cell_size, open_boundary)

    return Domain(build, comm)
