"""What a list of car parks says of their spaces, their prices and who may use them."""

from __future__ import annotations

import re

import numpy as np
import shapely

from firedrake_traffic.data.census import last_edition
from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.osm import tags
from firedrake_traffic.data.parking import terms
from firedrake_traffic.data.parking.kerbs import BAY
from firedrake_traffic.data.parking.tariffs import read_charge, read_prices
from firedrake_traffic.data.tables.columns import meanings
from firedrake_traffic.data.tables.counts import spaces_column
from firedrake_traffic.data.tables.table import Sheet
from firedrake_traffic.data.tables.times import time_column
from firedrake_traffic.errors import InputError, listing, warn

#: The m² that a space takes, with its share of the aisles.
_WITH_AISLES = 28.0
#: A strip narrower than this many metres has no room for an aisle.
_STRIP = 7.0
#: The levels of OpenStreetMap's kinds of car park, where they are not given.
_LEVELS = {"multi-storey": 4.0, "underground": 2.0}
#: The spaces of a garage that is mapped as a point, if too few others are known to compare with.
_GARAGE = 250.0


def guess_spaces_column(table: Sheet, may_estimate: bool) -> str | None:
    choice = spaces_column(table)
    if choice.doubt:
        warn(f'{table.origin}: {choice.doubt}. "{choice.column}" is a GUESS: set column to choose.')
    if choice.column or may_estimate:
        return choice.column
    if is_from_osm(table):
        return table.find("capacity")
    raise InputError(
        f"{table.origin}: name the column that counts the spaces, or set estimate = true. "
        f"Its columns are: {listing(list(table.columns), 40) or 'none'}."
    )


def once_each(features: Features, name_column: str | None) -> Features:
    """An archive has a row for each car park at each time, or in each year. The last is kept."""
    table = features.table
    column = name_column or table.name_column()
    names = table.texts(column) if column else [""] * len(table)
    keys = zip(names, shapely.to_wkb(features.shapes), strict=True)
    last = {key: row for row, key in enumerate(keys)}
    if len(last) <= len(table) / 2 and time_column(table):
        warn(f"{features} repeats its {len(last):,} car parks at several times. Each counts once.")
        return features.take(np.array(list(last.values())))
    return last_edition(features) if len(last) < len(table) else features


def warn_of_other_users(table: Sheet, spaces: np.ndarray, has_permits: bool) -> None:
    unapplied = {"others"} if has_permits else {"others", "residents"}
    for column in terms.KIND.columns(table):
        texts = table.texts(column)
        if kinds := sorted(text for text in set(texts) if terms.users(text) in unapplied):
            warn(
                f"{table.origin}: {spaces[np.isin(texts, kinds)].sum():,.0f} of the "
                f'{spaces.sum():,.0f} spaces have "{column}" {listing(kinds, 8)}, and are counted '
                "as open to all cars. If they are not, remove those rows, or choose with "
                f'where = {{ "{column}" = "..." }}.'
            )
            return


def is_from_osm(table: Sheet) -> bool:
    return table.find("amenity") is not None


def is_private(table: Sheet) -> np.ndarray:
    """The rows that their kind, or OpenStreetMap's tags, close to the public's cars."""
    if not is_from_osm(table):
        kinds = [
            meanings(table, column, _is_only_for_others) for column in terms.KIND.columns(table)
        ]
        return np.any([np.zeros(len(table), dtype=bool), *kinds], axis=0)
    closed = np.array([kind.endswith("_parking") for kind in table.texts("amenity")], dtype=bool)
    return closed | meanings(table, table.find("access"), tags.is_private)


def _is_only_for_others(kind: str) -> bool:
    """As "Loading bay" is, where "Car and coach park" or "Surface, with disabled bays" is not."""
    is_mixed = re.search(r"\b(cars?|pkw|and|und|et|with|mit|avec|public)\b|[,&+/;]", kind)
    return terms.users(kind) == "others" and not is_mixed


def are_bays(shapes: np.ndarray) -> bool:
    """Whether points, in km, lie so close together that each must be a single space."""
    _, gaps = shapely.STRtree(shapes).query_nearest(shapes, exclusive=True, return_distance=True)
    return len(gaps) > 10 and bool(1e3 * np.median(gaps) < 2 * terms.PARALLEL)


def estimate_spaces(
    features: Features, spaces: np.ndarray, private: np.ndarray, wanted: bool | None
) -> np.ndarray:
    """Fill in ``spaces`` where they are missing and that is wanted, and say where."""
    table, shapes = features.table, features.shapes
    missing = np.isnan(spaces) & ~private
    if wanted is False or not (wanted or is_from_osm(table)) or not missing.any():
        return np.zeros(len(table), dtype=bool)
    kinds = table.texts("parking") if table.find("parking") else [""] * len(table)
    if table.find("layer"):
        below = table.numbers("layer") < 0
        kinds = [kind or "underground" * bool(low) for kind, low in zip(kinds, below, strict=True)]
    levels = np.array([_LEVELS.get(kind, 1.0) for kind in kinds])
    is_below = np.equal(kinds, "underground")
    applies = dict.fromkeys(("levels", "parking:levels"), ~np.isin(kinds, ["rooftop", "surface"]))
    # The storeys of a building are no part of a garage beneath it.
    own = {
        "building:levels": applies["levels"] & ~is_below,
        "building:levels:underground": is_below,
    }
    for name, rows in (own | applies).items():
        if column := table.find(name):
            levels = np.where((table.numbers(column) > 0) & rows, table.numbers(column), levels)
    area, length = 1e6 * shapely.area(shapes), 1e3 * shapely.length(shapes)
    each = np.where(2 * area < _STRIP * length, BAY, _WITH_AISLES)
    sized = np.maximum(np.where(area > 0, levels * area / each, length / terms.PARALLEL).round(), 1)
    known = np.where(missing, np.where(length > 0, sized, np.nan), spaces)
    is_garage = np.isin(kinds, list(_LEVELS))
    garages, lots = (known[(known > 0) & ~private & rows] for rows in (is_garage, ~is_garage))
    known[np.isnan(known) & is_garage] = np.median(garages).round() if len(garages) > 4 else _GARAGE
    others = lots if len(lots) else garages
    if not len(others) and are_bays(shapes):
        others = np.ones(1)
    known[np.isnan(known)] = np.median(others).round() if len(others) else np.nan
    # Where mappers have counted most, the rest are mostly yards and forecourts.
    if not wanted and 3 * missing.sum() <= np.sum(~private):
        warn(
            f"{features}: the car parks with no capacity may hold "
            f"{np.nansum(known[missing]):,.0f} more spaces. To count them, set estimate = true."
        )
        return np.zeros(len(table), dtype=bool)
    spaces[missing] = known[missing]
    return missing


def unpriced_fees(table: Sheet) -> np.ndarray:
    """The rows of which OpenStreetMap says that they have a fee, and not how much."""
    is_paid = meanings(table, table.find("fee"), lambda text: text not in ("", "no", "donation"))
    return (
        is_paid
        & np.isnan(meanings(table, table.find("charge"), read_charge)[:, 1])
        & is_from_osm(table)
    )


def osm_charges(
    features: Features, names: list[str], rows: list[int], hourly_price: float | None
) -> np.ndarray:
    """The prices of a visit and of an hour, from OpenStreetMap's fee and charge."""
    table, is_unpriced = features.table, unpriced_fees(features.table)
    prices = np.nan_to_num(meanings(table, table.find("charge"), read_charge).T)
    prices[1, is_unpriced] = hourly_price or 0
    if hourly_price is None and (unpriced := [names[row] for row in rows if is_unpriced[row]]):
        warn(
            f"{features}: taken to be free, having a fee but no charge: {listing(unpriced, 8)}. "
            "To price them, give hourly_price."
        )
    return prices


def prices_in(
    features: Features,
    column: str | None,
    usual: str | None,
    default: float,
    names: list[str],
    rows: list[int],
    hourly: bool = False,
) -> np.ndarray:
    column = usual if column is None else column
    prices = read_prices(features.table, column, hourly) if column else np.full(len(names), default)
    if unpriced := [names[row] for row in rows if np.isnan(prices[row])]:
        warn(f'{features}: priced at {default:g}, having no "{column}": {listing(unpriced)}.')
    return np.where(np.isnan(prices), default, prices)
