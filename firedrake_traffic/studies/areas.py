"""Parts of a city as weights at the nodes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import shapely
from scipy import sparse

from firedrake_traffic.city.geometry.overlay import overlay
from firedrake_traffic.data.shapes import tiles
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.results.places import Landmark, landmark
from firedrake_traffic.studies.options import Area


def share_inside(nodes: Nodes, area: Area) -> np.ndarray:
    """The share of the land round each node that lies in an area."""
    if not isinstance(area, shapely.Geometry):
        return np.clip(nodes.values(area), 0, 1)
    if area.is_empty:
        return np.zeros(len(nodes))
    covered = overlay(nodes.triangulation, *tiles([area])).integrals(np.ones(1))
    return np.minimum(covered / nodes.area, 1)


def polygon_of(nodes: Nodes, area: Area) -> Any:
    """An area's outline. A field that did not come from a file has the cells mostly in it."""
    if isinstance(shape := getattr(area, "polygon", area), shapely.Geometry):
        return shape
    mesh = nodes.triangulation
    is_inside = share_inside(nodes, area)[mesh.triangles].mean(axis=1) > 0.5
    return shapely.union_all(shapely.polygons(mesh.corners[is_inside]))


def valued(nodes: Nodes, shapes: Mapping[str, Any], values: Iterable[float]) -> list[Landmark]:
    """Polygons with a value each, cut to the mesh, for a map's ``areas``."""
    land = nodes.triangulation.outline
    least = np.ptp(nodes.points, axis=0).max() / 5000
    return [
        each
        for (name, shape), value in zip(shapes.items(), values, strict=True)
        for each in landmark("district", name, (shape & land).simplify(least), float(value))
    ]


def shares_inside(nodes: Nodes, areas: Mapping[str, Area]) -> sparse.csr_array:
    """A row for each area."""
    rows = [sparse.csr_array(share_inside(nodes, area)[None]) for area in areas.values()]
    return sparse.vstack(rows, format="csr")
