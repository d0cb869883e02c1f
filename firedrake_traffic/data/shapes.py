"""Operations on many shapes at once, at a cost in proportion to their size."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

#: Shapes with more vertices are cut up, so that an overlap costs only what lies near it.
_MOST_VERTICES = 200
#: Intersections are rounded to this many km. Without that, GEOS may find two polygons disjoint
#: when an edge of one lies within rounding of the other's, as a mesh's does on a city's boundary.
_GRID = 1e-11
_MITRE = {"join_style": "mitre", "mitre_limit": 2.0}


def parts(shapes: Any, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """The single, valid points, lines or polygons in these shapes, and the shape of each."""
    found, owners = _flatten(np.atleast_1d(np.asarray(shapes, dtype=object)))
    if dimension == 2:
        broken = (shapely.get_dimensions(found) == 2) & ~shapely.is_valid(found)
        found[broken] = shapely.make_valid(found[broken], method="structure", keep_collapsed=False)
        found, inner = _flatten(found)
        owners = owners[inner]
    wanted = (shapely.get_dimensions(found) == dimension) & ~shapely.is_empty(found)
    return found[wanted], owners[wanted]


def polygons(shape: Any) -> np.ndarray:
    return parts(shape, 2)[0]


def dissolve(shapes: Any) -> Any:
    """The union of the polygons in these shapes."""
    pieces = polygons(shapes)
    if len(pieces) > 1:
        pieces = polygons(shapely.union_all(pieces))
    return shapely.multipolygons(pieces) if len(pieces) else shapely.MultiPolygon()


def grow(shape: Any, distance: float) -> Any:
    """The shape with its edges moved outwards, or inwards, and its corners still sharp."""
    return shapely.buffer(shape, distance, **_MITRE)


def filled(shape: Any) -> Any:
    """The shape without its holes."""
    return dissolve(shapely.polygons(shapely.get_exterior_ring(polygons(shape))))


def measure(shapes: np.ndarray) -> np.ndarray:
    """The area of each polygon, the length of each line, and 1 for each point."""
    dimensions = shapely.get_dimensions(shapes)
    sizes = [shapely.area(shapes), shapely.length(shapes), ~shapely.is_empty(shapes)]
    return np.select([dimensions == 2, dimensions == 1, dimensions == 0], sizes)


def tiles(shapes: Any, width: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """The polygons in these shapes, in simple pieces up to ``width``, and the shape of each."""
    pieces, owners = parts(shapes, 2)
    for _ in range(40):
        bounds = shapely.bounds(pieces)
        large = shapely.get_num_coordinates(pieces) > _MOST_VERTICES
        large |= (bounds[:, 2:] - bounds[:, :2] > width).any(axis=1)
        if not large.any():
            break
        west, south, east, north = bounds[large].T
        wide = east - west > north - south
        x, y = (west + east) / 2, (south + north) / 2
        halves = [
            shapely.box(west, south, np.where(wide, x, east), np.where(wide, north, y)),
            shapely.box(np.where(wide, x, west), np.where(wide, south, y), east, north),
        ]
        cut, inner = parts(shapely.intersection(pieces[large], halves, grid_size=_GRID).ravel(), 2)
        pieces = np.concatenate([pieces[~large], cut])
        owners = np.concatenate([owners[~large], np.tile(owners[large], 2)[inner]])
    return pieces, owners


def overlaps(shapes: np.ndarray, tree: shapely.STRtree) -> tuple[np.ndarray, ...]:
    """For each shape and each of the tree's that meet: their numbers, and what they share."""
    ours, theirs = tree.query(shapes, "intersects")
    left, right = shapes[ours], tree.geometries[theirs]
    shapely.prepare(right)
    shared = left.copy()
    cut = ~shapely.contains_properly(right, left)
    shared[cut] = shapely.intersection(left[cut], right[cut], grid_size=_GRID)
    return ours, theirs, shared


def area_within(pieces: np.ndarray, region: Any) -> np.ndarray:
    """How much of each polygon lies in the region."""
    ours, _, shared = overlaps(pieces, shapely.STRtree(tiles(region)[0]))
    return np.bincount(ours, shapely.area(shared), len(pieces)).astype(float)


def catchments(points: np.ndarray, least: float) -> np.ndarray:
    """The land that each centroid stands for: a square of their grid, or what is nearest to it.

    A few points, or points closer together than ``least``, stay as they are.
    """
    from scipy.spatial import KDTree

    places, place_of = np.unique(points.round(9), axis=0, return_inverse=True)
    if len(places) < 4:
        return shapely.points(points)
    gaps = KDTree(places).query(places, k=[2, 4])[0]
    usual = np.median(gaps, axis=0)
    if usual[1] < least:
        return shapely.points(points)
    is_grid = np.mean(np.abs(gaps[:, 0] / usual[0] - 1) < 0.02) > 0.7
    reach = usual[1] / 2 if is_grid else 0.75 * gaps[:, 1:]
    squares = shapely.box(*(places - reach).T, *(places + reach).T)
    frame = shapely.box(*shapely.total_bounds(squares))
    cells = shapely.voronoi_polygons(shapely.multipoints(places), extend_to=frame, ordered=True)
    return shapely.intersection(shapely.make_valid(shapely.get_parts(cells)), squares)[place_of]


def _flatten(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    found, owners = shapely.get_parts(shapes, return_index=True)
    while (shapely.get_type_id(found) >= shapely.GeometryType.MULTIPOINT).any():
        found, inner = shapely.get_parts(found, return_index=True)
        owners = owners[inner]
    return found, owners


def line_ends(shapes: np.ndarray) -> np.ndarray:
    """The first vertex of each shape and the last, with NaN where there is no shape."""
    vertices, counts = shapely.get_coordinates(shapes), shapely.get_num_coordinates(shapes)
    ends = np.where(counts > 0, [np.cumsum(counts) - counts, np.cumsum(counts) - 1], -1)
    return np.vstack([vertices, [np.nan, np.nan]])[ends]
