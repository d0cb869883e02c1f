"""Work out the land that drivers can use from a boundary, obstacles and bridges."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.city.geometry.shapes import dissolve, grow, parts, polygons, tiles
from firedrake_traffic.city.layout import listing, warn
from firedrake_traffic.city.projection import Projection
from firedrake_traffic.city.readers.features import Features
from firedrake_traffic.city.readers.files import is_extract, read_features
from firedrake_traffic.city.source import Source
from firedrake_traffic.errors import InputError

#: Detail below this many km is noise, and a gap below this is a flaw in the data or a ditch.
_NOISE, SLIVER = 0.001, 0.015
#: A gap that runs this many km between two pieces is a seam, and not a strait.
_SEAM = 0.3
#: A bridge drawn this many km short still reaches the bank.
_LANDING = 0.1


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
        if not shapely.is_missing(features.shapes).all():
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
        if shapely.is_missing(features.shapes).all():
            continue
        shapes = features.onto(projection, land.envelope).shapes
        decks = polygons(shapes)
        lines = parts(shapely.line_merge(shapely.multilinestrings(parts(shapes, 1)[0])), 1)[0]
        if not len(lines) + len(decks):
            raise InputError(
                f"{source} has no lines. Draw each bridge as a line from bank to bank."
            )
        if from_osm:
            lines = lines[~shapely.covers(land, lines)]
        ramps = shapely.shortest_line(land, [shapely.get_point(lines, end) for end in (0, -1)])
        lands = (shapely.length(ramps) < _LANDING).all(axis=0)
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
