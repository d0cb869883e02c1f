"""Mesh and fill the city as the scenario will, to find settings that run."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from firedrake_traffic.city.layout import Layout
from firedrake_traffic.city.meshing import msh
from firedrake_traffic.city.meshing.survey import choose_destination, heart_of, survey_layout
from firedrake_traffic.city.placing.car_parks import CarParkColumns, place_car_parks
from firedrake_traffic.city.placing.counts import place_counts
from firedrake_traffic.city.placing.fields import street_share, unbuilt_share
from firedrake_traffic.errors import InputError, TrafficWarning
from firedrake_traffic.model.inputs import CarPark, Traffic
from firedrake_traffic.scenario.init.layers import Layer
from firedrake_traffic.scenario.init.roles import Roles
from firedrake_traffic.scenario.parking_schema import CarParkFile
from firedrake_traffic.scenario.sources import SourceTable, jam_density

POROSITY, STREET_WIDTH = 0.6, 20
BUILDING_BOUNDS, STREET_BOUNDS = [0.2, 0.9], [0.25, 0.9]
#: The share of the land that an extract's buildings must cover, to give the porosity.
_BUILT_UP = 0.15


@dataclass(frozen=True, eq=False)
class Trial:
    """A city with its data on the mesh."""

    roles: Roles
    layout: Layout
    #: As the scenario gives it: longitude and latitude, or km on a Gmsh mesh.
    destination: tuple[float, float]
    porosity: np.ndarray
    max_density: float
    counts: np.ndarray | None
    car_parks: list[CarPark]


def try_out(roles: Roles, destination: Sequence[float] | None, cell_size: float | None) -> Trial:
    if mesh := roles.one("mesh"):
        layout = _read_mesh(mesh)
        destination = _destination_on_mesh(layout, destination)
        layout.destinations = [destination]
    else:
        (boundary,) = roles.sources("boundary")
        obstacles, bridges = roles.sources("obstacles"), roles.sources("bridges")
        destination = destination or choose_destination(
            boundary, obstacles, _middle_of_car_parks(roles)
        )
        layout = survey_layout(boundary, [destination], obstacles, bridges, cell_size)
    porosity, max_density = _porosity(layout, roles)
    census = roles.one("population")
    counts = place_counts(layout, census.source, census.keys["column"]) if census else None
    place = destination[0], destination[1]
    return Trial(roles, layout, place, porosity, max_density, counts, car_parks_on(layout, roles))


def car_parks_on(layout: Layout, roles: Roles) -> list[CarPark]:
    parks = []
    for layer in roles.all("car_parks"):
        given = CarParkFile.model_validate(layer.keys_of(CarParkFile))
        columns = CarParkColumns(**given.model_dump(exclude=set(SourceTable.model_fields)))
        parks += place_car_parks(layout, layer.source, columns)
    return parks


def _porosity(layout: Layout, roles: Roles) -> tuple[np.ndarray, float]:
    """With the jam density to suit it. It is from buildings, unless only the streets tell it."""
    streets, buildings = roles.one("streets"), roles.one("buildings")
    if streets and streets.kind == "extract" and not buildings and _is_built_up(layout, streets):
        buildings = streets
        buildings.roles.append("buildings")
    if buildings:
        if streets and streets.roles != ["streets"]:
            streets.roles.remove("streets")
        elif streets:
            streets.pass_over(f"{buildings} gives the porosity", "Leave one of them out.")
        return unbuilt_share(layout, buildings.source, BUILDING_BOUNDS), Traffic.max_density
    if streets:
        porosity = street_share(layout, streets.source, STREET_WIDTH, STREET_BOUNDS)
        return porosity, jam_density(STREET_WIDTH)
    return np.full(len(layout.mesh.points), POROSITY), Traffic.max_density


def _is_built_up(layout: Layout, extract: Layer) -> bool:
    """Where buildings are few or unmapped, the land between them is mostly no street."""
    features = extract.features_as("buildings")
    if not features.has_shapes or layout.projection is None:
        return features.has_shapes
    shapes = features.in_km(layout.projection).shapes
    within = shapely.STRtree(shapes).query(layout.mesh.outline, "intersects")
    share = shapely.area(shapes[within]).sum() / layout.mesh.area
    if share < _BUILT_UP:
        extract.notes.append(f"Its buildings cover only {share:.1%} of the land, and are not used.")
    return share >= _BUILT_UP


def _middle_of_car_parks(roles: Roles) -> list[float] | None:
    """Car parks crowd round a city's centre, where the middle of its map may be far from it."""
    if not (layers := roles.all("car_parks")):
        return None
    with warnings.catch_warnings(action="ignore", category=TrafficWarning):
        features = layers[0].features_as("car_parks").in_degrees()
        city = roles.all("boundary")[0].features_as("boundary").in_degrees()
    points = shapely.get_coordinates(shapely.centroid(features.shapes))
    # A list may be a whole country's.
    points = points[shapely.contains_xy(shapely.box(*shapely.total_bounds(city.shapes)), points)]
    return np.median(points, axis=0).tolist() if len(points) else None


def _read_mesh(mesh: Layer) -> Layout:
    """Its keys gain the groups that the user has not named."""
    path, unit = mesh.given.path, mesh.keys.get("mesh_unit", "km")
    if not {"limit", "walls", "exits"} & mesh.keys.keys():
        groups = _groups(path, unit)
        mesh.keys |= {key: names for key, names in groups.items() if names or key == "limit"}
    limit, walls, exits, origin = map(mesh.keys.get, ("limit", "walls", "exits", "origin"))
    return msh.read_layout(path, limit, walls, exits or (), origin, unit)


def _groups(path: Path, unit: str) -> dict[str, list[str | int]]:
    """Groups go by their names where those say enough. Otherwise the outermost are the limit."""
    with warnings.catch_warnings(action="ignore", category=TrafficWarning):
        whole = msh.read_layout(path, limit=[], walls=[], unit=unit).mesh
        points, _, found = msh.read_groups(path)
    groups: dict[str, list[str | int]] = {"limit": [], "walls": [], "exits": []}
    land = whole.outline
    outermost = shapely.multilinestrings(shapely.get_exterior_ring(shapely.get_parts(land)))
    named = {"limit": "limit", "wall": "walls", "walls": "walls", "exit": "exits", "exits": "exits"}
    for group in found:
        middles = shapely.points(msh.UNITS[unit] * points[group.edges].mean(axis=1))
        if shapely.dwithin(land.boundary, middles, 1e-9).any():
            outer = shapely.dwithin(outermost, middles, 1e-9).all()
            key = named.get(group.name.casefold(), "limit" if outer else "walls")
            groups[key].append(group.name or group.number)
    return groups


def _destination_on_mesh(layout: Layout, given: Sequence[float] | None) -> tuple[float, float]:
    land = layout.mesh.outline
    x, y = given or (0.0, 0.0)
    if shapely.contains_xy(land, x, y):
        return x, y
    if given:
        raise InputError(f"The destination [{x:g}, {y:g}] is outside the mesh. Give it in its km.")
    x, y = heart_of(land).round(4).tolist()
    return x, y
