"""Read the kerb from a city's inventory, CurbLR or OpenStreetMap, or else guess it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.data.census import last_edition
from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.reading import is_extract, read_features
from firedrake_traffic.data.files.text import no_collection
from firedrake_traffic.data.parking import curblr, osm_kerbs, terms
from firedrake_traffic.data.parking.tariffs import price_columns, read_prices
from firedrake_traffic.data.parking.terms import Stretch
from firedrake_traffic.data.source import RowLimit, SourceLike
from firedrake_traffic.data.streets.street_map import StreetMap
from firedrake_traffic.data.tables.columns import Role, are_gone, find_columns, meanings
from firedrake_traffic.data.tables.counts import amounts, spaces_column
from firedrake_traffic.data.tables.table import Sheet, words
from firedrake_traffic.data.tables.times import read_times
from firedrake_traffic.errors import InputError, listing, warn
from firedrake_traffic.streets.graphs import numbered, streets_of
from firedrake_traffic.streets.kerbs import Kerbs
from firedrake_traffic.streets.network import ROAD_CLASSES, Network

MOST_KERBS = RowLimit(500_000, "bays or stretches of kerb")
#: A guess at the spaces along a km of each class of street, on both sides together.
SPACES_PER_KM = np.array([0.0, 40.0, 80.0, 120.0])
#: The m² of a bay, and the km of the longest piece.
BAY, _LONGEST = 12.5, 0.05
#: A piece further than this many km beyond the streets is outside the city.
_NEAR = 0.1
_COLUMNS = terms.COLUMNS | {role: Role(role) for role in ("spaces", "price", "hourly_price")}


@no_collection()
def place_kerbs(
    streets: StreetMap,
    source: SourceLike | None = None,
    columns: Mapping[str, str] | None = None,
    hourly_price: float | None = None,
) -> tuple[Kerbs, dict[str, Any]]:
    """The kerb of these streets, and an account of it."""
    features = source and read_features(source, "kerbs", not is_extract(source), MOST_KERBS)
    if source and features and (osm_kerbs.has_tags(features.table) or not is_extract(source)):
        features = streets.frame.adopt(features).onto(
            streets.projection, streets.hull.buffer(_NEAR)
        )
        kerbs, entry = _read(streets, features, source, columns or {}, hourly_price)
    else:
        kerbs, entry = _guess(streets.network, hourly_price or 0.0)
        warn(f"{source} has no tags on street parking. " * bool(source) + entry["assumed"][0])
    return kerbs, entry | {"placed": float(kerbs.spaces.sum())}


def tagged_share(features: Features) -> float:
    """The share of the streets' length of which OpenStreetMap says whether cars park along it."""
    table, lengths = features.table, np.nan_to_num(shapely.length(features.shapes))
    kinds = meanings(table, table.find("highway"), str)
    lengths *= [not re.search("motorway|trunk|service|_link", kind) for kind in kinds]
    tagged = np.zeros(len(table), dtype=bool)
    for name in (name for name in table.columns if name.startswith("parking:")):
        tagged |= meanings(table, name, bool)
    return float(lengths @ tagged / (lengths.sum() or 1))


def _read(
    streets: StreetMap,
    features: Features,
    source: SourceLike,
    given: Mapping[str, str],
    hourly_price: float | None,
) -> tuple[Kerbs, dict[str, Any]]:
    notes: list[str] = []
    columns: dict[str, str] = {}
    if osm_kerbs.has_tags(features.table):
        found = list(osm_kerbs.stretches(features))
        share = tagged_share(features)
        message = f"{share:.0%} of the streets have tags on parking, and the rest get no spaces."
        notes += [message] * (share < 0.995)
        if share < 0.5:
            warn(f"{features}: only {message} The kerb is likely to have many more.")
    elif curblr.is_curblr(features.table):
        found = list(curblr.stretches(features, source))
    else:
        features = last_edition(features)
        columns = _columns(features.table, given, notes)
        found = list(_inventory(features, columns, hourly_price is not None, notes))

    def each(name: str) -> np.ndarray:
        return np.array([getattr(stretch, name) for stretch in found])

    shapes, spaces = each("shape"), each("spaces")
    if not len(found):
        raise InputError(f"{features} has no kerb along which cars may park.")
    unsized = np.isnan(spaces)
    spaces[unsized] = _by_size(shapes[unsized], each("metres_each")[unsized])
    faults = np.where(shapely.is_missing(shapes), "no place", each("fault"))
    left_out: Counter[str] = Counter()
    for fault in sorted(set(faults.tolist()) - {""}):
        left_out[fault] = spaces[faults == fault].sum().item()
    usable = np.flatnonzero((faults == "") & (spaces > 0))
    points, piece, shares = _pieces(shapes[usable])
    row, counts = usable[piece], spaces[usable[piece]] * shares
    inside = shapely.contains_xy((streets.boundary or streets.hull).buffer(_NEAR), *points.T)
    left_out["outside the city"] = counts[~inside].sum().item()
    reasons = "; ".join(f"{count:,.0f} {why}" for why, count in (+left_out).items())
    if not inside.any():
        raise InputError(f"{features} has no spaces that the public can use. Left out: {reasons}.")
    if reasons:
        warn(f"{features}: some spaces are left out: {reasons}.")
    points, row, counts = points[inside], row[inside], counts[inside]
    if sized := counts[unsized[row]].sum():
        notes.append(
            f"{sized:,.0f} spaces are estimated: one for a point, for {BAY:g} m² of a bay, or for "
            f"{terms.PARALLEL:g} m of kerb, and more where cars park at an angle."
        )
    hourly = each("hourly_price")[row]
    if (unpriced := counts[np.isnan(hourly)].sum()) and hourly_price is None:
        warn(
            f"{features}: {unpriced:,.0f} spaces have a charge, and the file does not say how "
            "much. They are taken to be free. To price them, give hourly_price."
        )
    kerbs = Kerbs(
        points=points,
        spaces=counts,
        price=each("price")[row],
        hourly_price=np.where(np.isnan(hourly), hourly_price or 0.0, hourly),
        max_stay=each("max_stay")[row],
        permit=each("permit")[row],
        charged_from=each("charged")[row, 0],
        charged_until=each("charged")[row, 1],
    )
    entry = {"file": str(features), "columns": columns, "total": spaces.sum().item()}
    return kerbs, entry | {
        "unpriced": unpriced.item(),
        "left_out": dict(+left_out),
        "assumed": notes,
    }


def _columns(table: Sheet, given: Mapping[str, str], notes: list[str]) -> dict[str, str]:
    columns = find_columns(table, _COLUMNS, given)
    choice = spaces_column(table, is_parking=False)
    if "spaces" not in columns and choice.column:
        columns["spaces"] = choice.column
        notes += [f'{choice.doubt}, so "{choice.column}" is a GUESS.'] * bool(choice.doubt)
    if not {"price", "hourly_price"} & set(columns):
        visit, hour = price_columns(table)
        if visit and not hour and not re.search("flat|visit|pausch|forfait", words(visit)):
            visit, hour = None, visit
            notes.append(f'"{hour}" is taken to be the price of an hour, as on a meter.')
        columns |= {role: name for role, name in (("price", visit), ("hourly_price", hour)) if name}
    return columns


def _inventory(
    features: Features, columns: dict[str, str], is_paid: bool, notes: list[str]
) -> Iterator[Stretch]:
    table, size = features.table, len(features.shapes)
    spaces = amounts(table, columns["spaces"]) if "spaces" in columns else np.full(size, np.nan)
    price, hourly = (
        read_prices(table, columns[role], role != "price") if role in columns else np.zeros(size)
        for role in ("price", "hourly_price")
    )
    # A blank is a free bay, but words with no amount hide a charge.
    hourly[~meanings(table, columns.get("hourly_price"), bool)] = 0
    if not {"price", "hourly_price"} & set(columns) and (is_paid or table.like(r"\bmeter\b")):
        hourly[:] = np.nan
    stays = terms.max_stays(table, columns.get("max_stay"), notes)
    charged = meanings(
        table, columns.get("hours"), lambda text: terms.first_and_last(terms.minutes_of(text))
    )
    for side, role in enumerate(("charged_from", "charged_until")):
        if role in columns:
            hours = read_times(table, columns[role]).hours
            hours = np.where(hours > 24, hours // 100 + hours % 100 / 60, hours)  # As in 1830.
            charged[:, side] = np.where((hours > 0) & (hours <= 24), hours, charged[:, side])
    permits = terms.permits(table, columns.get("permit"))
    faults = np.where(are_gone(table, columns.get("status")), "not in service", "").tolist()
    for name in terms.KIND.columns(table):
        users, texts = meanings(table, name, terms.users), table.texts(name)
        for row in np.flatnonzero(users == "others").tolist():
            faults[row] = faults[row] or "not for the public"
        for row in np.flatnonzero(users == "residents").tolist():
            permits[row] = permits[row] or "residents"
        for kind, fate in (("others", "are left out"), ("residents", "need a permit")):
            if found := sorted({texts[row] for row in np.flatnonzero(users == kind)}):
                notes.append(f'Rows with these "{name}" {fate}: {listing(found, 8)}.')
    metres = meanings(table, columns.get("orientation"), terms.metres_each)
    for row, shape in enumerate(features.shapes):
        yield Stretch(
            shape=shape,
            spaces=spaces[row],
            metres_each=metres[row],
            price=0.0 if np.isnan(price[row]) else price[row],
            hourly_price=hourly[row],
            max_stay=stays[row],
            permit=permits[row],
            charged=tuple(charged[row]),
            fault=faults[row],
        )


def _by_size(shapes: np.ndarray, metres_each: np.ndarray) -> np.ndarray:
    area, length = 1e6 * shapely.area(shapes), 1e3 * shapely.length(shapes)
    is_line = shapely.get_dimensions(shapes) == 1
    return np.where(is_line, length / metres_each, np.fmax(area / BAY, 1)).round()


def _pieces(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The middle of each short piece, the shape that it is of, and its share of that shape."""
    dimension, lines = shapely.get_dimensions(shapes), shapes.copy()
    # A strip of bays is cut along its outline, which goes there and back.
    is_strip = (dimension == 2) & (shapely.length(shapes) > 2 * _LONGEST)
    lines[is_strip] = shapely.boundary(shapes[is_strip])
    is_long = is_strip | (dimension == 1)
    counts = np.where(is_long, np.ceil(shapely.length(lines) / _LONGEST), 1).clip(1).astype(int)
    shape, place = numbered(counts)
    middles, along = shapely.centroid(shapes)[shape], counts[shape] > 1
    shares = (place[along] + 0.5) / counts[shape[along]]
    middles[along] = shapely.line_interpolate_point(lines[shape[along]], shares, normalized=True)
    return shapely.get_coordinates(middles), shape, 1 / counts[shape]


def _guess(network: Network, hourly_price: float) -> tuple[Kerbs, dict[str, Any]]:
    streets = network.take(np.unique(streets_of(network)[1], return_index=True)[1])
    spaces = streets.km * SPACES_PER_KM[streets.road_class]
    spaces *= 1 if streets.level is None else streets.level == 0
    ends = network.points[np.column_stack([streets.tail, streets.head])][spaces > 0]
    if not len(ends):
        raise InputError("All the streets are motorways, bridges or tunnels, and have no kerb.")
    points, street, shares = _pieces(shapely.linestrings(ends))
    zeros = np.zeros(len(points))
    kerbs = Kerbs(
        points=points,
        spaces=spaces[spaces > 0][street] * shares,
        price=zeros,
        hourly_price=zeros + hourly_price,
        max_stay=zeros + np.inf,
        permit=np.full(len(points), ""),
        charged_from=zeros,
        charged_until=zeros + 24,
    )
    rates = [f"{name} {rate:g}" for name, rate in zip(ROAD_CLASSES, SPACES_PER_KM, strict=True)]
    note = (
        f"The kerb's {spaces.sum():,.0f} spaces are a GUESS. By class, those on a km of street are "
        f"{listing(rates)}."
    )
    return replace(kerbs, is_guess=True), {"file": None, "assumed": [note]}
