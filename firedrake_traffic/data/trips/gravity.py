"""Guess a city's trips from where people live and work, by a gravity model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from firedrake_traffic.data.census import read_counts, without_repeats
from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.reading import read_features
from firedrake_traffic.data.source import SourceLike
from firedrake_traffic.data.streets import snapping
from firedrake_traffic.data.streets.street_map import StreetMap
from firedrake_traffic.data.streets.zones import ZONE_ID, Access, Zones, squares
from firedrake_traffic.data.tables.columns import best_key, identifiers
from firedrake_traffic.data.tables.stacking import latest, rows_with, stacking_columns, usual_label
from firedrake_traffic.data.tables.table import Sheet
from firedrake_traffic.data.trips import edge
from firedrake_traffic.data.trips.loading import load_trips
from firedrake_traffic.data.trips.trip_table import TripTable
from firedrake_traffic.errors import InputError, warn
from firedrake_traffic.streets.trips import DETERRENCE, SHARE, Trips

_MOST_ZONES = 200
#: In km: ends that are closer than about this are merged.
_FINEST = 0.1
#: The km for which a block of houses may reach beyond the last street.
_BLOCK = 0.2


def counts_at_junctions(
    streets: StreetMap, source: SourceLike, column: str | None, radius: float = 0.0
) -> np.ndarray:
    """A file's counts along the city's streets. With no column, each shape counts as one.

    The count at a point or in a small shape spreads over a Gaussian of this ``radius`` in km. A
    table with no places has a row for each of the network's zones.
    """
    features = read_features(source, needed=False)
    if not features.has_shapes and (key := zone_key(streets, features.table)):
        zones, features = _network_zones(streets, features, key)
        shares = 1.0 * np.isfinite(zones.points[:, 0])
    else:
        features = features if features.has_shapes else read_features(source)
        features = without_repeats(features, column) if column else features
        shapes = shapely.make_valid(streets.frame.place(features))
        is_small = shapely.area(shapes) < radius**2
        shapes = np.where(is_small, shapely.point_on_surface(shapes), shapes)
        zones = snapping.zones_over(streets, shapes, np.arange(len(shapes)), [""] * len(shapes))
        shares = None
    counts = read_counts(features, column) if column else np.ones(len(features.shapes))
    access = zones.leaving.take(streets.kept[zones.leaving.junction])
    has_streets, total = access.sizes(len(counts)) > 0, counts.sum()
    counts = counts * (_in_city(streets, shapes, counts, has_streets) if shares is None else shares)
    weight = access.weight / np.bincount(access.zone, access.weight)[access.zone]
    found = np.bincount(access.junction, counts[access.zone] * weight, len(streets.kept))
    bare = ~has_streets & (counts > 0)
    found = found + around(streets, zones.points[bare], counts[bare], radius)
    if not found.any():
        raise InputError(f"{features}: none of its counts lies among the streets. Check its crs.")
    if found.sum() < 0.99 * total:
        message = (
            f"{features}: {total - found.sum():,.0f} of the {total:,.0f} counted lie beyond the "
            "streets. They are outside the city, and take no part in its guessed trips."
        )
        streets.account["assumed"] += [message] * (message not in streets.account["assumed"])
        warn(message)
    return found


def zone_key(streets: StreetMap, table: Sheet) -> str | None:
    """The column in which most rows name one of the network's zones."""
    wanted = set(streets.zones.ids if streets.zones else ())
    found = next(iter(best_key(table, ZONE_ID, wanted)), None)
    ids = set(identifiers(table, found)) if found else set()
    return found if 2 * len(ids & wanted) > len(ids) else None


def _network_zones(streets: StreetMap, features: Features, key: str) -> tuple[Zones, Features]:
    """The zone of each row, and the rows of one year or scenario."""
    assert streets.zones is not None
    table = features.table
    for name, texts in stacking_columns(table, identifiers(table, key), [key]):
        if latest(sorted(set(texts))) or not table.is_numeric(name):
            features = features.take(rows_with(table, name, usual_label(texts)))
            break
    return streets.zones.named(identifiers(features.table, key)), features


def _in_city(
    streets: StreetMap, shapes: np.ndarray, counts: np.ndarray, has_streets: np.ndarray
) -> np.ndarray:
    """The share of each shape's count that the city's streets serve."""
    city = streets.boundary or shapely.buffer(streets.hull, snapping.NEAR)
    is_area = shapely.area(shapes) > 0
    is_served = shapely.intersects(np.where(is_area, streets.hull, city), shapes)
    # Streets that were cut out of a larger town serve nobody beyond the cut.
    is_cut_out = streets.boundary is None and counts @ is_served < 0.9 * counts.sum()
    if is_cut_out and streets.hull.area:
        box = shapely.envelope(shapely.multipoints(streets.whole.points))
        city = shapely.buffer(streets.hull, _BLOCK) & box.buffer(1e-4)
    shapely.prepare(city)
    share = shapely.intersects(city, shapes).astype(float)
    cut = (share > 0) & is_area & ~shapely.contains(city, shapes)
    share[cut] = shapely.area(shapes[cut] & city) / shapely.area(shapes[cut])
    if streets.boundary is None and not is_cut_out:  # Nobody lives far from a street.
        share[has_streets & (share > 0.5)] = 1
    return share


def along_streets(streets: StreetMap, count: float) -> np.ndarray:
    """A count, spread evenly along the city's streets."""
    km = snapping.frontage(streets) * streets.kept
    km = km if km.any() else 1.0 * streets.kept
    return count * km / km.sum()


def around(
    streets: StreetMap, points: np.ndarray, counts: np.ndarray, radius: float | np.ndarray
) -> np.ndarray:
    """Counts at points, spread along the streets within about ``radius`` km of each."""
    frontage = along_streets(streets, 1.0)
    junctions = np.flatnonzero(frontage)
    places = streets.whole.points[junctions]
    tree, found = KDTree(places), np.zeros(len(frontage))
    km, nearest = tree.query(points)
    radii = np.broadcast_to(radius, len(points))
    spreads = km < radii
    np.add.at(found, junctions[nearest[~spreads]], counts[~spreads])
    for point, count, width in zip(points[spreads], counts[spreads], radii[spreads], strict=True):
        near = tree.query_ball_point(point, 3 * width)
        weight = np.exp(-0.5 * ((places[near] - point) ** 2).sum(axis=1) / width**2)
        weight *= frontage[junctions[near]]
        found[junctions[near]] += count * weight / weight.sum()
    return found


def gravity_trips(
    streets: StreetMap,
    residents: np.ndarray,
    workplaces: np.ndarray | None,
    *,
    share: float = SHARE,
    deterrence: float = DETERRENCE,
    period: Sequence[float] = (0.0, 1.0),
    factor: float = 1.0,
    from_outside: bool = False,
) -> Trips:
    """``share`` trips for each resident, which reach the workplaces in proportion to their size.

    Both are counts at the junctions of the whole network. Trips ``from_outside`` come in by the
    roads over the city's edge.
    """
    if not (residents.sum() > 0 and (workplaces is None or workplaces.sum() > 0)):
        raise InputError("The gravity model needs residents and workplaces, and one of them is 0.")
    notes = [
        f"The trips are a guess: {share:g} for each of {residents.sum():,.0f} residents, "
        f"with a place's pull falling by e in {60 * deterrence:.0f} minutes."
    ]
    if workplaces is None:
        workplaces = residents
        notes.append("With no workplaces given, the trips end where people live.")
    residents, workplaces = _thinned(streets, residents), _thinned(streets, workplaces)
    if from_outside:
        residents = residents.sum() * edge.entrances(streets)
        notes.append("They come in over the city's edge, on each road by its capacity and speed.")
    whole = streets.whole
    junctions = np.flatnonzero(residents + workplaces)
    places = whole.points[junctions]
    zone, width = squares(places, _MOST_ZONES)
    homes, jobs = (np.bincount(zone, counts[junctions]) for counts in (residents, workplaces))
    middles = np.column_stack([np.bincount(zone, x) / np.bincount(zone) for x in places.T])
    centres = streets.junction_of[junctions[KDTree(places).query(middles)[1]]]
    graph = streets.network.graph()
    hours = np.array([csgraph.dijkstra(graph, indices=centre)[centres] for centre in centres])
    # Two places in a square are on average about half its side apart.
    np.fill_diagonal(hours, 0.5 * width / streets.account["mean_speed_km_h"])
    pull = np.exp(-np.minimum(hours / deterrence, 200))
    trips = _balanced(pull, share * homes, share * homes.sum() * jobs / jobs.sum())

    ends = np.array(np.nonzero(trips))
    leaving, arriving = (
        Access.of(zone, junctions, weight=counts[junctions]) for counts in (residents, workplaces)
    )
    zones = Zones(
        [str(number + 1) for number in range(len(homes))],
        middles,
        leaving.take(leaving.weight > 0),
        arriving.take(arriving.weight > 0),
        np.zeros(len(homes), dtype=bool),
    )
    table = Sheet("The gravity model", {}, range(1, ends.shape[1] + 1), row_word="row")
    start, end = (np.full(len(table), float(hour)) for hour in period)
    rows = TripTable(table, {}, trips[tuple(ends)], start, end, notes)
    found = load_trips(streets, rows, zones, ends, factor, from_outside)
    return replace(found, name="guess", is_guess=True)


def _thinned(streets: StreetMap, counts: np.ndarray) -> np.ndarray:
    """The counts in each small square, at its junction with the most street in front of doors.

    A run costs in proportion to the trips' distinct ends, and a guess gains nothing by every bend.
    """
    junctions = np.flatnonzero(counts)
    junctions = junctions[np.argsort(-snapping.frontage(streets)[junctions], kind="stable")]
    keys = np.floor(streets.whole.points[junctions] / _FINEST) @ [1, 1j]
    _, first, square = np.unique(keys, return_index=True, return_inverse=True)
    return np.bincount(junctions[first][square], counts[junctions], len(counts))


def _balanced(pull: np.ndarray, leaving: np.ndarray, arriving: np.ndarray) -> np.ndarray:
    """The table that is in proportion to ``pull`` and has these sums, by Furness's method."""
    rows = leaving
    for _ in range(1000):
        columns = arriving / (rows @ pull)
        rows = leaving / (pull @ columns)
        if np.allclose(columns * (rows @ pull), arriving, rtol=1e-6):
            break
    return rows[:, None] * pull * columns
