"""Lay shapes over a mesh, and share what they carry among its nodes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from firedrake_traffic.city.geometry.triangulation import Triangulation
from firedrake_traffic.data.shapes import measure, overlaps, tiles

#: Triangles become shapely objects this many at a time, which bounds the memory.
_BATCH = 50_000


@dataclass(frozen=True, eq=False)
class Fragments:
    """The fragments in which shapes meet cells: whose they are, where, and how large."""

    mesh: Triangulation
    owners: np.ndarray
    cells: np.ndarray
    centres: np.ndarray
    sizes: np.ndarray

    def covered(self, count: int) -> np.ndarray:
        """How much of each of ``count`` shapes is on the mesh."""
        return np.bincount(self.owners, self.sizes, count).astype(float)

    def integrals(self, values: np.ndarray) -> np.ndarray:
        """The integral of each node's hat function against a value for each shape."""
        return self.mesh.spread(self.cells, self.centres, values[self.owners] * self.sizes)


def overlay(mesh: Triangulation, pieces: np.ndarray, owners: np.ndarray) -> Fragments:
    """The fragments of polygons or lines in the cells."""
    tree = shapely.STRtree(pieces)
    found = []
    for start in range(0, len(mesh.triangles), _BATCH):
        triangles = shapely.polygons(mesh.points[mesh.triangles[start : start + _BATCH]])
        cells, *rest = _fragments(triangles, tree)
        found.append((start + cells, *rest))
    cells, hits, centres, sizes = map(np.concatenate, zip(*found, strict=True))
    return Fragments(mesh, owners[hits], cells, centres, sizes)


def overlay_rim(
    mesh: Triangulation, pieces: np.ndarray, owners: np.ndarray, rim: object
) -> Fragments:
    """The fragments on ``rim``, which is land just off the mesh, each moved to the nearest cell."""
    width = np.linalg.norm(np.diff(mesh.points[mesh.edges], axis=1), axis=2).mean()
    _, hits, centres, sizes = _fragments(tiles(rim, width)[0], shapely.STRtree(pieces))
    centres, _ = mesh.move_inside(centres)
    return Fragments(mesh, owners[hits], mesh.find_cells(centres), centres, sizes)


def _fragments(cells: np.ndarray, tree: shapely.STRtree) -> tuple[np.ndarray, ...]:
    ours, theirs, shared = overlaps(cells, tree)
    sizes = measure(shared)
    real = (sizes > 0) & (
        shapely.get_dimensions(shared) == shapely.get_dimensions(tree.geometries[theirs])
    )
    centres = shapely.get_coordinates(shapely.centroid(shared[real]))
    return ours[real], theirs[real], centres, sizes[real]
