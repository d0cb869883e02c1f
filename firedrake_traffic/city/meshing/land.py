"""Work out the land that drivers can use from a boundary, obstacles and bridges."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.reading import is_extract, read_features
from firedrake_traffic.data.projection import Projection
from firedrake_traffic.data.shapes import dissolve, grow, parts, polygons, tiles
from firedrake_traffic.data.source import Source, SourceLike
from firedrake_traffic.errors import InputError, listing, warn

#: Detail below this many km is noise, and a gap below this is a flaw in the data or a ditch.
_NOISE, SLIVER = 0.001, 0.015
#: A gap that runs this many km between two pieces is a seam, and not a strait.
_SEAM = 0.3
#: A bridge drawn this many km short still reaches the bank.
_LANDING = 0.1
#: The widest boundary in km. Of a wider one, the land this near to its main part is kept.
MAX_WIDTH_KM, _MAINLAND = 1000, 150


def read_boundary(source: SourceLike, near: Sequence[float] | None = None) -> Features:
    """The boundary in degrees, without any islands too far off for one map to show."""
    features = read_features(source, "boundary").in_degrees()
    if _width(features.shapes) < MAX_WIDTH_KM:
        return features
    pieces, owners = parts(features.shapes, 2)
    if len(pieces):
        centres = shapely.get_coordinates(shapely.centroid(pieces))
        # Tokyo's islands have more coast than its mainland, but less area.
        reach = shapely.STRtree(pieces).query(pieces, "dwithin", 0.05)
        main = centres[np.bincount(reach[0], shapely.area(pieces)[reach[1]]).argmax()]
        if near is not None and shapely.dwithin(pieces, shapely.Point(near), 0.01).any():
            main = np.array(near)
        home = np.hypot(*Projection(*main).to_km(centres).T) < _MAINLAND
        if home.any() and _width(pieces[home]) < MAX_WIDTH_KM:
            warn(
                f"{features}: {np.sum(~home):,} pieces of land, such as far islands, lie over "
                f"{_MAINLAND} km from [{main[0]:.3f}, {main[1]:.3f}] and are dropped."
            )
            return replace(features.take(owners[home]), shapes=pieces[home])
    raise InputError(
        f"{features} is over {MAX_WIDTH_KM:,} km across. Keep only the city in it, and check "
        "its coordinate system (crs)."
    )


def middle_of(features: Features) -> Projection:
    """A projection centred among features that are in degrees, even across the date line."""
    first, spread = _spread(features.shapes)
    near = spread[np.hypot(*spread.T) < MAX_WIDTH_KM]
    return Projection(*first.to_lonlat(near.mean(axis=0)).tolist())


def _spread(shapes: np.ndarray) -> tuple[Projection, np.ndarray]:
    """A map round a middling vertex, and some of the vertices on it."""
    points = shapely.get_coordinates(shapes)
    points = points[:: 1 + len(points) // 10_000]
    first = Projection(*points[np.argsort(points[:, 0])[len(points) // 2]].tolist())
    return first, first.to_km(points)


def _width(shapes: np.ndarray) -> float:
    corners = shapely.envelope(shapely.get_parts(shapes))
    return float(np.ptp(_spread(corners)[1], axis=0).max())


def areas_of(features: Features) -> Any:
    """The land that the features cover. Lines count if there are no polygons, and they close."""
    found, owners = parts(features.shapes, 2)
    if not len(found):
        lines, owners = parts(features.shapes, 1)
        found = polygons(shapely.build_area(shapely.union_all(lines)))
    if not len(found):
        raise InputError(f"{features} has no polygons, and no lines that close round an area.")
    unused = np.setdiff1d(np.arange(len(features.shapes)), owners)
    if len(unused):
        labels = features.table.labels()
        warn(f"{features}: left out, having no area: {listing([labels[row] for row in unused])}.")
    return dissolve(found)


def without_slivers(land: Any) -> Any:
    """The land with its thin gaps closed, except where two shores merely come close."""
    land = dissolve(shapely.simplify(polygons(land), _NOISE, preserve_topology=False))
    closed = dissolve(grow(grow(land, SLIVER / 2), -SLIVER / 2))
    if len(land.geoms) == 1:
        return closed
    plugs = polygons(grow(polygons(closed - land), -_NOISE))
    plugs = plugs[shapely.minimum_bounding_radius(plugs) < _SEAM / 2]
    cut, owners = tiles(polygons(land))
    plug, tile = shapely.STRtree(cut).query(plugs, "dwithin", 1.5 * _NOISE)
    shores = np.bincount(np.unique([plug, owners[tile]], axis=1)[0], minlength=len(plugs))
    straits = dissolve(shapely.buffer(plugs[shores > 1], SLIVER))
    return dissolve(closed - dissolve(straits - land))


def read_obstacles(sources: Sequence[Source], projection: Projection, city: Any) -> Any:
    found = []
    for source in sources:
        features = read_features(source, "obstacles", needed=False)
        if features.has_shapes and is_extract(source):
            found.append(dissolve(features.in_km(projection).shapes))
        elif features.has_shapes:
            found.append(areas_of(features.onto(projection, city.envelope)))
        elif not is_extract(source):
            warn(f"{source} has no shapes, so it gives no obstacles.")
    return dissolve(dissolve(found) & city.envelope.buffer(1))


def read_bridges(sources: Sequence[Source], projection: Projection, land: Any) -> np.ndarray:
    """Lines and polygons that reach the land at both ends."""
    shapely.prepare(land)
    bridges: list[Any] = []
    for source in sources:
        from_osm = is_extract(source)
        features = read_features(source, "bridges", needed=not from_osm)
        if not features.has_shapes:
            continue
        placed = (
            features.in_km(projection) if from_osm else features.onto(projection, land.envelope)
        )
        shapes = placed.shapes
        decks = polygons(shapes)
        lines = parts(shapely.line_merge(shapely.multilinestrings(parts(shapes, 1)[0])), 1)[0]
        if not len(lines) + len(decks):
            raise InputError(
                f"{source} has no lines. Draw each bridge as a line from bank to bank."
            )
        if from_osm:
            lines = lines[~shapely.covers(land, lines)]
        ramps = shapely.shortest_line(land, [shapely.get_point(lines, end) for end in (0, -1)])
        # A junction on a bridge or in a park parts it into lines that land only together.
        whole = joined_lines(lines)
        landings = (shapely.length(ramps) < _LANDING).sum(axis=0)
        lands = np.bincount(whole, landings)[whole] >= 2
        # A line that overshoots the city still joins what it crosses.
        lands |= shapely.get_num_geometries(shapely.intersection(lines, land.boundary)) > 1
        if not from_osm and not lands.all():
            places = projection.to_lonlat(shapely.get_coordinates(shapely.centroid(lines[~lands])))
            warn(
                f"{source}: left out, since they do not reach land at both ends, are the bridges "
                f"at {listing([f'[{x:.4f}, {y:.4f}]' for x, y in places])}."
            )
        ramps = ramps[:, lands].ravel()
        lengths = shapely.length(ramps)
        bridges += [*decks, *lines[lands], *ramps[(lengths > 0) & (lengths < _LANDING)]]
    return np.array(bridges, dtype=object)


def joined_lines(lines: np.ndarray, gap: float = 0.0) -> np.ndarray:
    """A number for each line, which those that meet have in common."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    pairs = shapely.STRtree(lines).query(lines, "dwithin", gap)
    meetings = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (len(lines),) * 2)
    return connected_components(meetings, directed=False)[1]


def split_by_reach(land: Any, bridges: np.ndarray, destination: Any) -> tuple[Any, Any, np.ndarray]:
    """The land with a way to the destination, the land without, and the bridges on the way."""
    regions = polygons(dissolve([land, *shapely.buffer(bridges, SLIVER)]))
    home = regions[shapely.distance(regions, destination).argmin()]
    shapely.prepare(home)
    pieces = polygons(land)
    joined = shapely.intersects(home, shapely.point_on_surface(pieces))
    return (
        dissolve(pieces[joined]),
        dissolve(pieces[~joined]),
        bridges[shapely.intersects(home, bridges)],
    )
