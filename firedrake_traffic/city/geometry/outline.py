"""Simplify land to a cell size, so that survey detail never sets the time step.

A thin obstacle does no harm to a mesh, so a river stays a barrier however narrow it is. Thin land
does: it is widened where drivers need it as a passage, and trimmed elsewhere.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from firedrake_traffic.city.geometry.passages import passages
from firedrake_traffic.city.geometry.resample import resample
from firedrake_traffic.data.shapes import dissolve, grow, overlaps, parts, polygons, tiles
from firedrake_traffic.errors import InputError

# All in cells: the narrowest land and the narrowest obstacle before the rings are redrawn,
_LAND, _OBSTACLE = 0.5, 0.16
# the same afterwards,
_NECK, _GAP = 0.32, 0.04
# and the width of a bridge.
_BRIDGE = 0.9

_GENTLE_ATTEMPTS, _ATTEMPTS = 5, 30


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
