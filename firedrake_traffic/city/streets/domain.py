"""Mesh the land that a street network serves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from firedrake_traffic.city.domain import Domain
from firedrake_traffic.city.geometry import triangulation as tri
from firedrake_traffic.city.geometry.outline import simplify
from firedrake_traffic.city.layout import Layout
from firedrake_traffic.city.meshing.generation import triangulate
from firedrake_traffic.data.projection import Projection
from firedrake_traffic.data.shapes import dissolve, filled, polygons
from firedrake_traffic.streets.graphs import subdivided
from firedrake_traffic.streets.medium import StreetMedium, join_streets
from firedrake_traffic.streets.network import Network

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

#: By default, the nodes that have streets over the cell size in km keep to the first number, and
#: the cells across the city to the second. Stored plans are on these meshes, so they must stay.
_COST = 5500
_MOST_ACROSS = 150
_CELL_SIZES = (0.1, 0.12, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.7, 0.8, 1.0, 1.2, 1.5, 2.0)


def mesh_streets(
    network: Network,
    *,
    projection: Projection | None = None,
    boundary: Any = None,
    obstacles: Any = None,
    cell_size: float | None = None,
    account: dict[str, Any] | None = None,
    comm: Comm | None = None,
) -> Domain:
    """A domain whose ``streets`` are this network's. Only rank 0's arguments are read.

    ``boundary`` and ``obstacles`` are shapely geometries in km. The mesh covers the boundary and
    every street. Obstacles stay in it, and only say where nobody lives.
    """

    def build() -> Layout:
        return street_layout(network, projection, boundary, obstacles, cell_size, account)

    return Domain(build, comm)


def street_layout(
    network: Network,
    projection: Projection | None = None,
    boundary: Any = None,
    obstacles: Any = None,
    cell_size: float | None = None,
    account: dict[str, Any] | None = None,
    drawn: Network | None = None,
    connected: Network | None = None,
) -> Layout:
    """The work of ``mesh_streets``, on one rank. If it is given, ``drawn`` shapes the mesh."""
    drawn = drawn or network
    cell_size = default_cell_size(drawn) if cell_size is None else float(cell_size)
    tri.check_cell_size(cell_size, max(np.ptp(network.points, axis=0).max(), 0.01) ** 2)
    mesh = _mesh(drawn, boundary, cell_size)
    medium = join_streets(network, mesh.points, cell_size, connected)
    place = {"origin": [projection.longitude, projection.latitude]} if projection else {}
    layout = Layout(
        mesh,
        cell_size,
        projection=projection,
        obstacles=obstacles,
        streets=medium,
        account=place | (account or {}) | {"upscaling": _no_upscaling(medium)},
    )
    if boundary is not None or obstacles is not None:
        land = mesh.outline if boundary is None else dissolve(boundary)
        land = land if obstacles is None else dissolve(land - obstacles)
        vicinity = mesh.outline.buffer(cell_size / 2, quad_segs=4)
        layout.served, layout.dropped = dissolve(land & vicinity), dissolve(land - vicinity)
    return layout


def _no_upscaling(medium: StreetMedium) -> dict[str, float]:
    """For programs that read how well the cells fitted: each junction is one, with no error."""
    sizes = {"cells": len(medium.points), "links": len(medium.tail), "journeys_tested": 0}
    return sizes | {"share_in_band": 1.0, "median_error": 0.0, "bias": 0.0}


def default_cell_size(network: Network) -> float:
    """The smallest round size at which the mesh is no larger than for a city 20 km across."""
    points = subdivided(network, _CELL_SIZES[0])[0].points
    width = np.ptp(points, axis=0).max()
    for size in _CELL_SIZES:
        nodes = len(_squares(points, size * np.sqrt(np.sqrt(3) / 2)))
        if nodes / size <= _COST and width / size <= _MOST_ACROSS:
            break
    return float(f"{min(size, width / 4):.2g}")


def _squares(points: np.ndarray, side: float) -> np.ndarray:
    """One of the points from each square of a grid."""
    x, y = ((points - points.min(axis=0)) // side).T
    return points[np.unique(x * 2**24 + y, return_index=True)[1]]


def _mesh(network: Network, boundary: Any, cell_size: float) -> tri.Triangulation:
    points = _squares(subdivided(network, cell_size / 2)[0].points, cell_size / 2)
    land, loose = shapely.MultiPolygon(), points
    if boundary is not None:
        # Rivers narrower than a cell stay in the mesh, since the streets tell where they are.
        near = dissolve(boundary).simplify(cell_size / 50).buffer(cell_size / 2, quad_segs=3)
        land = near.buffer(-cell_size / 2, quad_segs=3)
        shapely.prepare(near)
        beyond = KDTree(points[~shapely.contains_xy(near, *points.T)])
        loose = points[beyond.query(points)[0] < 2 * cell_size]
    land = filled(dissolve([land, _surroundings(loose, cell_size)]))
    land = max(polygons(land), key=lambda piece: shapely.contains_xy(piece, *points.T).sum())
    rings = simplify(land, cell_size, land.representative_point())
    return triangulate(rings, cell_size)


def _surroundings(points: np.ndarray, cell_size: float) -> Any:
    """The land near these points, without the bays that are under a few cells wide."""
    if not len(points):
        return shapely.MultiPolygon()
    # A point with neighbours all round adds nothing to the outline.
    tree, turns = KDTree(points), np.exp(0.25j * np.pi * np.arange(8))
    probes = points[:, None] + 1.5 * cell_size * np.transpose([turns.real, turns.imag])
    outer = tree.query(probes)[0].max(axis=1) > 0.6 * cell_size
    discs = shapely.buffer(shapely.points(points[outer]), 2 * cell_size, quad_segs=3)
    return filled(dissolve(discs)).buffer(-1.5 * cell_size, quad_segs=3)
