"""Find the car parks and the census among the layers, and the columns that count them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import shapely

from firedrake_traffic.city.placing.car_parks import MOST_CAR_PARKS
from firedrake_traffic.data.census import distinct_places
from firedrake_traffic.data.files.joins import find_key
from firedrake_traffic.data.parking import curblr, osm_kerbs
from firedrake_traffic.data.parking.car_parks import are_bays
from firedrake_traffic.data.parking.kerbs import BAY, tagged_share
from firedrake_traffic.data.parking.tariffs import price_columns
from firedrake_traffic.data.streets.street_map import StreetMap
from firedrake_traffic.data.tables.counts import (
    JOBS,
    KERBSIDE_SPACES,
    Choice,
    amounts,
    largest_count,
    people_column,
    spaces_column,
)
from firedrake_traffic.data.tables.table import words
from firedrake_traffic.data.trips.gravity import zone_key
from firedrake_traffic.errors import InputError, warn
from firedrake_traffic.scenario.init.layers import Layer, Roles

#: The most m² for each space of a car park, and the most spaces along one stretch of kerb.
_SPARSEST, _LONGEST_KERB = 200, 200
#: The usual car park is smaller than this many km², and the usual kerb shorter than this many km.
_SMALL, _SHORT = 0.02, 0.3
#: Two lists may put one car park this many km apart.
_SAME_PLACE = 0.15
_COUNTS = {"workplaces": JOBS, "kerbside": KERBSIDE_SPACES}
_KERB_NAMES = (
    r"[kc]erb|curb|\bmeter(s|ed)?\b|\bon ?street|block ?face|\bbays\b|horodateur|parkschein"
)
#: The share of the streets that must have tags on parking, for those to stand for the kerb.
_TAGGED = 0.25
_OF_PARKING = r"park|space|stall|bays|spot|lots|pla[cezt]|stell|sp\b|free|dispo|[^\0-\x7f]"


def join_tables(layers: list[Layer]) -> None:
    """Give each table of counts that has no places the shapes of the layer that its key fits."""
    joined = [layer.source.join for layer in layers if "join" in layer.keys]
    for layer in layers:
        if layer.dimension >= 0 or layer.is_settled or layer.is_by_zone or not len(layer.table):
            continue
        if str(layer.given.file) in joined:
            layer.is_settled = True
            layer.notes.append("Joined to another file's shapes, as asked.")
        elif layer.roles or _spaces(layer).column or _people(layer, is_census=True).column:
            if fit := best_fit(layer, layers):
                _join(layer, *fit)
            elif layer.roles:
                layer.roles.clear()  # It will be passed over, with the cure.


def find_kerbs(roles: Roles) -> None:
    """Of the inventories of the kerb, the one with the most rows."""
    found = [layer for layer in roles.free if layer.dimension >= 0 and _is_kerb(layer)]
    for layer in sorted(found, key=lambda layer: -len(layer.table)):
        if other := roles.one("kerbs"):
            layer.pass_over(f"{other} gives the kerb", "Merge the two, or leave one out.")
        else:
            layer.give("kerbs")


def find_tagged_kerbs(roles: Roles) -> None:
    """With no inventory, OpenStreetMap's tags give the kerb, if enough streets have them."""
    for layer in [] if roles.one("kerbs") or roles.one("kerbside") else roles.all("streets"):
        share = tagged_share(layer.features_as("kerbs"))
        if share >= _TAGGED:
            layer.give("kerbs")
        elif share:
            layer.notes.append(
                f"Only {share:.0%} of its streets have tags on parking, so they are not used."
            )


def _is_kerb(layer: Layer) -> bool:
    """Whether it lists parking along the streets, or single bays, and not car parks."""
    name, table = words(layer.given.layer or layer.given.path.stem), layer.table
    if curblr.is_curblr(table) or (osm_kerbs.has_tags(table) and layer.dimension == 1):
        return True
    is_named = re.search(_KERB_NAMES, name)
    if (
        layer.hint == "other"
        or not _is_small(layer)
        or not (is_named or _is_parking(layer) or _says_parking(layer))
    ):
        return False
    if is_named or layer.dimension == 1 or len(table) > MOST_CAR_PARKS.rows:
        return True
    if layer.dimension == 2:
        return bool(1e6 * np.nanmedian(shapely.area(layer.shapes)) < 4 * BAY)
    return are_bays(layer.shapes) or bool(table.like(r"\bmeter\b|^side( of street)?$"))


def find_car_parks(layers: list[Layer]) -> None:
    judged = [layer for layer in layers if layer.is_free]
    for layer in layers:
        if layer.kind != "data" or layer.dimension < 0:
            continue
        if layer.is_free and _is_parking(layer):
            layer.roles.append("car_parks")
            names = words(" ".join([str(layer.given.path.name), *layer.table.columns]))
            if layer.hint != "car_parks" and not re.search(_OF_PARKING, names):
                layer.notes.append("That is a GUESS: nothing says that the capacity is for cars.")
        if "car_parks" in layer.roles:
            _choose_parking_columns(layer)
    lists = [each for each in layers if "car_parks" in each.roles and each.keys.get("column")]
    lists.sort(key=lambda layer: (layer in judged, -layer.totals[layer.keys["column"]]))
    for first, second in combinations(lists, 2):
        if first.is_settled or second.is_settled:
            continue
        repeated, total = _repeated_spaces(first, second), second.totals[second.keys["column"]]
        overlap = f"{repeated:,.0f} of its {total:,.0f} spaces seem to be in {first} too"
        if second in judged and repeated > total / 2:
            second.pass_over(overlap, f"To count both, add --role {second.argument} car_parks.")
        elif repeated > total / 10:
            warn(f"{second}: {overlap}, and are counted twice. Remove them from one of the two.")


def find_population(layers: list[Layer]) -> None:
    """The census with the most places."""
    chosen = [layer for layer in layers if "population" in layer.roles]
    if any(layer.is_by_zone for layer in chosen):
        return
    found = chosen or [
        layer
        for layer in layers
        if layer.is_free and layer.dimension in (0, 2) and has_people(layer)
    ]
    census = max(found, key=lambda layer: len(distinct_places(layer.shapes)[0]), default=None)
    if census is None:
        return
    choice = _people(census, is_census=True)
    if not choice.column:
        raise InputError(f"No column of {census} seems to count people. {_naming(census)}")
    census.roles += [] if chosen else ["population"]
    _adopt(census, choice)


def has_people(layer: Layer) -> bool:
    return _people(layer, is_census="join" in layer.keys).column is not None


def best_fit(layer: Layer, layers: list[Layer]) -> tuple[Sequence[str], Layer] | None:
    """The columns of a key, and the layer to which it joins a table."""
    shaped = [other for other in layers if other.dimension >= 0 and "join" not in other.keys]
    if on := layer.source.join_on:
        found = [(1.0, on, other) for other in shaped if other.table.find(on[0])]
    else:
        keys = ((find_key(other.table, layer.table), other) for other in shaped)
        found = [(key.share, key.columns, other) for key, other in keys if key]
    # A table of all levels of a census fits the city's outline too.
    return max(found, key=lambda entry: entry[0] * len(entry[2].table))[1:] if found else None


def _join(layer: Layer, on: Sequence[str], other: Layer) -> None:
    shapes = other.source
    layer.read_through(
        {"file": str(shapes.file), "layer": shapes.layer, "crs": shapes.crs}
        | {"join": str(layer.given.file), "join_layer": layer.given.layer, "join_on": list(on)}
    )
    layer.notes.append(f'Places from {other}, whose "{on[0]}" is its "{on[1]}".')
    other.notes.append(f"Gives its shapes to {layer}.")
    other.lends_shapes = True


def _spaces(layer: Layer) -> Choice:
    return _given(layer) or spaces_column(layer.table, _says_parking(layer))


def _people(layer: Layer, is_census: bool) -> Choice:
    return _given(layer) or people_column(layer.table, is_census)


def _given(layer: Layer) -> Choice | None:
    if (column := layer.keys.get("column")) is None:
        return None
    return Choice(str(column), {str(column): np.nansum(amounts(layer.table, str(column)))})


def _says_parking(layer: Layer) -> bool:
    return "car_parks" in layer.roles or layer.hint == "car_parks"


def _is_parking(layer: Layer) -> bool:
    """Whether its counts suit its shapes, or else it says so and its shapes are of that size."""
    spaces, people = _spaces(layer), people_column(layer.table)
    is_small = _is_small(layer)
    if layer.hint == "other" or (people.column and not is_small):
        return False
    if spaces.column is None:
        is_from_osm = layer.table.find("amenity") is not None
        return _says_parking(layer) and (is_from_osm or _tells_spaces_by_size(layer))
    counts = amounts(layer.table, spaces.column)
    counted = (counts > 0) & ~shapely.is_missing(layer.shapes)
    if _says_parking(layer) or not counted.any():
        return _says_parking(layer)
    if people.column and people.totals[people.column] >= spaces.totals[spaces.column]:
        return False
    if layer.dimension == 1:  # A street's "capacity" is its vehicles an hour.
        return bool(is_small and np.median(counts[counted]) < _LONGEST_KERB)
    return bool(1e6 * np.median(shapely.area(layer.shapes[counted]) / counts[counted]) < _SPARSEST)


def _is_small(layer: Layer) -> bool:
    if layer.dimension == 1:
        return bool(np.nanmedian(shapely.length(layer.shapes)) < _SHORT)
    return bool(np.nanmedian(shapely.area(layer.shapes)) < _SMALL)


def _tells_spaces_by_size(layer: Layer) -> bool:
    """Outlines and kerbs do, unless they are whole zones. So do points, if each is a bay."""
    if (shapely.get_dimensions(layer.shapes) > 0).any():
        return _is_small(layer)
    return are_bays(layer.shapes)


def _repeated_spaces(first: Layer, second: Layer) -> float:
    """The second's spaces in car parks that the first has near by, at about the same size."""
    ours, theirs = (amounts(each.table, each.keys["column"]) for each in (second, first))
    our, their = shapely.STRtree(first.shapes).query(second.shapes, "dwithin", _SAME_PLACE)
    alike = np.abs(ours[our] - theirs[their]) < 0.25 * ours[our]
    # Stretches of kerb are much alike, and lie close together.
    alike &= (ours[our] > 30) | shapely.dwithin(second.shapes[our], first.shapes[their], 0.001)
    return float(ours[np.unique(our[alike])].sum())


def _choose_parking_columns(layer: Layer) -> None:
    choice = _spaces(layer)
    if choice.column:
        _adopt(layer, choice)
    elif layer.keys.get("estimate") or _tells_spaces_by_size(layer):
        layer.keys.setdefault("estimate", True)
    else:
        layer.pass_over("no column seems to count the car parks' spaces", _naming(layer))
        return
    if not {"price", "price_column", "hourly_price_column"} & layer.keys.keys():
        found = zip(
            ("price_column", "hourly_price_column"), price_columns(layer.table), strict=True
        )
        layer.keys |= {key: column for key, column in found if column}


def _adopt(layer: Layer, choice: Choice) -> None:
    layer.keys["column"] = choice.column
    layer.totals = choice.totals
    if choice.doubt:
        warn(f'{layer}: {choice.doubt}. "{choice.column}" is a GUESS. {_naming(layer)}')
        layer.notes.append(f"The column is a GUESS: {choice.doubt}.")


def _naming(layer: Layer) -> str:
    return f"To name the column, add --set {layer.argument} column=NAME."


def find_count(role: str, layers: list[Layer]) -> None:
    """Give the role to the finest layer with a column for it."""
    for layer in sorted(layers, key=lambda layer: -np.sum(~shapely.is_missing(layer.shapes))):
        is_given = role in layer.roles
        if is_given and layer.is_by_zone:
            return
        column = layer.keys.get("column") if layer.roles == [role] else None
        column = column or largest_count(layer.table, _COUNTS[role]).column
        if column is None and is_given and role == "kerbside":
            raise InputError(
                f"No column of {layer} seems to count kerbside spaces. To name it, add --set "
                f"{layer.argument} column=NAME."
            )
        if column or is_given:
            layer.give(role)
            layer.role_keys[role] = {"column": column}
            return


def find_zone_tables(roles: Roles, streets: StreetMap, has_trips: bool) -> None:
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
            layer.columns_read["zone"] = key
            layer.notes.append(f'Its "{key}" names the zones of the network.')
