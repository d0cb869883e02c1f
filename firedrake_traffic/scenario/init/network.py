"""Find the street network among a city's files, the tables of its trips, and their zones."""

from __future__ import annotations

import re
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import shapely

from firedrake_traffic.data.source import StreetSource, TripSource
from firedrake_traffic.data.streets import tntp
from firedrake_traffic.data.streets.links import node_file
from firedrake_traffic.data.streets.reading import read_streets
from firedrake_traffic.data.streets.street_columns import COLUMNS, NODE_COLUMNS, is_aequilibrae
from firedrake_traffic.data.streets.street_map import StreetMap
from firedrake_traffic.data.streets.zones import ZONE_ID
from firedrake_traffic.data.tables.columns import best_key, find_columns, identifiers
from firedrake_traffic.data.tables.counts import spaces_column
from firedrake_traffic.data.tables.table import words
from firedrake_traffic.data.tables.units import UnknownTimeUnitError
from firedrake_traffic.data.trips import matrices
from firedrake_traffic.data.trips.loading import goes_by_lines
from firedrake_traffic.data.trips.trip_columns import trip_columns
from firedrake_traffic.data.trips.trip_table import TripTable, is_skim, read_trip_table
from firedrake_traffic.errors import InputError, TrafficWarning, listing, warn
from firedrake_traffic.scenario.init.layers import Layer, Roles
from firedrake_traffic.scenario.streets import detailed_source

#: Lines with fewer crossings are a sketch of a city's streets, unless trips are given too.
_FEWEST_CROSSINGS = 30
#: The tables that a network's reader finds by itself, and what they give.
_COMPANIONS = {"config": "units", "use_group": "modes", "geometry": "shapes"}
_COMPANIONS |= dict.fromkeys(("movement", "movements", "turn_restrictions"), "turns")
#: The roles that only real streets have.
STREET_ROLES = ("trips", "nodes", "zones", "workplaces", "kerbs", "kerbside", "districts")


def find_network(roles: Roles, model: str | None, crs: str | None) -> StreetMap | None:
    """The streets, if they are to be the city. The network's layers and the trips gain roles."""
    trips = [layer for layer in roles.free if _holds_trips(layer)]
    wanted = model == "streets" or (model is None and any(map(roles.all, STREET_ROLES)))
    layer = None if model == "porous" or roles.one("mesh") else _best_network(roles, trips)
    streets = None
    if layer is not None:
        wanted = wanted or bool(trips) or _holds_links(layer)
        streets = _try_network(layer, roles, crs, wanted)
    if layer is None or streets is None:
        if wanted:
            raise InputError(
                "None of the files is a street network. Add an OpenStreetMap extract, GIS lines, "
                "or links and nodes in GMNS or TNTP, and no mesh. If one of them is, say so with "
                "--role FILE streets."
            )
        for each in roles.layers:
            if each in trips or each.kind == "planning" or set(each.roles) & set(STREET_ROLES):
                each.pass_over("only a city of real streets can use it", "Add their network.")
        return None
    layer.roles += [] if layer.roles else ["streets"]
    rivals = {_network_name(each) for each in roles.free if _holds_links(each)}
    for each in roles.free:
        if each.kind == "planning" and _network_name(each) in rivals - {_network_name(layer)}:
            each.pass_over(f"it is part of another network than {layer}", "Give one at a time.")
    for each in trips:
        each.roles += [] if each.roles or each.is_settled else ["trips"]
    for each in roles.all("trips"):
        _choose_matrix(each)
    for each in roles.free:
        name = (each.given.layer or each.given.path.stem).casefold()
        if name in _COMPANIONS and (
            streets.account["form"] == "GMNS" or each.given.file == layer.given.file
        ):
            each.is_settled = True
            each.notes.append(f"Gives the {_COMPANIONS[name]} of {layer}.")
        elif matrices.form_of(each.given) == "OMX" or (
            matrices.is_skim(name) and matrices.is_square(each.table)
        ):
            cure = f"If it has trips, add --role {each.argument} trips, and for OMX its layer."
            each.pass_over("it seems to hold times, distances or costs between zones", cure)
        elif each.kind == "planning" or _names_links(each):
            cure = f"Leave it out, or make it the streets with --role {each.argument} streets."
            each.pass_over(f"it seems to list links, which {layer} gives", cure)
    return streets


def street_source(layer: Layer) -> StreetSource:
    return detailed_source(StreetSource, layer.table_as("streets"))


def _best_network(roles: Roles, trips: list[Layer]) -> Layer | None:
    """The user's, or the fullest table of links, or the longest lines, or an extract."""
    if given := roles.one("streets"):
        return given
    if links := [layer for layer in roles.free if _holds_links(layer)]:
        return max(links, key=lambda layer: (layer.kind == "planning", len(_link_columns(layer))))
    lines = [
        layer
        for layer in roles.free
        if layer.features.has_shapes and layer.hint in ("", "streets") and layer not in trips
        if np.mean(shapely.get_dimensions(layer.features.shapes) == 1) > 0.5
    ]
    extracts = [layer for layer in roles.free if layer.kind == "extract"]
    lines = [layer for layer in lines if len(layer.table) > 50 or layer.hint or not extracts]
    lines.sort(key=lambda layer: (not layer.hint, -len(layer.table)))
    return next(iter(lines + extracts), None)


def _try_network(layer: Layer, roles: Roles, crs: str | None, wanted: bool) -> StreetMap | None:
    """Read it, with a guess if it lacks a unit. Unless ``wanted``, it may prove no network."""
    nodes = _claim_nodes(layer, roles) if _holds_links(layer) or roles.one("nodes") else layer
    places = nodes.features if nodes else None
    reach = np.abs(shapely.get_coordinates(places.shapes)) if places else np.empty(0)
    is_placed = (
        layer.kind == "extract" or (places and places.crs) or 0 < reach.max(initial=0) <= 180
    )
    if crs and not is_placed:
        layer.keys.setdefault("crs", crs)
    try:
        streets = _read(layer)
    except InputError as error:
        if wanted:
            raise
        if len(layer.table) > _FEWEST_CROSSINGS or "one-way" in str(error):
            warn(f"{error} Until then, the porous model is drafted.")
        return None
    crossings = np.sum(np.bincount(streets.network.tail) > 2)
    # A sketch will do, if no other file could be the boundary of a porous city.
    others = [each for each in roles.layers if each is not layer and not each.is_settled]
    is_alone = layer.kind == "data" and all(
        each.kind == "data" and shapely.get_dimensions(each.features.shapes).max(initial=0) < 1
        for each in others
    )
    is_alone &= layer.hint == "streets"
    return streets if wanted or crossings >= (1 if is_alone else _FEWEST_CROSSINGS) else None


def _read(layer: Layer) -> StreetMap:
    try:
        with warnings.catch_warnings(action="ignore", category=TrafficWarning):
            return read_streets(street_source(layer))
    except UnknownTimeUnitError as error:
        layer.keys["time_unit"] = error.seconds
        layer.notes.append(f"The unit of time, {error.seconds:g} s, is a GUESS.")
        warn(
            f"{error} That is taken as a GUESS, and every time depends on it. To choose, add --set "
            f"{layer.argument} time_unit=SECONDS."
        )
        return _read(layer)


def _claim_nodes(links: Layer, roles: Roles) -> Layer | None:
    """The layer that places the links' ends. It is named in their keys unless it lies beside."""
    found, path = roles.one("nodes"), None
    with suppress(InputError):
        beside = node_file(street_source(links))
        path = beside.path.resolve(), beside.layer
    others = [layer for layer in roles.free if layer is not links]
    found = found or next((each for each in others if _place(each) == path), None)
    if found is None and path is None:
        found = next(filter(_holds_nodes, others), None)
    if found is not None:
        found.roles += [] if found.roles else ["nodes"]
        if _place(found) != path or found.keys:
            links.keys["nodes"] = found.keys_as("nodes")
    return found


def _network_name(layer: Layer) -> str:
    """What the files of one TNTP network have before "_net" or "_trips"."""
    return str(layer.given.file).rpartition("_")[0].casefold()


def _place(layer: Layer) -> tuple[Path, str | None]:
    return layer.given.path.resolve(), layer.given.layer


def _link_columns(layer: Layer) -> set[str]:
    return set(find_columns(layer.table, COLUMNS))


def _holds_links(layer: Layer) -> bool:
    if layer.kind == "planning":
        return tntp.content_of(layer.given) == "links"
    columns = _link_columns(layer)
    is_table = not layer.features.has_shapes or layer.table.find("from_node_id") is not None
    is_named = bool(re.search(r"link|edge|net", words(layer.given.layer or layer.given.path.stem)))
    has_figures = bool(columns & {"capacity", "lanes", "speed"})
    is_table &= layer.table.row_word != "feature" or not layer.features.has_shapes
    is_table |= is_aequilibrae(layer.table)
    return is_table and {"from", "to"} <= columns and (is_named or has_figures)


def _names_links(layer: Layer) -> bool:
    return {"from", "to"} <= _link_columns(layer) and (
        layer.table.find("link_id", "capacity") is not None
    )


def _holds_nodes(layer: Layer) -> bool:
    if layer.kind == "planning":
        return tntp.content_of(layer.given) == "nodes"
    is_named = re.search(
        "node|junction|vertices", words(layer.given.layer or layer.given.path.stem)
    )
    return layer.features.has_shapes and bool(is_named and NODE_COLUMNS["id"].column(layer.table))


def _holds_trips(layer: Layer) -> bool:
    if layer.kind == "planning":
        if (form := matrices.form_of(layer.given)) == "OMX":
            return "layer" in layer.keys or bool(matrices.trip_matrices(layer.given))
        return bool(form) or tntp.content_of(layer.given) == "trips"
    table = layer.table
    if not len(table) or _holds_links(layer) or _names_links(layer):
        return False
    if (shapely.get_dimensions(layer.features.shapes) > 0).any():
        # Flows may be drawn as lines. A street may have a "from", a "to" and a "volume" too.
        columns = trip_columns(table, {}, by_zone=True) or {}
        return "trips" in columns and bool(re.match("o|geo", words(columns.get("origin", ""))))
    is_square = not layer.features.has_shapes and matrices.is_square(table)
    is_square &= not matrices.is_skim(layer.given.layer or layer.given.path.stem)
    columns = trip_columns(table, {}, by_zone=False) or {}
    if "origin" in columns:  # A list of car parks may have the hours "from" and "to".
        return not layer.features.has_shapes and not is_skim(table, columns)
    # Or it may have its places in two coordinate systems.
    is_parking = layer.hint == "car_parks" or spaces_column(table, is_parking=False).column
    return is_square or bool(columns and not is_parking)


def _choose_matrix(layer: Layer) -> None:
    """Of an OMX file's matrices, the first whose name suggests cars in the morning."""
    names = matrices.trip_matrices(layer.given) if matrices.form_of(layer.given) == "OMX" else []
    if len(names) > 1 and "layer" not in layer.keys:
        hints = (r"\b(cars?|autos?|sov|da|drive\w*|pkw)\b", r"\b(am|total|all)\b")
        chosen = max(names, key=lambda name: [bool(re.search(h, words(name))) for h in hints])
        layer.keys["layer"] = chosen
        layer.notes.append(f'The matrix "{chosen}" is a GUESS.')
        warn(
            f'{layer} has the matrices {listing(names)}. "{chosen}" is taken as a GUESS. To '
            f"choose, add --set {layer.argument} layer=NAME."
        )


def trip_source(layer: Layer) -> TripSource:
    return detailed_source(TripSource, layer.table_as("trips"))


def read_trip_tables(roles: Roles) -> dict[Layer, TripTable]:
    """Each table of trips once, though it may be there in several formats."""
    found: dict[Layer, TripTable] = {}
    for layer in sorted(roles.all("trips"), key=lambda layer: len(layer.table.columns)):
        rows = read_trip_table(trip_source(layer))
        total = rows.counts.sum()
        wholes = [
            total,
            matrices.omx_total(layer.given) if matrices.form_of(layer.given) == "OMX" else total,
        ]
        twins = [
            each for each, other in found.items() if np.isclose(other.counts.sum(), wholes).any()
        ]
        if twins and "period" not in layer.keys and "depart" not in rows.columns:
            cure = f"If they are others, add --set {layer.argument} period=[FIRST,LAST]."
            layer.pass_over(f"its {total:,.0f} trips seem to be those of {twins[0]}", cure)
        else:
            found[layer] = rows
    return found


def find_zones(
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
