"""Find the car parks and the census among the layers, and the columns that count them."""

from __future__ import annotations

import numpy as np
import shapely

from firedrake_traffic.city.layout import warn
from firedrake_traffic.city.readers.census import distinct_places
from firedrake_traffic.city.readers.joins import find_key
from firedrake_traffic.city.readers.meanings import (
    Choice,
    amounts,
    people_column,
    price_columns,
    spaces_column,
)
from firedrake_traffic.errors import InputError
from firedrake_traffic.scenario.init.layers import Layer

#: The most m² for each space of a car park, and the most spaces along one stretch of kerb.
_SPARSEST, _LONGEST_KERB = 200, 200
#: The usual car park is smaller than this many km², and the usual kerb shorter than this many km.
_SMALL, _SHORT = 0.02, 0.3


def join_tables(layers: list[Layer]) -> None:
    """Give each table of counts that has no places the shapes of the layer that its key fits."""
    shaped = [layer for layer in layers if layer.dimension >= 0 and "join" not in layer.keys]
    joined = [layer.source.join for layer in layers if "join" in layer.keys]
    for layer in layers:
        if layer.dimension >= 0 or layer.is_settled or not len(layer.table):
            continue
        if str(layer.given.file) in joined:
            layer.is_settled = True
            layer.notes.append("Joined to another file's shapes, as asked.")
        elif layer.roles or _spaces(layer).column or _people(layer, is_census=True).column:
            _join(layer, shaped)


def find_car_parks(layers: list[Layer]) -> None:
    for layer in layers:
        if layer.kind != "data" or layer.dimension < 0:
            continue
        if layer.is_free and _is_parking(layer):
            layer.roles.append("car_parks")
        if "car_parks" in layer.roles:
            _choose_parking_columns(layer)


def find_population(layers: list[Layer]) -> None:
    """The census with the most places."""
    chosen = [layer for layer in layers if "population" in layer.roles]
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


def _join(layer: Layer, shaped: list[Layer]) -> None:
    if on := layer.source.join_on:
        found = [(1.0, on, other) for other in shaped if other.table.find(on[0])]
    else:
        keys = ((find_key(other.table, layer.table), other) for other in shaped)
        found = [(key.share, key.columns, other) for key, other in keys if key]
    if not found:
        return
    # A table of all levels of a census fits the city's outline too.
    _, on, other = max(found, key=lambda entry: entry[0] * len(entry[2].table))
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
    return Choice(str(column), {str(column): np.nansum(amounts(layer.table, str(column), True))})


def _says_parking(layer: Layer) -> bool:
    return "car_parks" in layer.roles or layer.hint == "car_parks"


def _is_parking(layer: Layer) -> bool:
    """Whether its counts suit its shapes, or else it says so and its shapes are of that size."""
    spaces, people = _spaces(layer), people_column(layer.table)
    sizes = (shapely.length if layer.dimension == 1 else shapely.area)(layer.shapes)
    is_small = np.nanmedian(sizes) < (_SHORT if layer.dimension == 1 else _SMALL)
    if layer.hint == "other":
        return False
    if spaces.column is None:
        has_size = layer.dimension > 0 and is_small
        return _says_parking(layer) and (has_size or layer.table.find("amenity") is not None)
    counts = amounts(layer.table, spaces.column, counts=True)
    counted = (counts > 0) & ~shapely.is_missing(layer.shapes)
    if _says_parking(layer) or not counted.any():
        return _says_parking(layer)
    if people.column and people.totals[people.column] >= spaces.totals[spaces.column]:
        return False
    if layer.dimension == 1:  # A street's "capacity" is its vehicles an hour.
        return bool(is_small and np.median(counts[counted]) < _LONGEST_KERB)
    return bool(1e6 * np.median(sizes[counted] / counts[counted]) < _SPARSEST)


def _choose_parking_columns(layer: Layer) -> None:
    choice = _spaces(layer)
    if choice.column:
        _adopt(layer, choice)
    elif layer.dimension > 0:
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
