"""Work out what each of a city's files is, from its shapes and its columns."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import shapely

from firedrake_traffic.city.meshing.land import joined_lines
from firedrake_traffic.data.features import DEGREES
from firedrake_traffic.data.parking.car_parks import is_private
from firedrake_traffic.data.projection import Projection
from firedrake_traffic.data.shapes import area_within, dissolve, parts
from firedrake_traffic.data.streets.street_map import StreetMap
from firedrake_traffic.errors import TrafficWarning
from firedrake_traffic.scenario.init import counts
from firedrake_traffic.scenario.init.layers import Layer, Roles
from firedrake_traffic.scenario.init.network import find_zones, read_trip_tables
from firedrake_traffic.scenario.init.opening import put_on_one_map, put_on_the_streets

#: Sets of points, each with the number of them that shows a piece of land to be lived in.
Signs = list[tuple[np.ndarray, int]]
#: A file with fewer polygons is an outline in pieces, and one with more is of blocks.
_DISTRICTS = range(3, 201)


def assign_roles(
    roles: Roles, streets: StreetMap | None, crs: str | None, destination: Sequence[float] | None
) -> None:
    """Give a role to each layer that suits one, in a city of these real streets if it has any."""
    layers = [layer for layer in roles.layers if not {"trips", "nodes"} & set(layer.roles)]
    if streets is None:
        chart = put_on_one_map(layers, crs)
        at = chart.to_km(destination) if destination and isinstance(chart, Projection) else None
        _by_shapes_and_counts(Roles(layers), at)
        return
    (network,), tables = roles.all("streets"), read_trip_tables(roles)
    # Trips follow a network in metres by themselves, but not one in degrees.
    in_degrees = streets.projection is not None and streets.frame.crs == DEGREES
    placed = [layer for layer, rows in tables.items() if rows.has_places and in_degrees]
    put_on_the_streets(network, layers + placed, streets, crs)
    zones = {table: find_zones(table, rows, layers, streets) for table, rows in tables.items()}
    needed = [layer for own in zones.values() for layer in own.values()]
    counts.find_zone_tables(roles, streets, has_trips=bool(tables))
    counts.find_kerbs(roles)

    chosen = {layer: list(layer.roles) for layer in layers}
    if network.kind == "extract" and network.roles == ["streets"]:
        network.roles.clear()  # It may have water and car parks too.
    _by_shapes_and_counts(
        Roles([each for each in layers if each is not network or each.kind == "extract"]), None
    )
    network.give("streets")
    for layer in layers:
        _drop_idle_roles(layer, chosen[layer], network, is_needed=layer in needed)
    for table, own in zones.items():
        for key, layer in own.items():
            layer.give("zones")
            table.keys[key] = layer.keys_as("zones")

    usable = [layer for layer in layers if layer.dimension in (0, 2)]
    usable = [
        layer for layer in usable if not {"car_parks", "kerbs", "obstacles"} & set(layer.roles)
    ]
    for role in ["workplaces"] * (not tables) + ["kerbside"]:
        counts.find_count(role, roles.all(role) or usable)
    counts.find_tagged_kerbs(roles)
    if not roles.one("districts") and (roles.all("car_parks") or roles.one("kerbs")):
        for layer in sorted(filter(_are_districts, usable), key=lambda layer: not layer.roles)[:1]:
            layer.give("districts")
    if tables and (census := roles.one("population")):
        census.roles.remove("population")
        census.keys.pop("column", None)
        if not census.roles:
            census.pass_over("the trips are given, so none are guessed from it", "Leave it out.")


def _by_shapes_and_counts(roles: Roles, destination: np.ndarray | None) -> None:
    """``destination`` is in km on the layers' map."""
    counts.join_tables(roles.layers)
    counts.find_car_parks(roles.layers)
    counts.find_population(roles.layers)
    homes = _signs_of_life(roles, destination)
    has_land = roles.one("mesh") or roles.one("boundary")
    if not has_land and (boundary := _choose_boundary(roles, homes)):
        boundary.roles.insert(0, "boundary")
        if boundary.hint not in ("", "boundary") and "population" not in boundary.roles:
            boundary.notes.append("That is a GUESS: no other file covers the city.")
    for layer in sorted(roles.free, key=lambda layer: -np.nansum(shapely.length(layer.shapes))):
        if role := _role_of(layer, roles, homes):
            layer.give(role)
    for layer in roles.free:
        if layer.kind == "extract":
            _assign_extract(layer, roles)


def _drop_idle_roles(layer: Layer, chosen: list[str], network: Layer, is_needed: bool) -> None:
    """The streets say where the bridges are, and are cut only to what is plainly a boundary."""
    found = list(layer.roles)
    is_outline = layer.hint == "boundary" or (len(layer.table) == 1 and not layer.hint)
    idle = {"bridges", "buildings"} | ({"streets"} if layer is not network else set())
    if "boundary" not in chosen and (is_needed or not is_outline or layer.kind == "extract"):
        idle.add("boundary")
    if is_needed:
        idle.add("obstacles")
    layer.roles = [role for role in found if role not in idle]
    if layer.roles != found:
        layer.notes = [note for note in layer.notes if not note.startswith("That is a GUESS")]
    if found == ["boundary"] and not layer.roles and layer.hint == "obstacles":
        layer.roles.append("obstacles")
    elif found and "boundary" not in found and not layer.roles and not is_needed:
        layer.pass_over(f"{network} gives the streets and their bridges", "Leave it out.")


def _are_districts(layer: Layer) -> bool:
    """Whether a planner would know its polygons, as they would not the squares of a grid."""
    if layer.dimension != 2 or len(layer.table) not in _DISTRICTS or not layer.is_solid:
        return False
    return "zones" in layer.roles or layer.table.name_column() not in (None, layer.table.find("id"))


def pass_over_the_rest(roles: Roles) -> None:
    """Warn of each layer that has no role, with the likeliest reason and its cure."""
    for layer in roles.free:
        if layer.lends_shapes:
            continue
        role, setting = f"--role {layer.argument}", f"--set {layer.argument}"
        if layer.kind == "extract":
            layer.pass_over("the other files give all that it has")
        elif layer.dimension < 0 and not len(layer.table):
            layer.pass_over("it is empty", "Download it again.")
        elif layer.dimension < 0 and (fit := counts.best_fit(layer, roles.layers)):
            layer.pass_over(
                f"it fits the shapes of {fit[1]}, but no column seems to count people or spaces",
                f"To use it, add {role} population or car_parks, and {setting} column=NAME.",
            )
        elif layer.dimension < 0:
            layer.pass_over(
                "it has no coordinates, and no key to another file's shapes",
                f"To name them, add {setting} x_column=NAME and y_column, or geometry_column."
                f""" To join it, add {setting} 'join_on=["in the shapes", "in the table"]'."""
                f" If it lists trips, add {role} trips, and {setting} origin_column=NAME and "
                "destination_column.",
            )
        elif layer.dimension != 1 and counts.has_people(layer):
            census = roles.one("population")
            layer.pass_over(f"{census} gives the population", f"To use it, add {role} population.")
        elif layer.dimension == 0:
            layer.pass_over(
                "its points seem to count neither parking spaces nor people",
                f"To use it, add {role} car_parks or population, and {setting} column=NAME.",
            )
        elif layer.dimension == 1 and not (roles.one("mesh") and layer.hint == "bridges"):
            layer.pass_over("its lines seem to be neither the city's streets nor its bridges")
        elif roles.one("mesh"):
            layer.pass_over("the mesh has its own boundary, obstacles and bridges", "Leave it out.")
        else:
            layer.pass_over(
                "it seems to be another outline or districts, and no column seems to count people",
                f"To use it, add {role} boundary or obstacles, or else {role} population and "
                f"{setting} column=NAME.",
            )


def _signs_of_life(roles: Roles, destination: np.ndarray | None) -> Signs:
    signs: Signs = []
    if destination is not None:
        signs.append((shapely.points([destination]), 1))
    for layer in [*roles.all("population"), *roles.all("car_parks")]:
        points = shapely.point_on_surface(parts(layer.shapes, layer.dimension)[0])
        signs.append((points, 5 if "population" in layer.roles else len(points) // 2 + 1))
    return signs


def _is_lived_in(layer: Layer, homes: Signs) -> bool:
    if not layer.is_solid:
        return False
    tree = shapely.STRtree(layer.land)
    for points, least in homes:
        inside = len(set(tree.query(points, "within")[0]))
        if inside >= max(least, 0.7 * shapely.intersects(layer.hull, points).sum()):
            return True
    return False


def _choose_boundary(roles: Roles, homes: Signs) -> Layer | None:
    """The simplest of the layers that cover the city, where names settle between equals."""
    has_extract = any(layer.kind == "extract" for layer in roles.free)
    census = [layer for layer in roles.all("population") if layer.dimension == 2]
    areas = [layer for layer in roles.free if layer.area > 0]
    widest = max((layer.area for layer in areas + census), default=0)
    solid = [
        layer
        for layer in areas
        if layer.is_solid or (layer.area == widest and layer.hint in ("", "boundary"))
    ]
    plain = [layer for layer in solid if not layer.hint]
    ranks: list[Iterable[Layer]] = [[layer for layer in solid if layer.hint == "boundary"]]
    if has_extract:  # It has a boundary of its own.
        ranks.append(each for each in plain if each.is_solid and not counts.has_people(each))
    else:
        ranks += [
            (layer for layer in plain if layer.area > 0.8 * widest),
            (
                layer
                for layer in solid
                if _is_lived_in(layer, homes) and not counts.has_people(layer)
            ),
            census,
            # A city with "Lake" in its name still holds its parks, where a lake holds no city.
            (layer for layer in solid if all(_holds(layer, other) for other in plain)),
            plain,
        ]
    rank = next(filter(None, map(list, ranks)), [])
    widest = max((layer.area for layer in rank), default=0)
    wide = [layer for layer in rank if layer.area > 0.8 * widest]
    return min(wide, key=lambda layer: (bool(layer.hint), len(layer.table)), default=None)


def _holds(outer: Layer, inner: Layer) -> bool:
    return outer is inner or area_within(inner.land, dissolve(outer.land)).sum() > 0.8 * inner.area


def _role_of(layer: Layer, roles: Roles, homes: Signs) -> str | None:
    hint, has_mesh = layer.hint, roles.one("mesh") is not None
    if layer.dimension == 1 and hint != "other":
        lines = parts(layer.shapes, 1)[0]
        is_outline = layer.area > 0 and hint != "streets"
        is_few = not hint and len(lines) < 50
        if not is_outline and hint != "obstacles" and (hint == "streets" or _is_network(lines)):
            return None if roles.one("streets") else "streets"
        if not has_mesh and not is_outline and (hint == "bridges" or is_few):
            layer.notes += [] if hint else ["That is a GUESS: they are few, and do not meet."]
            return "bridges"
    if not layer.area or hint == "other" or (counts.has_people(layer) and hint != "buildings"):
        return None
    usual = np.median(shapely.area(layer.land))
    if hint == "buildings" or (not hint and len(layer.table) > 100 and usual < 0.001):
        return None if roles.one("buildings") else "buildings"
    if has_mesh or layer.lends_shapes or (hint != "obstacles" and _is_lived_in(layer, homes)):
        return None
    if hint == "bridges" and usual < 0.1:
        return "bridges"
    city = roles.one("boundary")
    if city is not None and city.area and layer.area > 0.6 * city.area:
        covered = area_within(layer.land, dissolve(city.land)).sum() / city.area
        if covered > (0.95 if hint == "obstacles" else 0.6):
            return None
    if hint == "obstacles" or (not hint and layer.dimension == 2):
        layer.notes += [] if hint else ["That is a GUESS: it covers only part of the city."]
        return "obstacles"
    return None


def _is_network(lines: np.ndarray) -> bool:
    """Whether many lines meet, in one piece that has most of their length."""
    lengths = np.bincount(joined_lines(lines, gap=0.005), shapely.length(lines))
    return len(lines) > 3 and lengths.max() > 0.5 * lengths.sum()


def _assign_extract(extract: Layer, roles: Roles) -> None:
    """It gives all that the other files do not."""
    if not roles.one("mesh"):
        with warnings.catch_warnings(action="ignore", category=TrafficWarning):
            has_obstacles = extract.features_as("obstacles").has_shapes
        extract.roles += ["obstacles"] * has_obstacles + ["bridges"]
        extract.roles[:0] = [] if roles.one("boundary") else ["boundary"]
    if not roles.one("streets") and extract.features_as("streets").has_shapes:
        extract.roles.append("streets")
    if roles.all("car_parks"):
        return
    parks = extract.features_as("car_parks")
    counted = parks.table.numbers("capacity", counts=True) > 0
    public = ~is_private(parks.table)
    if (public & (counted | (shapely.area(parks.shapes) > 0))).any():
        extract.roles.append("car_parks")
    elif len(counted):
        extract.notes.append(
            f"Its {len(counted):,} car parks are private, or have neither capacity nor outline."
        )
