"""Guess a city's trips from where people live and work, by a gravity model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from firedrake_traffic.data.census import read_counts, without_repeats
from firedrake_traffic.data.files.reading import read_features
from firedrake_traffic.data.source import SourceLike
from firedrake_traffic.data.streets import snapping
from firedrake_traffic.data.streets.street_map import StreetMap
from firedrake_traffic.data.streets.zones import Access, Zones, squares
from firedrake_traffic.data.tables.table import Table
from firedrake_traffic.data.trips.loading import load_trips
from firedrake_traffic.data.trips.trip_table import TripTable
from firedrake_traffic.errors import InputError, warn
from firedrake_traffic.streets.trips import DETERRENCE, SHARE, Trips

_MOST_ZONES = 200


def counts_at_junctions(
    streets: StreetMap, source: SourceLike, column: str | None, radius: float = 0.0
) -> np.ndarray:
    """A file's counts along the city's streets. With no column, each shape counts as one.

    The count at a point spreads over a Gaussian of this ``radius`` in km.
    """
    features = read_features(source)
    features = without_repeats(features, column) if column else features
    counts = read_counts(features, column) if column else np.ones(len(features.shapes))
    total = counts.sum()
    shapes = shapely.make_valid(streets.frame.place(features))
    city = streets.boundary or shapely.buffer(streets.hull, snapping.NEAR)
    shapely.prepare(city)
    share = shapely.intersects(city, shapes).astype(float)
    cut = (share > 0) & (shapely.area(shapes) > 0) & ~shapely.contains(city, shapes)
    share[cut] = shapely.area(shapes[cut] & city) / shapely.area(shapes[cut])
    zones = snapping.zones_over(streets, shapes, np.arange(len(shapes)), [""] * len(shapes))
    access = zones.leaving.take(streets.kept[zones.leaving.junction])
    # Nobody lives far from a street, so only a polygon that a boundary cuts has people outside.
    if streets.boundary is None:
        share[(access.sizes(len(shapes)) > 0) & (share > 0.5)] = 1
    counts = counts * share
    weight = access.weight / np.bincount(access.zone, access.weight)[access.zone]
    found = np.bincount(access.junction, counts[access.zone] * weight, len(streets.kept))
    bare = (access.sizes(len(shapes)) == 0) & (counts > 0)
    found = found + around(streets, zones.points[bare], counts[bare], radius)
    if not found.any():
        raise InputError(f"{features}: none of its counts lies among the streets. Check its crs.")
    if found.sum() < 0.99 * total:
        warn(
            f"{features}: {total - found.sum():,.0f} of the {total:,.0f} counted lie outside the "
            "city, and take no part in its trips."
        )
    return found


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
) -> Trips:
    """``share`` trips for each resident, which reach the workplaces in proportion to their size.

    Both are counts at the junctions of the whole network.
    """
    if not (residents.sum() > 0 and (workplaces is None or workplaces.sum() > 0)):
        raise InputError("The gravity model needs residents and workplaces, and one of them is 0.")
    notes = [
        f"The trips are a guess, by a gravity model: {share:g} for each of {residents.sum():,.0f} "
        f"residents, with a place's pull falling by e in {60 * deterrence:.0f} minutes."
    ]
    if workplaces is None:
        workplaces = residents
        notes.append("With no workplaces given, the trips end where people live.")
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
    table = Table("The gravity model", {}, range(1, ends.shape[1] + 1), row_word="row")
    start, end = (np.full(len(table), float(hour)) for hour in period)
    rows = TripTable(table, {}, trips[tuple(ends)], start, end, notes)
    return replace(load_trips(streets, rows, zones, ends, factor), name="guess", is_guess=True)


def _balanced(pull: np.ndarray, leaving: np.ndarray, arriving: np.ndarray) -> np.ndarray:
    """The table that is in proportion to ``pull`` and has these sums, by Furness's method."""
    rows = leaving
    for _ in range(1000):
        columns = arriving / (rows @ pull)
        rows = leaving / (pull @ columns)
        if np.allclose(columns * (rows @ pull), arriving, rtol=1e-6):
            break
    return rows[:, None] * pull * columns
