"""Simplify land to a cell size, so that survey detail never sets the time step.

A thin obstacle does no harm to a mesh, so a river stays a barrier however narrow it is. Thin land
does: it is widened where drivers need it as a passage, and trimmed elsewhere.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from firedrake_traffic.city.geometry.passages import passages
from firedrake_traffic.data.shapes import dissolve, grow, overlaps, parts, polygons, tiles
from firedrake_traffic.errors import InputError

# All in cells: the narrowest land and the narrowest obstacle before the rings are redrawn,
_LAND, _OBSTACLE = 0.5, 0.16
# the same afterwards,
_NECK, _GAP = 0.32, 0.04
# and the width of a bridge.
_BRIDGE = 0.9

_GENTLE_ATTEMPTS, _ATTEMPTS = 5, 30
#: Candidates for vertices lie this many to a cell, and an edge may skip this many of them.
_PER_CELL, _REACH = 8, 24
_SHORTEST, _LONGEST = 0.6, 1.3


def simplify(land: Any, cell_size: float, destination: Any, bridges: Any = ()) -> list[np.ndarray]:
    """The rings, the outer first, of the land that can be meshed round the destination."""
    decks = _disc(np.asarray(bridges, dtype=object), _BRIDGE / 2 * cell_size)
    surveyed = shapely.simplify(land, cell_size / 100)
    land = dissolve([_widen_thin_obstacles(land, cell_size), *decks])
    for attempt in range(_ATTEMPTS):
        land = _fill_small_holes(land, cell_size)
        pieces = polygons(_without_thin_land(land, surveyed, cell_size))
        if not len(pieces):
            break
        land = _fill_small_holes(pieces[shapely.distance(pieces, destination).argmin()], cell_size)
        borders = shapely.get_rings(shapely.orient_polygons(polygons(land)[0]))
        rings = [resample(border, cell_size) for border in borders]
        necks, gaps = _pinches(rings, cell_size)
        if not len(necks) + len(gaps):
            return rings
        if attempt < _GENTLE_ATTEMPTS:
            land = land - dissolve(_disc(gaps, 0.22 * cell_size))
            land = dissolve([land, *decks, *_disc(necks, 0.4 * cell_size)])
        else:
            radius = (0.45 + 0.1 * (attempt - _GENTLE_ATTEMPTS)) * cell_size
            land = dissolve([land, *_disc(np.concatenate([necks, gaps]), radius)])
    raise InputError(
        f"The land round the destination is too small or narrow for cells of {cell_size:g} km. "
        "Use a smaller city.cell_size, or join it to the rest with city.bridges."
    )


def _disc(shapes: np.ndarray, radius: float) -> np.ndarray:
    return shapely.buffer(shapes, radius, quad_segs=3)


def _is_long(shapes: np.ndarray, cell_size: float) -> np.ndarray:
    return 2 * shapely.minimum_bounding_radius(shapes) >= cell_size


def _fill_small_holes(land: Any, cell_size: float) -> Any:
    kept = []
    for piece in polygons(land):
        rings = shapely.get_rings(piece)
        kept.append(shapely.Polygon(rings[0], rings[1:][_is_long(rings[1:], cell_size)]))
    return dissolve(kept)


def _widen_thin_obstacles(land: Any, cell_size: float) -> Any:
    """Close the notches in the land. Open the cracks that are long, or that link two obstacles."""
    land = _fill_small_holes(land, cell_size)
    half = _OBSTACLE / 2 * cell_size
    closed = dissolve(grow(grow(land, half), -half))
    # Shrinking sheds the hairlines that buffering leaves along every edge.
    hair = min(0.001, half / 20)
    cracks = polygons(grow(polygons(closed - land), -hair))
    open_space = shapely.STRtree(tiles(closed.envelope.buffer(cell_size) - closed)[0])
    crack_of, _, contacts = overlaps(_disc(cracks, 5 * hair), open_space)
    mouths = np.bincount(crack_of[parts(contacts, 2)[1]], minlength=len(cracks))
    barriers = _is_long(cracks, cell_size) | (mouths > 1)
    return closed - dissolve(_disc(cracks[barriers], half))


def _without_thin_land(land: Any, surveyed: Any, cell_size: float) -> Any:
    """Passages may use the ``surveyed`` land too, which widened obstacles have since covered."""
    half = _LAND / 2 * cell_size
    land = dissolve(shapely.simplify(land, cell_size / 100))
    pieces = polygons(dissolve(grow(grow(land, -half), half)) & land)
    pieces = pieces[shapely.area(pieces) > half**2]
    if not len(pieces):
        return dissolve(pieces)
    ways = passages(dissolve([land, surveyed]), pieces, cell_size)
    return dissolve([*pieces, *_disc(ways, 0.4 * cell_size)])


def _pinches(rings: list[np.ndarray], cell_size: float) -> tuple[np.ndarray, np.ndarray]:
    """Where the land is too narrow, and where the obstacles are. Land lies left of each ring."""
    starts = np.concatenate(rings)
    firsts = np.cumsum([0, *map(len, rings)])
    following = np.arange(1, len(starts) + 1)
    following[firsts[1:] - 1] = firsts[:-1]
    corners = shapely.points(starts)
    sides = shapely.linestrings(np.stack([starts, starts[following]], axis=1))
    tree = shapely.STRtree(sides)

    a, b = tree.query(sides, "crosses")
    crossings = shapely.centroid(shapely.intersection(sides[a], sides[b]))
    corner, side = tree.query(corners, "dwithin", _NECK * cell_size)
    apart = (corner != side) & (corner != following[side])
    spans = shapely.shortest_line(corners[corner[apart]], sides[side[apart]])
    middles = shapely.line_interpolate_point(spans, 0.5, normalized=True)
    land = shapely.Polygon(rings[0], rings[1:])
    shapely.prepare(land)
    # A span along a short edge lies on the boundary, and counts as a neck.
    dry = shapely.dwithin(land, middles, 1e-9 * cell_size)
    gaps = np.concatenate([crossings, middles[~dry & (shapely.length(spans) < _GAP * cell_size)]])
    necks = middles[dry]
    if not len(necks) + len(gaps) and not land.is_valid:
        # A chord has passed right over a small hole.
        shell = shapely.Polygon(rings[0])
        holes = np.array([shapely.Polygon(ring) for ring in rings[1:]], dtype=object)
        nested = shapely.STRtree(holes).query(holes, "contains_properly")[1]
        necks = shapely.centroid(np.concatenate([holes[~shell.contains(holes)], holes[nested]]))
    return necks, gaps


def resample(ring: Any, cell_size: float) -> np.ndarray:
    """The vertices of the best redrawing, found as a shortest path through the candidates."""
    candidates = _candidates(ring, cell_size)
    costs = _edge_costs((candidates - candidates.mean(axis=0)) / cell_size)
    best, previous = np.zeros(len(candidates)), np.zeros(len(candidates), dtype=int)
    for end in range(1, len(candidates)):
        span = min(end, costs.shape[1])
        totals = best[end - span : end][::-1] + costs[end, :span]
        previous[end], best[end] = end - 1 - totals.argmin(), totals.min()
    chosen = [previous[-1]]
    while chosen[-1]:
        chosen.append(previous[chosen[-1]])
    return candidates[chosen[::-1]]


def _candidates(ring: Any, cell_size: float) -> np.ndarray:
    """Evenly spaced points that take in the corners, from the sharpest round to it again."""
    points = shapely.get_coordinates(ring)
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
    arcs = np.concatenate([[0], np.cumsum(lengths)])

    def at(places: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(places % arcs[-1], arcs, axis) for axis in points.T])

    count = max(12, round(_PER_CELL * arcs[-1] / cell_size))
    step = arcs[-1] / count
    corners = arcs[:-1]
    bends = np.linalg.norm(
        at(corners - 2 * step) + at(corners + 2 * step) - 2 * points[:-1], axis=1
    )
    start = corners[bends.argmax()]
    places = start + step * np.arange(count)
    for corner in corners[np.argsort(bends)][np.sort(bends) > 0.02 * step]:
        places[round((corner - start) / step) % count] = corner
    return at(np.append(places, places[0]))


def _edge_costs(points: np.ndarray) -> np.ndarray:
    """The cost of an edge to each point from each of those before it, nearest first."""
    ends = np.arange(len(points))[:, None]
    # A ring needs three edges at least.
    skips = np.arange(1, min(_REACH, (len(points) - 2) // 2) + 1)
    starts = np.maximum(ends - skips, 0)

    def between(values: np.ndarray) -> np.ndarray:
        sums = np.cumsum(values)
        return sums[ends] - sums[starts]

    x, y = points.T
    dx, dy = x[ends] - x[starts], y[ends] - y[starts]
    length = np.maximum(np.hypot(dx, dy), 1e-9)
    a, b = -dy / length, dx / length
    c = -(a * x[starts] + b * y[starts])
    # The summed squares of the skipped points' distances from the line ax + by + c = 0.
    straying = a**2 * between(x**2) + b**2 * between(y**2) + 2 * a * b * between(x * y)
    straying += 2 * c * (a * between(x) + b * between(y)) + c**2 * (ends - starts)
    shortcut = between(np.hypot(np.diff(x, prepend=x[0]), np.diff(y, prepend=y[0]))) - length
    misfit = np.maximum(_SHORTEST - length, 0) + np.maximum(length - _LONGEST, 0)
    return straying + 0.3 * shortcut**2 + 100 * misfit**2 + 0.01 * (length - 1) ** 2
