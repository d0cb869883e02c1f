"""Read traffic counts, and find the links that each counter sees."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy import sparse

from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.reading import read_features
from firedrake_traffic.data.observations.source import (
    MOST_ROWS,
    HasStreets,
    ObservationSource,
    read_calendar,
    usable_rows,
)
from firedrake_traffic.data.streets.frame import coordinates
from firedrake_traffic.data.streets.street_columns import COLUMNS as STREET_COLUMNS
from firedrake_traffic.data.streets.street_map import StreetMap
from firedrake_traffic.data.tables.columns import (
    Role,
    find_columns,
    identifier,
    identifiers,
    is_number,
)
from firedrake_traffic.data.tables.table import Sheet, distinct, plain
from firedrake_traffic.errors import InputError, listing, warn
from firedrake_traffic.streets.graphs import pieces_of
from firedrake_traffic.streets.medium import StreetMedium

_COUNT = Role(
    "count counts vehicles volume flow traffic all_motor_vehicles kfz anzahl value",
    r"\bvol|count$|vehic|fahrzeug|\bkfz|\bdebit",
    r"\bid\b|speed|class|type",
    is_number,
)
_NAME = Role("counter site station detector sensor counter_id site_id station_id count_point_id")
_DIRECTION = Role("direction bearing heading direction_of_travel dir cardinal_direction_name")
_COMPASS = ["n", "ne", "e", "se", "s", "sw", "w", "nw"]
#: The km from its street that a counter may be, and the cosine within which a street runs its way.
_NEAR, _ALONG = 0.1, 0.5


@dataclass(frozen=True, eq=False)
class TrafficCounts:
    names: list[str]
    #: For each counter: the share of each link's traffic that passes it, and its lanes' capacity.
    shares: sparse.csr_array
    capacity: np.ndarray
    #: Counters of one station, such as those of its two directions, have one number here.
    site: np.ndarray
    #: For each count: its counter, and the mean over the days of the vehicles between two times
    #: of the run. The times are NaN for the whole run.
    counter: np.ndarray
    vehicles: np.ndarray
    start: np.ndarray
    end: np.ndarray
    days: str = ""


def read_counts(layout: HasStreets, source: ObservationSource) -> TrafficCounts:
    if layout.street_map is None or layout.streets is None:
        raise InputError("Traffic counts need real streets. Give their file as city.streets.")
    features = read_features(source, needed=False, limit=MOST_ROWS)
    features = features if source.column else _row_for_each_hour(features)
    table = features.table
    likely = _COUNT.columns(table)
    column = source.column or _COUNT.usual(table) or (likely[0] if len(likely) == 1 else None)
    if column is None:
        raise InputError(
            f'{source} needs a column "count". It has: {listing(list(table.columns))}. Name the '
            "one with the vehicles as column."
        )
    vehicles = source.factor * table.numbers(column, counts=True)
    where = _places(layout.street_map, features)
    is_placed = np.isfinite(where[:, :2]).all(axis=1)
    places, first, counter = np.unique(
        np.nan_to_num(where, nan=-1), axis=0, return_index=True, return_inverse=True
    )
    shares, capacity = _seen_links(layout.streets, places)
    calendar = read_calendar(table, source)
    hours = np.zeros(len(table)) if calendar.hours is None else calendar.hours
    _, counter_day = np.unique([counter, calendar.dates.astype(int)], axis=1, return_inverse=True)
    faults = {
        f'no number of 0 or more in "{column}"': ~(vehicles >= 0),
        "no time of day": ~((hours >= 0) & (hours < 48)),
        "no place": ~is_placed,
        f"no through street within {1000 * _NEAR:g} m that runs that way": capacity[counter] == 0,
        "a counter that saw nothing all day": np.bincount(counter_day, vehicles > 0)[counter_day]
        == 0,
    }
    rows = usable_rows(table, calendar, faults)
    _warn_of_repeats(table, rows, counter_day, hours, dated=~np.isnat(calendar.dates))

    if calendar.hours is None and np.median(vehicles[rows] / capacity[counter[rows]]) > 2:
        warn(
            f'{source} has no times of day, so "{column}" is taken to count the whole run. That is '
            "over two hours of full streets. If it counts a day and the run is shorter, give the "
            "run's share of the day as factor."
        )

    start = np.round(3600 * ((hours[rows] - source.start) % 24)) / 3600
    (counter, start), count = np.unique([counter[rows], start], axis=1, return_inverse=True)
    used, counter = np.unique(counter.astype(int), return_inverse=True)
    end = start + _spans(counter, start)[counter]
    if calendar.hours is None:
        start = end = np.full(len(start), np.nan)
    labels = table.labels(_NAME.usual(table))
    names = [labels[row] for row in first[used]]
    return TrafficCounts(
        distinct(names),
        shares[used],
        capacity[used],
        _sites(places[used, :2], names if _NAME.usual(table) else distinct(names)),
        counter,
        np.bincount(count, vehicles[rows]) / np.bincount(count),
        start,
        end,
        calendar.days,
    )


def _sites(points: np.ndarray, stations: list[str]) -> np.ndarray:
    """A number for each counter, which is shared by those at one point or of one station."""
    point = np.unique(points, axis=0, return_inverse=True)[1]
    station = point.max() + 1 + np.unique(stations, return_inverse=True)[1]
    return pieces_of(station.max() + 1, point, station)[point]


def _places(streets: StreetMap, features: Features) -> np.ndarray:
    """The x, y and bearing of each row: its own, or those of the middle of the link it names."""
    table, network = features.table, streets.network
    if features.has_shapes:
        middles = coordinates(shapely.centroid(streets.frame.place(features)))
        return np.column_stack([middles, _bearings(table)])
    assert network.labels is not None and network.row is not None
    named = find_columns(table, {role: STREET_COLUMNS[role] for role in ("from", "to", "id")})
    labels = network.labels
    if by_nodes := {"from", "to"} <= set(named):
        ends = np.array([labels.start, labels.end])[:, network.row]
        own, columns = (
            np.where(network.is_reversed == 1, ends[::-1], ends),
            [named["from"], named["to"]],
        )
    elif "id" in named:
        own, columns = labels.id[None, network.row], [named["id"]]
    else:
        raise InputError(
            f"{features} needs columns of longitude and latitude, or a link_id, or a from_node_id "
            f"and a to_node_id. It has: {listing(list(table.columns))}."
        )
    segments = defaultdict(list)
    for segment in np.argsort(network.km, kind="stable").tolist():
        segments[tuple(map(identifier, own[:, segment]))].append(segment)
    keys = zip(*(identifiers(table, column) for column in columns), strict=True)
    longest = np.array([segments[key][-1] if key in segments else -1 for key in keys])
    start, end = network.points[network.tail[longest]], network.points[network.head[longest]]
    bearings = np.degrees(np.arctan2(*(end - start).T)) % 360
    if not by_nodes:  # An id stands for both ways of a two-way link.
        is_two_way = np.isin(network.row[longest], network.row[network.is_reversed == 1])
        is_two_way &= np.isin(network.row[longest], network.row[network.is_reversed == 0])
        bearings = np.where(is_two_way, _bearings(table), bearings)
    return np.where(longest[:, None] >= 0, np.column_stack([(start + end) / 2, bearings]), np.nan)


def _row_for_each_hour(features: Features) -> Features:
    """A table may have a column for each hour of the day, such as hour_00 to hour_23."""
    table = features.table
    numbered = [name for name in table.like(r"\b\d\d?\b") if name not in features.located_by]
    numbered = [name for name in numbered if table.is_numeric(name)]
    firsts = [int(re.findall(r"\d+", name)[0]) % 12 for name in numbered]
    if len(numbered) != 24 or firsts[0] > 1 or (np.diff(firsts) % 12 != 1).any():
        return features
    MOST_ROWS.check(table.origin, 24 * len(table))
    counts = np.column_stack([table.numbers(name, counts=True) for name in numbered])
    others = {name: cells for name, cells in table.columns.items() if name not in numbered}
    features = replace(features, table=replace(table, columns=others))
    features = features.take(np.repeat(np.arange(len(table)), 24))
    added = {"hour": list(range(24)) * len(table), "count": counts.ravel().tolist()}
    columns = {**features.table.columns, **added}
    return replace(features, table=replace(features.table, columns=columns))


def _bearings(table: Sheet) -> np.ndarray:
    """Degrees clockwise from north, or NaN for both ways."""
    column = _DIRECTION.usual(table)
    if column is None:
        return np.full(len(table), np.nan)
    texts, degrees = table.texts(column), table.numbers(column)
    # Directions that are numbered 1 and 2 are no bearings.
    are_degrees = plain(column) in ("bearing", "heading") or np.nanmax(degrees, initial=0) > 20
    known = {}
    for text, row in {text: row for row, text in enumerate(texts)}.items():
        letters = re.sub(r"orth|outh|(?<=e)ast|(?<=w)est|bound|b$", "", plain(text))
        if letters in _COMPASS:
            known[text] = 45.0 * _COMPASS.index(letters)
        elif are_degrees and np.isfinite(degrees[row]):
            known[text] = degrees[row] % 360
        elif plain(text) in ("", "both", "twoway", "all"):
            known[text] = np.nan
        else:
            raise InputError(
                f'{table.origin}, {table.where(row)}: "{text[:60]}" in column "{column}" is no '
                'direction. Give N, NE, E and so on, degrees from north, or "both".'
            )
    return np.array([known[text] for text in texts])


def _seen_links(medium: StreetMedium, places: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """The streets that each counter sees, and their capacity."""
    network, link_of = medium.network, medium.link_of
    ends = network.points[np.c_[network.tail, network.head]]
    lines, points = shapely.linestrings(ends), shapely.points(places[:, :2])
    counter, segment = shapely.STRtree(lines).query(points, "dwithin", _NEAR)
    east, north = (ends[segment, 1] - ends[segment, 0]).T
    bearing = places[counter, 2]
    runs_its_way = (bearing < 0) | (np.cos(np.arctan2(east, north) - np.radians(bearing)) > _ALONG)
    counter, segment = counter[runs_its_way], segment[runs_its_way]

    order = np.lexsort((shapely.distance(points[counter], lines[segment]), counter))
    counter, segment = counter[order], segment[order]
    nearest = segment[np.searchsorted(counter, counter)]
    tail, head = network.tail, network.head
    is_way_back = (tail[segment] == head[nearest]) & (head[segment] == tail[nearest])
    seen = (segment == nearest) | is_way_back
    counter, capacity, link = counter[seen], network.capacity[segment[seen]], link_of[segment[seen]]
    shares = np.ones(len(link))
    shape = len(places), len(medium.tail)
    return sparse.csr_array((shares, (counter, link)), shape), np.bincount(
        counter, capacity, len(places)
    )


def _spans(counter: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The hours that each counter's counts cover: the least gap between them, and 1 at most."""
    spans, same = np.ones(counter.max() + 1), np.diff(counter) == 0
    np.minimum.at(spans, counter[1:][same], np.diff(start)[same])
    return spans


def _warn_of_repeats(
    table: Sheet, rows: np.ndarray, counter_day: np.ndarray, hours: np.ndarray, dated: np.ndarray
) -> None:
    """Rows for each lane or kind of vehicle should be added up, and those for each day averaged."""
    different = np.unique([counter_day[rows], hours[rows]], axis=1).shape[1]
    # When the clocks go back, one hour in a day does come twice.
    if len(rows) > different * (1.05 if dated.all() else 1):
        warn(
            f"{table.origin} has several rows for one place, direction and time, and their mean "
            "is taken. If they are for lanes or kinds of vehicle, add them up first."
        )
