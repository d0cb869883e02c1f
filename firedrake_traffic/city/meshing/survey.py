"""Mesh a city from its GIS files, and account for all of its land."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.city.geometry import triangulation as tri
from firedrake_traffic.city.geometry.outline import simplify
from firedrake_traffic.city.layout import Layout
from firedrake_traffic.city.meshing.generation import triangulate
from firedrake_traffic.city.meshing.land import (
    SLIVER,
    areas_of,
    middle_of,
    read_boundary,
    read_bridges,
    read_obstacles,
    split_by_reach,
    without_slivers,
)
from firedrake_traffic.data.features import Features
from firedrake_traffic.data.projection import Projection
from firedrake_traffic.data.shapes import dissolve, filled, polygons
from firedrake_traffic.data.source import Source, SourceLike, as_source
from firedrake_traffic.errors import InputError, TrafficWarning, listing, warn

DEFAULT_NODES = 4000
_BLOCK = 0.1
#: A destination may lie this many km, or half a cell, off the land: on a square or a quay.
_STEP_ASIDE = 0.15


def survey_layout(
    boundary: SourceLike,
    destinations: Sequence[Sequence[float]] = (),
    obstacles: SourceLike | Sequence[SourceLike] = (),
    bridges: SourceLike | Sequence[SourceLike] = (),
    cell_size: float | None = None,
    open_boundary: bool = False,
) -> Layout:
    """The work of ``mesh_city``, on one rank."""
    features = read_boundary(boundary, destinations[0] if len(destinations) else None)
    destinations = destinations if len(destinations) else [choose_destination(boundary, obstacles)]
    _check_destinations(features, middle_of(features), destinations)
    projection = Projection(*map(float, destinations[0]))
    given = areas_of(features.in_km(projection))
    if cell_size is not None:
        tri.check_cell_size(cell_size, given.area)
    city, blocked, land = _clean(features, given, obstacles, projection)

    places = projection.to_km(destinations).round(9) + 0.0
    crossings = read_bridges(_sources(bridges), projection, land)
    reached, cut_off, crossings = split_by_reach(land, crossings, shapely.Point(places[0]))
    cell_size = cell_size or _default_cell_size(reached.area)
    _check_on_land(destinations, places, reached, cut_off, blocked, cell_size)
    rings = simplify(reached, cell_size, shapely.Point(places[0]), crossings)
    mesh = triangulate(rings, cell_size, places)
    mesh = _wall_off_shores(mesh, city, land, crossings, cell_size)

    vicinity = mesh.outline.buffer(cell_size / 2, quad_segs=4)
    served, narrow = dissolve(reached & vicinity), dissolve(reached - vicinity)
    blocked = dissolve(blocked - land)
    obstructed = 0.0 if blocked.is_empty else city.area - land.area
    change = mesh.area - (given.area - obstructed - cut_off.area - narrow.area)
    account = {
        "origin": [projection.longitude, projection.latitude],
        "boundary_area_km2": given.area,
        "obstacle_area_km2": obstructed,
        "dropped_area_km2": cut_off.area + narrow.area + max(-change, 0),
        "added_area_km2": max(change, 0),
        "dropped": {
            "cut_off_km2": cut_off.area,
            "cut_off_pieces": len(cut_off.geoms),
            "too_narrow_km2": narrow.area,
            "smoothed_km2": max(-change, 0),
        },
        "meshed_obstacles_km2": (blocked & mesh.outline).area,
    }
    _report(features, account, cut_off, cell_size)
    return Layout(
        mesh,
        cell_size,
        projection=projection,
        destinations=_onto_mesh(destinations, places, mesh, cell_size),
        served=served,
        dropped=dissolve([cut_off, narrow]),
        obstacles=blocked,
        bridges=crossings,
        is_open=open_boundary,
        account=account,
    )


def choose_destination(
    boundary: SourceLike,
    obstacles: SourceLike | Sequence[SourceLike] = (),
    near: Sequence[float] | None = None,
) -> tuple[float, float]:
    """A longitude and latitude on dry land, by the middle of the city or ``near`` a place."""
    # Meshing reads the same files again, and gives the warnings then.
    with warnings.catch_warnings(action="ignore", category=TrafficWarning):
        features = read_boundary(boundary, near)
        projection = middle_of(features)
        *_, land = _clean(features, areas_of(features.in_km(projection)), obstacles, projection)
    wanted = None if near is None else shapely.Point(projection.to_km(near))
    longitude, latitude = projection.to_lonlat(heart_of(land, wanted)).round(5).tolist()
    return longitude, latitude


def heart_of(land: Any, near: Any = None) -> np.ndarray:
    """A point well inside the largest piece of land, near its middle or another point."""
    piece = max(polygons(land), key=shapely.area)
    depth = shapely.maximum_inscribed_circle(piece).length
    line = shapely.shortest_line(piece.buffer(-depth / 8), near or piece.centroid)
    return shapely.get_coordinates(line)[0]


def _clean(
    boundary: Features,
    given: Any,
    obstacles: SourceLike | Sequence[SourceLike],
    projection: Projection,
) -> tuple[Any, Any, Any]:
    """The city, its obstacles, and the land that they leave."""
    city = without_slivers(given)
    if city.is_empty:
        raise InputError(f"{boundary} covers only {1e6 * given.area:.2g} m². Check its crs.")
    blocked = read_obstacles(_sources(obstacles), projection, city)
    land = city if blocked.is_empty else without_slivers(city - blocked)
    if land.area < 1e-3 * city.area:
        raise InputError(f"The obstacles cover all of {boundary}. Check city.obstacles.")
    return city, blocked, land


def _default_cell_size(area: float) -> float:
    """Cells smaller than a block would shorten the time step, and resolve nothing real."""
    smallest = min(_BLOCK, tri.cell_size_for(area, 300))
    return float(f"{max(tri.cell_size_for(area, DEFAULT_NODES), smallest):.2g}")


def _sources(given: SourceLike | Sequence[SourceLike]) -> list[Source]:
    several = [given] if isinstance(given, Source | str | PathLike) else given
    return [as_source(source) for source in several]


def _named(place: Sequence[float]) -> str:
    return f"The destination [{place[0]:.10g}, {place[1]:.10g}]"


def _check_destinations(
    boundary: Features, projection: Projection, destinations: Sequence[Sequence[float]]
) -> None:
    """Refuse a destination far from the city, before the map is centred on it."""
    corners = projection.to_km(shapely.get_coordinates(shapely.envelope(boundary.shapes)))
    extent = shapely.box(*corners.min(axis=0), *corners.max(axis=0))
    for place in destinations:
        as_given, swapped = shapely.points(projection.to_km([place, place[::-1]]))
        if extent.dwithin(as_given, 1):
            continue
        middle = f"[{projection.longitude:.4f}, {projection.latitude:.4f}]"
        cure = "Give it as [longitude, latitude] in degrees."
        if np.isfinite(swapped.x) and extent.dwithin(swapped, 1):
            cure = (
                "Latitude and longitude seem to be swapped, in the destination or in that file. "
                "Both must have the longitude first."
            )
        raise InputError(
            f"{_named(place)} is outside the city of {boundary}, which lies round {middle}. {cure}"
        )


def _check_on_land(
    destinations: Any,
    places: np.ndarray,
    reached: Any,
    cut_off: Any,
    blocked: Any,
    cell_size: float,
) -> None:
    for place, point in zip(destinations, shapely.points(places), strict=True):
        distance = reached.distance(point)
        if cut_off.contains(point):
            raise InputError(
                f"{_named(place)} is on land that is cut off from the first destination. "
                "Join them with a line in city.bridges."
            )
        if distance > max(_STEP_ASIDE, cell_size / 2):
            where = "inside an obstacle" if blocked.contains(point) else "outside the city"
            raise InputError(
                f"{_named(place)} is {where}, {distance:.2f} km from the nearest street. Move it."
            )


def _onto_mesh(
    destinations: Any, places: np.ndarray, mesh: tri.Triangulation, cell_size: float
) -> list[tuple[float, float]]:
    moved, distances = mesh.move_inside(places)
    for place, distance in zip(destinations, distances, strict=True):
        if distance > _STEP_ASIDE + cell_size:
            raise InputError(
                f"{_named(place)} is on land too narrow for cells of {cell_size:g} km. "
                "Use a smaller city.cell_size, or move it."
            )
        if distance > 0:
            warn(f"{_named(place)} is just off the mesh, and was moved {1000 * distance:.0f} m.")
    return [(x, y) for x, y in moved.tolist()]


def _wall_off_shores(
    mesh: tri.Triangulation, city: Any, land: Any, bridges: np.ndarray, cell_size: float
) -> tri.Triangulation:
    """Make walls of the outer edges that follow an obstacle or a bridge, not the city's limit."""
    from scipy.spatial import KDTree

    def along(lines: Any) -> np.ndarray:
        return shapely.get_coordinates(shapely.segmentize(lines, cell_size / 4))

    shore = along(land.boundary)
    frontier = shapely.boundary(filled([city, *shapely.buffer(bridges, SLIVER)]))
    shapely.prepare(frontier)
    is_open = shapely.dwithin(frontier, shapely.points(shore), SLIVER / 3)
    decks = along(bridges)
    is_open = np.concatenate([is_open, np.zeros(len(decks), dtype=bool)])
    _, nearest = KDTree(np.concatenate([shore, decks])).query(mesh.points[mesh.edges].mean(axis=1))
    return replace(mesh, tags=np.where(is_open[nearest], mesh.tags, tri.WALL))


def _report(boundary: Features, account: dict[str, Any], cut_off: Any, cell_size: float) -> None:
    whole, dropped = account["boundary_area_km2"], account["dropped"]
    if not cut_off.is_empty:
        areas = [f"{area:.3g}" for area in sorted(shapely.area(cut_off.geoms), reverse=True)]
        warn(
            f"{boundary}: {cut_off.area:.4g} km² ({cut_off.area / whole:.1%} of the city) has no "
            f"way to the destination and is dropped. Its pieces, in km²: {listing(areas, 5)}. "
            "To keep a piece, join it with a line in city.bridges."
        )
    changes = {
        "narrow land is dropped": dropped["too_narrow_km2"],
        "land is lost in smoothing the outline": dropped["smoothed_km2"],
        "land is gained in smoothing the outline": account["added_area_km2"],
        "small obstacles and their edges is meshed as streets": account["meshed_obstacles_km2"],
    }
    # Every amount is in the account. Only those that could move a result need a warning.
    notable = [f"{area:.3g} km² of {what}" for what, area in changes.items() if area > whole / 500]
    if notable:
        warn(
            f"{boundary}: with cells of {cell_size:g} km, {'; '.join(notable)}. "
            "A smaller city.cell_size keeps more detail."
        )
