"""Car parks from a list: their spaces, their prices and their places on the mesh."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from firedrake_traffic.city.domain import Domain
from firedrake_traffic.city.layout import Layout
from firedrake_traffic.city.placing.places import settle, sound_rows
from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.reading import read_features
from firedrake_traffic.data.files.text import no_collection
from firedrake_traffic.data.parking import RIDE_COLUMNS, terms
from firedrake_traffic.data.parking.car_parks import (
    estimate_spaces,
    guess_spaces_column,
    is_from_osm,
    is_private,
    once_each,
    osm_charges,
    prices_in,
    warn_of_other_users,
)
from firedrake_traffic.data.source import RowLimit, SourceLike
from firedrake_traffic.data.tables.columns import are_gone, find_columns, meanings
from firedrake_traffic.data.tables.counts import amounts
from firedrake_traffic.data.tables.table import distinct
from firedrake_traffic.errors import InputError, listing, warn
from firedrake_traffic.model.parking import CarPark, Ride

MOST_CAR_PARKS = RowLimit(20_000, "car parks in the city")


def read_car_parks(
    domain: Domain,
    source: SourceLike,
    column: str | None = None,
    *,
    name_column: str | None = None,
    price_column: str | None = None,
    price: float = 0.0,
    hourly_price_column: str | None = None,
    estimate: bool | None = None,
    hourly_price: float | None = None,
) -> list[CarPark]:
    """Car parks from points, lines or polygons, with their spaces in ``column``.

    Those just off the mesh, or inside an obstacle, move to the nearest street. Those with no
    place or no spaces are listed in a warning. ``price`` serves where ``price_column`` has none.
    Columns called "price" and "hourly_price" are read unless others are named, or "" is.
    With ``estimate``, missing spaces come from each car park's size. If it is None, they do for
    OpenStreetMap data in which over a third have no capacity. ``hourly_price`` serves its car
    parks that have a fee of no stated amount.
    """
    options = name_column, price_column, price, hourly_price_column, estimate, hourly_price
    return domain.on_root(lambda layout: place_car_parks(layout, source, column, *options))


@no_collection()
def place_car_parks(
    layout: Layout,
    source: SourceLike,
    column: str | None = None,
    name_column: str | None = None,
    price_column: str | None = None,
    price: float = 0.0,
    hourly_price_column: str | None = None,
    estimate: bool | None = None,
    hourly_price: float | None = None,
) -> list[CarPark]:
    """The work of ``read_car_parks``, on one rank."""
    features = layout.place(read_features(source, "car_parks"))
    column = column or guess_spaces_column(features.table, bool(estimate))
    features = once_each(features, name_column)
    table = features.table
    spaces = amounts(table, column) if column else np.full(len(table), np.nan)
    if is_from_osm(table) and (badge := table.find("capacity:disabled")):
        spaces -= np.nan_to_num(table.numbers(badge))
    columns = find_columns(table, terms.COLUMNS)
    names = distinct(table.labels(name_column))
    private = is_private(table)
    estimated = estimate_spaces(features, spaces, private, estimate)
    points, faults, moved = settle(layout, features, names, ignored=~(spaces > 0) | private)
    faults["not in service"] = are_gone(table, columns.get("status"))
    faults |= {"private, or not for cars": private, f'no spaces in "{column}"': ~(spaces > 0)}
    counted = np.where(spaces > 0, spaces, 0)
    labels = [f"{n} ({s:,.0f} spaces)" if s else n for n, s in zip(names, counted, strict=True)]
    rows = sound_rows(features, labels, faults)
    if len(rows) > MOST_CAR_PARKS.rows:
        raise InputError(
            f"{features} has {len(rows):,} {MOST_CAR_PARKS.what}, and the limit is "
            f"{MOST_CAR_PARKS.rows:,}. If they are bays or meters, give them as parking.kerbs."
        )
    if guessed := [row for row in rows if estimated[row]]:
        warn(
            f"{features}: {counted[guessed].sum():,.0f} of the {counted[rows].sum():,.0f} spaces "
            "are a GUESS, estimated from area and levels, or from the other car parks where there "
            f"is no outline: {listing([labels[row] for row in guessed], 8)}."
        )
    warn_of_other_users(table.take(rows), counted[rows], layout.streets is not None)
    usual = None if price else table.find("price")
    prices = prices_in(features, price_column, usual, price, names, rows)
    hourly = prices_in(
        features, hourly_price_column, table.find("hourly_price"), 0, names, rows, hourly=True
    )
    if is_from_osm(table) and price_column is None and not (prices.any() or hourly.any()):
        prices, hourly = osm_charges(features, names, rows, hourly_price)
    rules = _rules(features, columns, layout.streets is not None)
    if layout.streets is not None and all(map(table.find, RIDE_COLUMNS)):
        rides = np.transpose([table.numbers(name) for name in RIDE_COLUMNS])
        for row in (row for row in rows if np.isfinite(rides[row, :3]).all()):
            east, north, *others = np.nan_to_num(rides[row]).tolist()
            rules[row]["ride"] = Ride((points[row][0] + east, points[row][1] + north), *others)
    if layout.streets is None and hourly.any():
        warn(f"{features}: this model has no prices by the hour, so each visit pays for one hour.")
        prices, hourly = prices + hourly, 0 * hourly
    radii = np.sqrt(shapely.area(features.shapes) / np.pi)
    if table.find("radius_km"):  # As in the car parks of a run's results.
        radii = np.fmax(radii, table.numbers("radius_km"))
    entry = {
        "file": str(features),
        "column": column,
        "count": len(rows),
        "total": float(counted.sum()),
        "placed": float(counted[rows].sum()),
        "dropped": float(np.delete(counted, rows).sum()),
        "estimated": float(counted[guessed].sum()),
        "moved": [names[row] for row in rows if moved[row]],
        "left_out": np.delete(names, rows).tolist(),
    }
    layout.record("car_parks", entry)
    return [
        CarPark(
            f"{names[row]} (estimated)" if estimated[row] else names[row],
            points[row],
            float(spaces[row]),
            price=float(prices[row]),
            hourly_price=float(hourly[row]),
            radius=float(radii[row]),
            **rules[row],
        )
        for row in rows
    ]


def _rules(features: Features, columns: dict[str, str], apply: bool) -> list[dict[str, Any]]:
    """The longest stay and the permit of each row that has them, if the model can apply them."""
    table, notes = features.table, list[str]()
    stays = terms.max_stays(table, columns.get("max_stay"), notes).tolist()
    rules: list[dict[str, Any]] = [{"max_stay": stay} if stay < np.inf else {} for stay in stays]
    for rule, permit in zip(rules, terms.permits(table, columns.get("permit")), strict=True):
        rule |= {"permit": permit} if permit else {}
    for column in terms.KIND.columns(table) if apply else ():
        for row in np.flatnonzero(meanings(table, column, terms.users) == "residents"):
            rules[row].setdefault("permit", "residents")
    if not apply:
        notes = ["This model has no permits, so any car may park there."]
        notes, rules = notes * any("permit" in rule for rule in rules), [{}] * len(rules)
    for note in notes:
        warn(f"{features}: {note}")
    return rules
