"""What the other files are to a city of real streets: zones, workplaces, kerbside and districts."""

from __future__ import annotations

import numpy as np
import shapely

from firedrake_traffic.data.crs import guess_crs
from firedrake_traffic.data.features import DEGREES, Features
from firedrake_traffic.data.streets.source import TripSource
from firedrake_traffic.data.streets.street_map import StreetMap
from firedrake_traffic.data.streets.zones import ZONE_ID
from firedrake_traffic.data.tables.columns import best_key, identifiers
from firedrake_traffic.data.tables.meanings import (
    JOBS,
    KERBSIDE_SPACES,
    largest_count,
    people_column,
)
from firedrake_traffic.data.tables.table import Table
from firedrake_traffic.data.trips.gravity import zone_key
from firedrake_traffic.data.trips.loading import goes_by_lines
from firedrake_traffic.data.trips.matrices import form_of, omx_total
from firedrake_traffic.data.trips.trip_table import TripTable, read_trip_table
from firedrake_traffic.errors import InputError, warn
from firedrake_traffic.scenario.init.counts import best_fit
from firedrake_traffic.scenario.init.layers import Layer
from firedrake_traffic.scenario.init.opening import put_on_one_map
from firedrake_traffic.scenario.init.roles import Roles, assign_roles
from firedrake_traffic.scenario.streets import detailed_source

_COUNTS = {"workplaces": JOBS, "kerbside": KERBSIDE_SPACES}
#: A file with fewer polygons is an outline in pieces, and one with more is of blocks.
_DISTRICTS = range(3, 201)


def assign_street_roles(roles: Roles, streets: StreetMap, crs: str | None) -> None:
    network, tables = roles.all("streets")[0], _read_tables(roles)
    others = [layer for layer in roles.layers if not {"trips", "nodes"} & set(layer.roles)]
    # Trips follow a network in metres by themselves, but not one in degrees.
    on_globe = streets.projection is not None and streets.frame.crs == DEGREES
    placed = [layer for layer, rows in tables.items() if rows.has_places and on_globe]
    _put_on_the_map(network, others + placed, streets, crs)
    zones = [_find_zones(table, rows, others, streets) for table, rows in tables.items()]
    _claim_zone_tables(roles, streets, has_trips=bool(tables))
    others = [layer for layer in others if not layer.is_by_zone]
    chosen = {layer: list(layer.roles) for layer in others}
    if network.kind == "extract" and network.roles == ["streets"]:
        network.roles.clear()  # It may have water and car parks too.
    has_census = any(layer.is_by_zone for layer in roles.all("population"))
    assign_roles([each for each in others if each is not network or each.kind == "extract"], None)
    for layer in others if has_census else ():
        layer.roles = [role for role in layer.roles if role != "population"]
    network.roles += [] if "streets" in network.roles else ["streets"]
    for layer in others:
        _drop_idle_roles(
            layer, chosen[layer], network, is_needed=any(layer in own.values() for own in zones)
        )
    for table, own in zip(tables, zones, strict=True):
        for key, layer in own.items():
            layer.roles += [] if "zones" in layer.roles else ["zones"]
            table.keys[key] = layer.keys_as("zones")
    usable = [layer for layer in others if layer.dimension in (0, 2)]
    usable = [layer for layer in usable if not {"car_parks", "obstacles"} & set(layer.roles)]
    for role in ["workplaces"] * (not tables) + ["kerbside"]:
        if not any(layer.is_by_zone for layer in roles.all(role)):
            _find_count(role, roles.all(role) or usable)
    if not roles.one("districts") and roles.all("car_parks"):
        named = [each for each in usable if each.dimension == 2 and len(each.table) in _DISTRICTS]
        named = [each for each in named if each.is_solid and _are_named(each)]
        for layer in sorted(named, key=lambda layer: not layer.roles)[:1]:
            layer.roles.append("districts")
    if tables and (census := roles.one("population")):
        census.roles.remove("population")
        census.keys.pop("column", None)
        if not census.roles:
            census.pass_over("the trips are given, so none are guessed from it", "Leave it out.")


def trip_source(layer: Layer) -> TripSource:
    return detailed_source(TripSource, layer.table_as("trips"))


def _claim_zone_tables(roles: Roles, streets: StreetMap, has_trips: bool) -> None:
    """Give the residents and the jobs to any table of them by the network's own zones."""
    shaped = [layer for layer in roles.layers if "nodes" not in layer.roles]
    for layer in roles.layers:
        if (
            layer.is_settled
            or layer.features.has_shapes
            or set(layer.roles) - {"population", "workplaces"}
        ):
            continue
        if not (key := zone_key(streets, layer.table)) or best_fit(layer, shaped):
            continue
        found = {
            "population": people_column(layer.table),
            "workplaces": largest_count(layer.table, JOBS),
        }
        wanted = layer.roles or [role for role in found if not roles.one(role)]
        named = {role: layer.keys.get("column", found[role].column) for role in wanted}
        columns = {role: str(name) for role, name in named.items() if name}
        totals = [
            f'{found[role].totals.get(name, 0):,.0f} in "{name}"' for role, name in columns.items()
        ]
        if columns and has_trips:
            layer.pass_over(
                f"the trips are given, so none are guessed from its {' and '.join(totals)}",
                "Leave it out.",
            )
        elif columns:
            layer.roles, layer.is_by_zone = list(columns), True
            layer.role_keys = {role: {"column": name} for role, name in columns.items()}
            layer.keys.setdefault("column", columns.get("population"))
            layer.notes.append(f'Its "{key}" names the zones of the network.')


def _read_tables(roles: Roles) -> dict[Layer, TripTable]:
    """Each table of trips once, though it may be there in several formats."""
    found: dict[Layer, TripTable] = {}
    for layer in sorted(roles.all("trips"), key=lambda layer: len(layer.table.columns)):
        rows = read_trip_table(trip_source(layer))
        total = rows.counts.sum()
        wholes = [total, omx_total(layer.given) if form_of(layer.given) == "OMX" else total]
        twins = [
            each for each, other in found.items() if np.isclose(other.counts.sum(), wholes).any()
        ]
        if twins and "period" not in layer.keys and "depart" not in rows.columns:
            cure = f"If they are others, add --set {layer.argument} period=[FIRST,LAST]."
            layer.pass_over(f"its {total:,.0f} trips seem to be those of {twins[0]}", cure)
        else:
            found[layer] = rows
    return found


def _put_on_the_map(
    network: Layer, layers: list[Layer], streets: StreetMap, crs: str | None
) -> None:
    """Files in metres share the network's coordinate system, or its lack of one."""
    layers = [layer for layer in layers if layer is not network]
    if streets.projection:
        points = streets.network.points
        corners = streets.projection.to_lonlat(np.array([points.min(axis=0), points.max(axis=0)]))
        span = Features(shapely.points(corners), Table(str(network), {}, range(2)))
        own = streets.frame.crs if streets.frame.crs != DEGREES else None
        put_on_one_map(layers, crs or own, streets=[span])
        return
    points = streets.whole.points / streets.frame.km
    drawn = Features(shapely.points(points), Table(str(network), {}, range(len(points))))
    extent = shapely.box(*points.min(axis=0), *points.max(axis=0))
    placed = [layer.features for layer in layers if layer.features.has_shapes]
    elsewhere = [each for each in placed if not shapely.intersects(each.shapes, extent).any()]
    on_globe = [each for each in elsewhere if each.crs or _fits_degrees(each)]
    if not on_globe:
        put_on_one_map(layers, None, streets.frame.km)
        return
    found = guess_crs(drawn, [each.in_degrees() for each in on_globe])
    if found is None:
        raise InputError(
            f"{network} has no place on the globe, where {on_globe[0]} is. Name its coordinate "
            "system with --crs."
        )
    network.keys["crs"] = found[0]
    warn(
        f"{network} states no coordinate system. {found[1]} puts it on the other files, so that "
        "is taken as a GUESS. To choose, add --crs."
    )
    put_on_one_map(layers, found[0])


def _fits_degrees(features: Features) -> bool:
    return bool(np.median(np.abs(shapely.get_coordinates(features.shapes))) <= 180)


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


def _find_zones(
    trips: Layer, rows: TripTable, layers: list[Layer], streets: StreetMap
) -> dict[str, Layer]:
    """By their keys, the layers whose ids fit the table's zones better than the network's do."""
    if "origin" not in rows.columns or "zones" in trips.keys:
        return {}
    starts, ends = (
        set(identifiers(rows.table, rows.columns[end])) for end in ("origin", "destination")
    )
    given = [layer for layer in layers if "zones" in layer.roles]
    shaped = [layer for layer in layers if layer.dimension in (0, 2) and layer.hint != "car_parks"]

    def matches(layer: Layer, wanted: set[str]) -> int:
        found = best_key(layer.table, ZONE_ID, wanted)
        return len(wanted.intersection(identifiers(layer.table, found[0]))) if found else 0

    def best(wanted: set[str]) -> Layer | None:
        own = len(wanted.intersection(streets.zones.ids)) if streets.zones else 0
        fitting = given or [
            each for each in shaped if matches(each, wanted) > max(own, len(wanted) / 2)
        ]
        return max(
            fitting,
            key=lambda each: (matches(each, wanted), each.dimension, -len(each.table)),
            default=None,
        )

    both, first, second = best(starts | ends), best(starts), best(ends)
    if first and second and first is not second and 2 * matches(first, ends) < len(ends):
        return {"zones": first, "destination_zones": second}
    if both is None and not streets.nodes and not goes_by_lines(streets, rows, trip_source(trips)):
        raise InputError(
            f"{trips} names zones, such as {min(starts)}, and no file says where they are. Add "
            "their points or polygons, with a column of their ids."
        )
    return {"zones": both} if both else {}


def _are_named(layer: Layer) -> bool:
    """Whether a planner would know its polygons, as they would not the squares of a grid."""
    return "zones" in layer.roles or layer.table.name_column() not in (None, layer.table.find("id"))


def _find_count(role: str, layers: list[Layer]) -> None:
    """Give the role to the finest layer with a column for it."""
    for layer in sorted(layers, key=lambda layer: -np.sum(~shapely.is_missing(layer.shapes))):
        is_given = role in layer.roles
        column = layer.keys.get("column") if layer.roles == [role] else None
        column = column or largest_count(layer.table, _COUNTS[role]).column
        if column is None and is_given and role == "kerbside":
            raise InputError(
                f"No column of {layer} seems to count kerbside spaces. To name it, add --set "
                f"{layer.argument} column=NAME."
            )
        if column or is_given:
            layer.roles += [] if is_given else [role]
            layer.role_keys[role] = {"column": column}
            return
