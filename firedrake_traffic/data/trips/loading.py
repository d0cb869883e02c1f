"""Put a table's trips on a city's streets, and account for every one."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.data.files.reading import read_features
from firedrake_traffic.data.shapes import line_ends
from firedrake_traffic.data.source import MOST_LINKS, SourceLike, TripSource, as_source
from firedrake_traffic.data.streets import snapping
from firedrake_traffic.data.streets.connectors import connect_zones
from firedrake_traffic.data.streets.street_map import StreetMap
from firedrake_traffic.data.streets.zones import ZONE_ID, Zones
from firedrake_traffic.data.tables.columns import COUNTER, best_key, identifiers
from firedrake_traffic.data.tables.table import words
from firedrake_traffic.data.trips import edge
from firedrake_traffic.data.trips.spreading import spread
from firedrake_traffic.data.trips.trip_columns import end_points
from firedrake_traffic.data.trips.trip_table import TripTable, are_lines, read_trip_table
from firedrake_traffic.errors import InputError, listing, warn
from firedrake_traffic.streets.trips import Trips

#: Why trips may be left out: their name in the account, and the words for it.
_LOSSES = {
    snapping.NOWHERE: ("no_place", "have an end with no place near the streets"),
    snapping.CUT_OFF: ("cut_off", "have an end on a piece of the network that is cut off"),
    edge.PASSES_BY: ("passing_by", "go from outside to outside, and do not enter the city"),
}


def read_trips(streets: StreetMap, source: SourceLike, factor: float = 1.0) -> Trips:
    """The trips in a file. What became of them is added to the streets' account."""
    if not isinstance(source, TripSource):
        source = TripSource(**vars(as_source(source)))
    rows = read_trip_table(source)
    table, columns = rows.table, rows.columns
    if rows.has_places:
        points = end_points(table, columns)
        zones = Zones.at(streets.frame.to_km(points, str(source), source.crs))
        ends = np.arange(len(points)).reshape(2, -1)
    elif rows.features and goes_by_lines(streets, rows, source):
        points = np.concatenate(line_ends(rows.features.shapes))
        zones = Zones.at(streets.frame.to_km(points, str(source), rows.features.crs))
        ends = np.arange(len(points)).reshape(2, -1)
    else:
        zones, ends = _zones_of(streets, rows, source)
    own = streets.zones
    are_networks = own is not None and np.array_equal(zones.points[: len(own.ids)], own.points)
    trips = load_trips(streets, rows, zones, ends, factor, are_networks=are_networks)
    if "purpose" in columns:
        trips = replace(trips, row_purposes=np.array(table.texts(columns["purpose"]), dtype=object))
    return replace(trips, name=source.purpose or source.layer or source.path.stem)


def load_trips(
    streets: StreetMap,
    rows: TripTable,
    zones: Zones,
    ends: np.ndarray,
    factor: float,
    from_outside: bool = False,
    are_networks: bool = False,
) -> Trips:
    """The rows as flows on the city's network. ``ends`` has the two zones of each.

    ``are_networks`` says that the zones begin with the network's own.
    """
    whole, counts = streets.whole, rows.counts
    connected = connect_zones(streets) if are_networks else None
    is_point = np.bincount(zones.leaving.zone, minlength=len(zones.points)) == 0
    zones = snapping.with_access(streets, zones)
    # No street is judged by a burst of a few minutes.
    hours = max(rows.end.max() - rows.start.min(), 0.25)
    flows = spread(whole, zones, ends, counts, factor / hours)
    points = zones.points[ends[:, flows.row]]
    at_junction = ~is_point[ends[:, flows.row]] & (flows.junctions >= 0)
    points[at_junction] = whole.points[flows.junctions[at_junction]]
    edge.bring_to_network(streets, flows, points)
    edge.bring_to_city(streets, flows)
    flows.outside[0] |= from_outside
    flows = flows.merged()

    count = counts[flows.row] * flows.share
    fate = np.select([(flows.junctions == loss).any(axis=0) for loss in _LOSSES], list(_LOSSES))
    account = _account_for_losses(rows, zones, ends, flows.row, fate, count)
    flows, count = flows.take(fate == 0), count[fate == 0]
    row = flows.row
    walks = is_point[ends[1, row]] & ~flows.outside[1]
    goals = np.where(walks[:, None], zones.points[ends[1, row]], whole.points[flows.junctions[1]])
    # An end on a one-way stub is far from the kept streets, but is driven to.
    far = np.hypot(*(goals - whole.points[flows.junctions[1]]).T) > 1
    far &= flows.access_hours[1] == 0
    if count[far].sum() > 0.01 * count.sum():
        rows.notes.append(
            f"{count[far].sum():,.0f} trips end over 1 km from a junction, and are driven only to "
            "the nearest."
        )
    account |= {
        "from_outside": float(count[flows.outside[0]].sum()),
        "to_outside": float(count[flows.outside[1]].sum()),
        "within_a_zone": float(counts[ends[0] == ends[1]].sum()),
        "assumed": rows.notes,
    }
    if account not in streets.account.setdefault("trips", []):
        streets.account["trips"].append(account)
    origin, destination = streets.junction_of[flows.junctions]
    centroids = None
    if connected is not None:
        centroids = np.r_[connected.centroid, np.full(len(zones.ids), -1)][ends[:, row]]
        centroids[flows.outside | (ends[0, row] == ends[1, row])] = -1
    return Trips(
        centroids=centroids,
        centroid_hours=None if centroids is None else flows.access_hours,
        origin=origin,
        destination=destination,
        destination_points=goals,
        count=count,
        start=rows.start[row],
        end=rows.end[row],
        access_hours=flows.access_hours.sum(axis=0),
        from_outside=flows.outside[0],
        to_outside=flows.outside[1],
        row=row,
        row_counts=counts,
        row_zones=np.array(zones.ids, dtype=object)[ends.T] if len(zones.ids) else None,
        factor=factor,
    )


def goes_by_lines(streets: StreetMap, rows: TripTable, source: TripSource) -> bool:
    """Whether the rows are desire lines whose zones, if they name any, are nowhere else."""
    if rows.features is None or not are_lines(rows.features):
        return False
    if "origin" not in rows.columns:
        return True
    known = set(streets.zones.ids if streets.zones else ())
    return source.zones is None and not known.issuperset(
        identifiers(rows.table, rows.columns["origin"])
    )


def _zones_of(streets: StreetMap, rows: TripTable, source: TripSource) -> tuple[Zones, np.ndarray]:
    """The zones that the rows name, with any that have no place, and the two of each row."""
    starts, ends = (identifiers(rows.table, rows.columns[end]) for end in ("origin", "destination"))
    if source.destination_zones is None:
        zones, numbers = _numbered(_find_zones(streets, rows, source, starts + ends), starts + ends)
        return zones, numbers.reshape(2, -1)
    first, start = _numbered(_find_zones(streets, rows, source, starts), starts)
    second, end = _numbered(
        _read_zones(streets, source.destination_zones, None, source, ends), ends
    )
    return first + second, np.array([start, len(first.ids) + end])


def _find_zones(streets: StreetMap, rows: TripTable, source: TripSource, names: list[str]) -> Zones:
    if source.zones is not None:
        return _read_zones(streets, source.zones, source.columns.get("zone"), source, names)
    by_node = "node" in rows.columns["origin"].casefold()
    if streets.zones and not by_node:
        return streets.zones
    if not by_node and (beside := source.path.with_name("zone.csv")).is_file():
        rows.notes.append(f"The zones are taken from {beside.name}, which lies beside the trips.")
        return _read_zones(streets, beside, source.columns.get("zone"), source, names)
    if not streets.nodes:
        raise InputError(
            f"{source} names zones, such as {listing(list(dict.fromkeys(names))[:3])}, and the "
            "streets have none. Give them as points or polygons, as in "
            '{ file = "...", zones = "zones.shp" }.'
        )
    if not by_node:
        rows.notes.append("The streets have no zones, so each is taken as the node of its id.")
    return streets.nodes


def _numbered(zones: Zones, names: list[str]) -> tuple[Zones, np.ndarray]:
    """The zones with one of no place for each unknown name, and the number of each name."""
    number = {name: place for place, name in enumerate(dict.fromkeys([*zones.ids, *names]))}
    return zones.named(list(number)), np.array([number[name] for name in names])


def _read_zones(
    streets: StreetMap, file: SourceLike, column: str | None, trips: TripSource, names: list[str]
) -> Zones:
    features = read_features(file, limit=MOST_LINKS)
    table = features.table
    found = [column] if column else best_key(table, ZONE_ID, set(names))
    if not found:
        raise InputError(
            f"{features} has no column with the zones of {trips}, such as "
            f"{listing(sorted(set(names))[:3])}. Its columns are: {listing(list(table.columns))}."
        )
    own = identifiers(table, found[0])
    rivals = [
        name
        for name in found
        if identifiers(table, name) != own and not COUNTER.fullmatch(words(name))
    ]
    if rivals and not re.search(ZONE_ID.words, words(found[0])):
        warn(
            f'{features}: both "{found[0]}" and "{rivals[0]}" hold the zones of {trips}. The first '
            "is a GUESS. To choose, give zone_column."
        )
    ids, owners = np.unique(own, return_inverse=True)
    shapes = shapely.make_valid(streets.frame.place(features))
    return snapping.zones_over(streets, shapes, owners, ids.tolist())


def _account_for_losses(
    rows: TripTable,
    zones: Zones,
    ends: np.ndarray,
    row: np.ndarray,
    fate: np.ndarray,
    count: np.ndarray,
) -> dict[str, Any]:
    """Warn of the flows that are left out, and refuse a table that is mostly so."""
    table, total = rows.table, float(rows.counts.sum())
    account: dict[str, Any] = {"file": table.origin, "columns": rows.columns, "rows": len(table)}
    account |= {"total": total, "placed": float(count[fate == 0].sum())}
    for loss, (name, fault) in _LOSSES.items():
        lost = fate == loss
        account[name] = float(count[lost].sum())
        if not lost.any():
            continue
        places = [table.where(number) for number in np.unique(row[lost])[:3]]
        message = (
            f"{table.origin}: {account[name]:,.{0 if account[name] > 0.95 else 2}f} of the "
            f"{total:,.0f} trips {fault}, as on {listing(list(dict.fromkeys(places)))}."
        )
        cure = "Check that the trips and the streets are of one city"
        if loss == snapping.NOWHERE and len(zones.ids):
            faulty = zones.leaving.zone[zones.leaving.junction == loss]
            named = [f'"{zones.ids[zone]}"' for zone in np.intersect1d(faulty, ends)]
            message += f" The zones with no place are {listing(named, 10)}."
            cure = "Add them to the zones, or check the ids and the zones' crs"
        elif loss == snapping.NOWHERE:
            cure += ", that the longitude comes first, and the trips' crs"
        if not (fate == 0).any() or (loss != edge.PASSES_BY and account[name] > total / 2):
            raise InputError(f"{message} {cure}.")
        warn(f"{message} They are left out.")
    return account
