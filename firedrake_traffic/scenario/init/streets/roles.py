"""What the other files are to a city of real streets: zones, workplaces, kerbside and districts."""

from __future__ import annotations

import re

import numpy as np
import shapely

from firedrake_traffic.data.crs import guess_crs
from firedrake_traffic.data.features import DEGREES, Features
from firedrake_traffic.data.streets.source import TripSource
from firedrake_traffic.data.streets.street_map import StreetMap
from firedrake_traffic.data.tables.columns import identifiers
from firedrake_traffic.data.tables.table import Table, words
from firedrake_traffic.data.trips.trip_table import TripTable, read_trip_table
from firedrake_traffic.errors import InputError, warn
from firedrake_traffic.scenario.init.layers import Layer
from firedrake_traffic.scenario.init.opening import put_on_one_map
from firedrake_traffic.scenario.init.roles import Roles, assign_roles
from firedrake_traffic.scenario.streets import detailed_source

_COUNTS = {
    "workplaces": r"\bjobs?\b|workplace|^(tot\w* )?emp(loy(ment|ees))?\b|arbeitspl|beschaf|emplois|"
    r"empleos|addetti|banen|tyopaik|arbeidsplass",
    "kerbside": r"[kc]erb|curb|on ?street",
}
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
    chosen = {layer: list(layer.roles) for layer in others}
    if network.kind == "extract" and network.roles == ["streets"]:
        network.roles.clear()  # It may have water and car parks too.
    assign_roles([each for each in others if each is not network or each.kind == "extract"], None)
    network.roles += [] if "streets" in network.roles else ["streets"]
    for layer in others:
        _drop_idle_roles(layer, chosen[layer], network, is_needed=layer in zones)
    for table, own in zip(tables, zones, strict=True):
        if own is not None:
            own.roles += [] if "zones" in own.roles else ["zones"]
            table.keys["zones"] = own.keys_as("zones")
    usable = [layer for layer in others if layer.dimension in (0, 2)]
    usable = [layer for layer in usable if not {"car_parks", "obstacles"} & set(layer.roles)]
    for role in ["workplaces"] * (not tables) + ["kerbside"]:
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


def _read_tables(roles: Roles) -> dict[Layer, TripTable]:
    """Each table of trips once, though it may be there in several formats."""
    found: dict[Layer, TripTable] = {}
    for layer in sorted(roles.all("trips"), key=lambda layer: len(layer.table.columns)):
        rows = read_trip_table(trip_source(layer))
        total = rows.counts.sum()
        twins = [each for each, other in found.items() if np.isclose(other.counts.sum(), total)]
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
) -> Layer | None:
    """The layer whose ids fit the table's zones better than the network's own do."""
    if rows.has_places or "zones" in trips.keys:
        return None
    ends = (identifiers(rows.table, rows.columns[end]) for end in ("origin", "destination"))
    wanted = set().union(*ends)

    def fit(layer: Layer) -> tuple[int, bool, int]:
        names = (name for name in layer.table.columns if name not in layer.table.repeated)
        found = [len(wanted.intersection(identifiers(layer.table, name))) for name in names]
        return max(found, default=0), layer.dimension == 2, -len(layer.table)

    if given := [layer for layer in layers if "zones" in layer.roles]:
        return max(given, key=fit)
    shaped = [layer for layer in layers if layer.dimension in (0, 2) and layer.hint != "car_parks"]
    best = max(shaped, key=fit, default=None)
    own = len(wanted.intersection(streets.zones.ids)) if streets.zones else 0
    if best is not None and fit(best)[0] > max(own, len(wanted) / 2):
        return best
    if not streets.nodes:
        raise InputError(
            f"{trips} names zones, such as {min(wanted)}, and no file says where they are. Add "
            "their points or polygons, with a column of their ids."
        )
    return None


def _are_named(layer: Layer) -> bool:
    """Whether a planner would know its polygons, as they would not the squares of a grid."""
    return "zones" in layer.roles or layer.table.name_column() not in (None, layer.table.find("id"))


def _find_count(role: str, layers: list[Layer]) -> None:
    """Give the role to the finest layer with a column for it."""
    for layer in sorted(layers, key=lambda layer: -np.sum(~shapely.is_missing(layer.shapes))):
        is_given = role in layer.roles
        column = layer.keys.get("column") if layer.roles == [role] else None
        column = column or _count_column(layer.table, _COUNTS[role])
        if column is None and is_given and role == "kerbside":
            raise InputError(
                f"No column of {layer} seems to count kerbside spaces. To name it, add --set "
                f"{layer.argument} column=NAME."
            )
        if column or is_given:
            layer.roles += [] if is_given else [role]
            layer.role_keys[role] = {"column": column}
            return


def _count_column(table: Table, pattern: str) -> str | None:
    named = [name for name in table.columns if re.search(pattern, words(name))]
    totals = {n: np.nansum(table.numbers(n, counts=True)) for n in named if table.is_numeric(n)}
    return max((name for name in totals if totals[name] > 0), key=totals.__getitem__, default=None)
