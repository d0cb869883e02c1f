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
from firedrake_traffic.city.readers.files import read_features
from firedrake_traffic.errors import InputError, TrafficWarning
from firedrake_traffic.model.inputs import CarPark
from firedrake_traffic.scenario.init.roles import Roles

POROSITY, STREET_WIDTH = 0.6, 20
BUILDING_BOUNDS, STREET_BOUNDS = [0.2, 0.9], [0.25, 0.9]


@dataclass(frozen=True, eq=False)
class Trial:
    """A city with its data on the mesh."""

    roles: Roles
    layout: Layout
    #: As the scenario gives it: longitude and latitude, or km on a Gmsh mesh.
    destination: tuple[float, float]
    #: A Gmsh mesh's groups, by the scenario's keys.
    groups: dict[str, list[str | int]]
    porosity: np.ndarray
    counts: np.ndarray | None
    car_parks: list[CarPark]


def try_out(roles: Roles, destination: Sequence[float] | None, cell_size: float | None) -> Trial:
    groups = {}
    if roles.mesh:
        groups = _groups(roles.mesh)
        layout = msh.read_layout(roles.mesh, groups["limit"], groups["walls"], groups["exits"])
        destination = _destination_on_mesh(layout, destination)
        layout.destinations = [destination]
    else:
        assert roles.boundary is not None
        destination = destination or choose_destination(
            roles.boundary, roles.obstacles, _middle_of_car_parks(roles)
        )
        layout = survey_layout(
            roles.boundary, [destination], roles.obstacles, roles.bridges, cell_size
        )
    if roles.buildings:
        porosity = unbuilt_share(layout, roles.buildings, BUILDING_BOUNDS)
    elif roles.streets:
        porosity = street_share(layout, roles.streets, STREET_WIDTH, STREET_BOUNDS)
    else:
        porosity = np.full(len(layout.mesh.points), POROSITY)
    counts = place_counts(layout, *roles.counts) if roles.counts else None
    parks = [
        park
        for source, column in roles.car_parks
        for park in place_car_parks(layout, source, CarParkColumns(column))
    ]
    return Trial(roles, layout, (destination[0], destination[1]), groups, porosity, counts, parks)


def _middle_of_car_parks(roles: Roles) -> list[float] | None:
    """Car parks crowd round a city's centre, where the middle of its map may be far from it."""
    if not roles.car_parks:
        return None
    with warnings.catch_warnings(action="ignore", category=TrafficWarning):
        features = read_features(roles.car_parks[0][0], "car_parks").in_degrees()
    return np.median(shapely.get_coordinates(shapely.centroid(features.shapes)), axis=0).tolist()


def _groups(path: Path) -> dict[str, list[str | int]]:
    """Groups go by their names where those say enough. Otherwise the outermost are the limit."""
    with warnings.catch_warnings(action="ignore", category=TrafficWarning):
        whole = msh.read_layout(path, limit=[], walls=[]).mesh
        points, _, found = msh.read_groups(path)
    groups: dict[str, list[str | int]] = {"limit": [], "walls": [], "exits": []}
    land = whole.outline
    outermost = shapely.multilinestrings(shapely.get_exterior_ring(shapely.get_parts(land)))
    named = {"limit": "limit", "wall": "walls", "walls": "walls", "exit": "exits", "exits": "exits"}
    for group in found:
        middles = shapely.points(points[group.edges].mean(axis=1))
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
