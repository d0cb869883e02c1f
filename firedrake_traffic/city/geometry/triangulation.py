"""A triangle mesh as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from firedrake_traffic.errors import InputError

LIMIT, WALL, EXIT = 1, 2, 3
MAX_NODES = 5_000_000


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def signed_areas(corners: np.ndarray) -> np.ndarray:
    """The areas of (n, 3, 2) corners: positive where they run anticlockwise."""
    return cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def heights(corners: np.ndarray) -> np.ndarray:
    """Each triangle's least height, which limits the time step."""
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    return 2 * signed_areas(corners) / sides.max(axis=1)


def barycentric(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The weights of each triangle's corners that give the matching point."""
    arms = corners - points[:, None]
    weights = cross(np.roll(arms, -1, axis=1), np.roll(arms, -2, axis=1))
    return weights / weights.sum(axis=1, keepdims=True)


def edge_keys(edges: np.ndarray) -> np.ndarray:
    """One integer for each edge, whichever way it runs."""
    return edges.min(axis=1).astype(np.int64) << 32 | edges.max(axis=1)


def boundary_edges(triangles: np.ndarray) -> np.ndarray:
    """The edges that belong to one triangle alone, in that triangle's direction."""
    edges = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    _, first, uses = np.unique(edge_keys(edges), return_index=True, return_counts=True)
    return edges[first[uses == 1]]


def anticlockwise(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    backwards = signed_areas(points[triangles]) < 0
    return np.where(backwards[:, None], triangles[:, ::-1], triangles)


def check_cell_size(cell_size: float, area: float) -> None:
    """Refuse a cell size that is meaningless, or that would exhaust memory."""
    if not 0 < cell_size < np.inf:
        raise InputError(f"city.cell_size must be a positive number of km, not {cell_size}.")
    smallest = cell_size_for(area, MAX_NODES)
    if cell_size < smallest:
        raise InputError(
            f"city.cell_size = {cell_size:g} km would put more than the limit of {MAX_NODES:,} "
            f"nodes on {area:,.4g} km². Use at least {1.05 * smallest:.2g}; "
            f"{cell_size_for(area, 4000):.2g} is a good start."
        )
    if cell_size > np.sqrt(area) / 1.5:
        raise InputError(
            f"city.cell_size = {cell_size:g} is too large for a city of {area:,.4g} km². "
            f"It is in km, not metres; {cell_size_for(area, 4000):.2g} is a good start."
        )


def cell_size_for(area: float, nodes: float) -> float:
    """The side of the equilateral triangles that cover ``area`` with so many nodes."""
    return float(np.sqrt(area / nodes / (np.sqrt(3) / 2)))


@dataclass(frozen=True, eq=False)
class Triangulation:
    """Points in km, anticlockwise triangles, and the boundary's edges with their tags."""

    points: np.ndarray
    triangles: np.ndarray
    edges: np.ndarray
    tags: np.ndarray

    @property
    def corners(self) -> np.ndarray:
        return self.points[self.triangles]

    @cached_property
    def nodal_areas(self) -> np.ndarray:
        """The weights of the vertex quadrature rule."""
        thirds = np.repeat(signed_areas(self.corners) / 3, 3)
        return np.bincount(self.triangles.ravel(), thirds, len(self.points))

    @property
    def area(self) -> float:
        return float(self.nodal_areas.sum())

    @cached_property
    def outline(self) -> Any:
        """The meshed land, as a shapely geometry."""
        import shapely

        land = shapely.build_area(shapely.node(shapely.multilinestrings(self.points[self.edges])))
        shapely.prepare(land)
        return land

    def find_cells(self, points: np.ndarray) -> np.ndarray:
        """The triangle that holds each point, or else the likeliest of those near it."""
        corners = self.corners
        _, near = self._centres.query(points, k=list(range(1, min(12, len(corners)) + 1)))
        depths = [barycentric(corners[cells], points).min(axis=1) for cells in near.T]
        return near[np.arange(len(points)), np.argmax(depths, axis=0)]

    def spread(self, cells: np.ndarray, points: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """Share each amount among the corners of its cell, by nearness to its point."""
        nodes = self.triangles[cells]
        weights = np.maximum(barycentric(self.points[nodes], points), 0)
        weights *= (amounts / weights.sum(axis=1))[:, None]
        return np.bincount(nodes.ravel(), weights.ravel(), len(self.points)).astype(float)

    def blur(self, amounts: np.ndarray, sweeps: int) -> np.ndarray:
        """Amounts at the nodes, spread over about √sweeps cells with their total kept."""
        starts, ends = self.triangles.ravel(), np.roll(self.triangles, 1, axis=1).ravel()
        shares = self.nodal_areas / np.bincount(starts)
        conductance = np.minimum(shares[starts], shares[ends]) / 3
        for _ in range(sweeps):
            means = amounts / self.nodal_areas
            flow = conductance * (means[starts] - means[ends])
            amounts = amounts + np.bincount(ends, flow) - np.bincount(starts, flow)
        return amounts

    def move_inside(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest places just inside the mesh, and how far away they are."""
        import shapely

        moved, distances = np.array(points, dtype=float), np.zeros(len(points))
        outside = np.flatnonzero(~shapely.contains_xy(self.outline, *moved.T))
        if len(outside):
            sides = self.points[self.edges]
            (_, nearest), distances[outside] = shapely.STRtree(
                shapely.linestrings(sides)
            ).query_nearest(shapely.points(moved[outside]), return_distance=True, all_matches=False)
            start, along = sides[nearest, 0], sides[nearest, 1] - sides[nearest, 0]
            reach = np.sum((moved[outside] - start) * along, axis=1) / np.sum(along**2, axis=1)
            inwards = along[:, ::-1] * [-1, 1]
            moved[outside] = start + np.clip(reach, 0.05, 0.95)[:, None] * along + 0.01 * inwards
        return moved, distances

    @cached_property
    def _centres(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.corners.mean(axis=1))
