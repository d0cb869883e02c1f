"""Fill an outline with triangles, none of them much thinner than the rest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from firedrake_traffic.city.geometry import triangulation as tri
from firedrake_traffic.city.meshing.gmsh_api import edges_of, gmsh_model, triangles_of

#: The size of the cells at a destination, as a share of the cell size. It shortens the time step.
REFINEMENT = 0.7

_OPTIONS: dict[str, float] = {
    "Mesh.Algorithm": 6,
    "Mesh.ElementOrder": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.Smoothing": 2,
}


def triangulate(
    rings: Sequence[np.ndarray], cell_size: float, refine_at: Sequence[Any] = ()
) -> tri.Triangulation:
    """Mesh the first ring, tagged as the limit, less the others, tagged as walls."""
    with gmsh_model(_OPTIONS | {"Mesh.MeshSizeMax": cell_size}) as gmsh:
        geo = gmsh.model.geo
        curves = [_add_ring(geo, ring, cell_size) for ring in rings]
        geo.addPlaneSurface([geo.addCurveLoop(lines) for lines in curves])
        centres = [geo.addPoint(x, y, 0) for x, y in refine_at]
        geo.synchronize()
        if centres:
            _refine(gmsh.model.mesh.field, centres, cell_size)
        gmsh.model.mesh.generate(2)
        numbers, points, triangles = triangles_of(gmsh)
        outer = edges_of(gmsh, curves[0], numbers)
    points = np.ascontiguousarray(points[:, :2])
    triangles = tri.anticlockwise(points, triangles)
    edges = tri.boundary_edges(triangles)
    tags = np.where(np.isin(tri.edge_keys(edges), tri.edge_keys(outer)), tri.LIMIT, tri.WALL)
    return tri.Triangulation(_improve(points, triangles, edges, cell_size), triangles, edges, tags)


def _improve(
    points: np.ndarray, triangles: np.ndarray, edges: np.ndarray, cell_size: float
) -> np.ndarray:
    """Fatten thin triangles. The boundary gives way only where moving inner nodes is not enough."""
    freedom = np.full(len(points), 0.3 * cell_size)
    freedom[edges] = 0
    points = _fatten(points, triangles, 0.55 * cell_size, freedom)
    freedom[edges] = 0.08 * cell_size
    while (moved := _fatten(points, triangles, 0.36 * cell_size, freedom)) is not points:
        import shapely

        sides = shapely.linestrings(moved[edges])
        crossed = edges[shapely.STRtree(sides).query(sides, "crosses")[0]]
        if not freedom[crossed].any():
            break
        freedom[crossed] = 0
    return moved


def _add_ring(geo: Any, ring: np.ndarray, cell_size: float) -> list[int]:
    corners = [geo.addPoint(x, y, 0) for x, y in ring]
    lines = [geo.addLine(a, b) for a, b in zip(corners, corners[1:] + corners[:1], strict=True)]
    lengths = np.linalg.norm(np.roll(ring, -1, axis=0) - ring, axis=1)
    for line, length in zip(lines, lengths, strict=True):
        geo.mesh.setTransfiniteCurve(line, max(1, round(length / cell_size)) + 1)
    return lines


def _refine(fields: Any, centres: list[int], cell_size: float) -> None:
    distance, size = fields.add("Distance"), fields.add("Threshold")
    fields.setNumbers(distance, "PointsList", centres)
    fields.setNumber(size, "InField", distance)
    for name, cells in {"SizeMin": REFINEMENT, "SizeMax": 1, "DistMin": 3, "DistMax": 8}.items():
        fields.setNumber(size, name, cells * cell_size)
    fields.setAsBackgroundMesh(size)


def _fatten(
    points: np.ndarray, triangles: np.ndarray, height: float, freedom: np.ndarray
) -> np.ndarray:
    """Move the corners of thin triangles, each by at most its freedom, towards this height."""
    from scipy.optimize import Bounds, minimize

    before = tri.heights(points[triangles])
    free = np.unique(triangles[before < height])
    free = free[freedom[free] > 0]
    if not len(free):
        return points
    touched = np.isin(triangles, free).any(axis=1)
    nodes, patch = np.unique(triangles[touched], return_inverse=True)
    patch, moving = patch.reshape(-1, 3), np.searchsorted(nodes, free)

    def shortfall(shifts: np.ndarray) -> tuple[float, np.ndarray]:
        places = points[nodes] / height
        places[moving] += shifts.reshape(-1, 2)
        value, by_corner = _shortfall(places[patch])
        gradient = np.zeros_like(places)
        np.add.at(gradient, patch, by_corner)
        return value, gradient[moving].ravel()

    reach = np.repeat(freedom[free] / height, 2)
    best = minimize(
        shortfall,
        np.zeros_like(reach),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(-reach, reach),
        options={"maxiter": 60},
    )
    moved = points.copy()
    moved[free] += height * best.x.reshape(-1, 2)
    after = tri.heights(moved[triangles[touched]])
    return moved if after.min() >= min(before[touched].min(), 0.6 * height) else points


def _shortfall(corners: np.ndarray) -> tuple[float, np.ndarray]:
    """The sum of the cubes by which triangles' three heights fall short of 1, and its gradient."""
    opposite = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
    lengths = np.maximum(np.linalg.norm(opposite, axis=2), 1e-12)
    heights = 2 * tri.signed_areas(corners)[:, None] / lengths
    gaps = np.maximum(1 - heights, 0)
    slopes = -3 * gaps**2 / lengths
    by_area = slopes.sum(axis=1)[:, None, None] * opposite[..., ::-1] * [-1, 1]
    by_side = -(slopes * heights / lengths)[..., None] * opposite
    gradient = by_area + np.roll(by_side, 2, axis=1) - np.roll(by_side, 1, axis=1)
    return float(np.sum(gaps**3)), gradient
