"""Mesh the city as its scenario will, and write the keys of its land."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.city.layout import Layout
from firedrake_traffic.city.meshing import msh
from firedrake_traffic.city.meshing.survey import choose_destination, heart_of, survey_layout
from firedrake_traffic.city.placing.car_parks import place_car_parks
from firedrake_traffic.city.streets.build import layout_from_streets
from firedrake_traffic.data.parking.car_parks import unpriced_fees
from firedrake_traffic.errors import InputError, TrafficWarning
from firedrake_traffic.model.inputs import CarPark
from firedrake_traffic.scenario.init.layers import Layer, Roles
from firedrake_traffic.scenario.init.network import street_source
from firedrake_traffic.scenario.init.text import ScenarioText
from firedrake_traffic.scenario.sources import SourceTable
from firedrake_traffic.streets.kerbs import Kerbs
from firedrake_traffic.streets.trips import Trips

#: A guess at the price of an hour, where a file says only that there is one.
HOURLY_PRICE = 2


@dataclass(eq=False)
class Trial:
    """A city with its data on the mesh, and the text of its scenario so far."""

    roles: Roles
    text: ScenarioText
    layout: Layout
    #: As the scenario gives it: longitude and latitude, or km on a Gmsh mesh.
    destination: Sequence[float] | None
    car_parks: list[CarPark] = field(default_factory=list)
    #: On real streets, if there is any parking: the kerb as it was read or guessed.
    kerbs: Kerbs | None = None
    trips: list[Trips] = field(default_factory=list)
    #: In a porous city, the porosity and the residents at each node.
    porosity: np.ndarray | None = None
    counts: np.ndarray | None = None

    @property
    def car_park_spaces(self) -> float:
        return sum(park.spaces for park in self.car_parks)

    def files(self, role: str) -> Any:
        """The table of the one layer with a role, or a list of them."""
        tables = [layer.keys_as(role) for layer in self.roles.all(role)]
        return tables[0] if len(tables) == 1 else tables


def try_land(
    roles: Roles,
    text: ScenarioText,
    on_streets: bool,
    destination: Sequence[float] | None,
    cell_size: float | None,
) -> Trial:
    """The city with its car parks, from its streets, a mesh or a boundary."""
    boundary, obstacles = next(iter(roles.sources("boundary")), None), roles.sources("obstacles")
    text.table("[city]")
    if on_streets:
        (network,) = roles.all("streets")
        layout = layout_from_streets(street_source(network), boundary, obstacles, cell_size)
        _account_for_streets(roles, network, layout.account["streets"])
        text.set("streets", network.keys_as("streets"))
    elif mesh := roles.one("mesh"):
        layout = _read_mesh(mesh)
        destination = _destination_on_mesh(layout, destination)
        layout.destinations = [destination]
        text.set("mesh", str(mesh.given.path))
        text.comment("Vehicles can leave through the limit, but not through walls.")
        for key, value in mesh.keys.items():
            text.set(key, value)
    elif boundary and roles.one("boundary"):
        destination = destination or choose_destination(
            boundary, obstacles, _middle_of_car_parks(roles)
        )
        layout = survey_layout(
            boundary, [destination], obstacles, roles.sources("bridges"), cell_size
        )
        text.comment("open_boundary = true  # Lets vehicles drive out across the boundary.")
    else:
        raise InputError(
            "None of the files is a boundary. Add polygons that cover the city, an OpenStreetMap "
            "extract or a Gmsh mesh. If one of them is, say so with --role FILE boundary."
        )
    trial = Trial(roles, text, layout, destination)
    if not roles.one("mesh"):
        for role in filter(roles.all, ("boundary", "obstacles", "bridges")):
            tables = [layer.keys_as(role) for layer in roles.all(role)]
            text.set(role, tables[0] if role == "boundary" else tables)
        text.set("cell_size", layout.cell_size, f"This makes {len(layout.mesh.points):,} nodes.")
    for layer in roles.all("car_parks"):
        is_priced = any("price" in key for key in layer.keys)
        if (
            on_streets
            and not is_priced
            and unpriced_fees(layer.features_as("car_parks").table).any()
        ):
            layer.role_keys["car_parks"] = {"hourly_price": HOURLY_PRICE}
        keys = layer.table_as("car_parks").model_dump(exclude=set(SourceTable.model_fields))
        trial.car_parks += place_car_parks(layout, layer.source, **keys)
    return trial


def _account_for_streets(roles: Roles, network: Layer, account: dict[str, Any]) -> None:
    km, zones = account["street_km"], account["zones"]
    network.summaries["streets"] = f"{km:,.{int(km < 100)}f} km" + f", and {zones:,} zones" * bool(
        zones
    )
    network.columns_read |= account["columns"]
    network.notes += account["assumed"]
    for layer in roles.all("nodes"):
        layer.summaries["nodes"] = f"the places of the links in {network}"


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
