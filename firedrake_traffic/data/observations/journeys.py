"""Read timed journeys, as from taxis or a route planner, and put their ends on the streets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from firedrake_traffic.data.files.reading import read_table
from firedrake_traffic.data.observations.source import (
    MOST_JOURNEYS,
    Calendar,
    HasStreets,
    ObservationSource,
    read_calendar,
    usable_rows,
)
from firedrake_traffic.data.streets import snapping
from firedrake_traffic.data.tables.columns import Role, is_number
from firedrake_traffic.data.tables.table import Sheet
from firedrake_traffic.data.tables.times import read_times
from firedrake_traffic.data.tables.units import TIMES, unit_in
from firedrake_traffic.data.trips.trip_columns import (
    ARRIVING,
    PLACES,
    end_points,
    end_time_column,
    trip_columns,
)
from firedrake_traffic.errors import InputError, listing, warn

_DURATION = Role(
    "seconds minutes duration_in_traffic duration trip_duration travel_time journey_time trip_time "
    "trav_time",
    r"\b(s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?)$",
    rf"wait|walk|idle|search|delay|stay|dist|length|{ARRIVING}",
    is_number,
)
#: In km/h along the straight line. A slower journey was a round trip, or had a long stop.
_SLOWEST, _USUAL, _FASTEST = 1.0, 20.0, 150.0


@dataclass(frozen=True, eq=False)
class TimedJourneys:
    """Arrays have an entry for each journey."""

    #: Where each is in its file.
    names: list[str]
    origin: np.ndarray
    destination: np.ndarray
    straight_km: np.ndarray
    hours: np.ndarray
    #: Each set off between these times of the run: an instant, a whole hour, or NaN for any time.
    start: np.ndarray
    end: np.ndarray
    days: str = ""


def read_journeys(layout: HasStreets, source: ObservationSource) -> TimedJourneys:
    if layout.street_map is None:
        raise InputError("Journey times need real streets. Give their file as city.streets.")
    table = read_table(source, MOST_JOURNEYS)
    columns = trip_columns(table, {}, by_zone=False) or {}
    if not set(PLACES) <= set(columns):
        raise InputError(
            f"{source} needs the columns origin_lon, origin_lat, destination_lon and "
            f"destination_lat. It has: {listing(list(table.columns))}. Rename them."
        )
    points = end_points(table, columns)
    points = layout.street_map.frame.to_km(points, str(source), source.crs).reshape(2, -1, 2)
    ends = np.array([_junctions(layout, points[0], True), _junctions(layout, points[1], False)])
    km = np.linalg.norm(points[1] - points[0], axis=1)
    calendar = read_calendar(table, source, columns.get("depart"))
    hours = source.factor * _durations(table, source, calendar, km)
    start = np.full(len(table), np.nan) if calendar.hours is None else calendar.hours
    faults = {
        "no duration above 0": ~(hours > 0),
        "no time of day": ~((start >= 0) & (start < 48)) & (calendar.hours is not None),
        "an end off the city's streets": (ends < 0).any(axis=0),
        "both ends at one junction": ends[0] == ends[1],
        f"a speed outside {_SLOWEST:g} to {_FASTEST:g} km/h": (km < _SLOWEST * hours)
        | (km > _FASTEST * hours),
    }
    rows = usable_rows(table, calendar, faults)
    are_whole_hours = bool((start[rows] % 1 == 0).all())
    start = (start[rows] - source.start) % 24
    return TimedJourneys(
        [table.where(row) for row in rows],
        ends[0, rows],
        ends[1, rows],
        km[rows],
        hours[rows],
        start,
        start + are_whole_hours,
        calendar.days,
    )


def _junctions(layout: HasStreets, points: np.ndarray, leaving: bool) -> np.ndarray:
    """Each point's junction of the medium's network, or −1 if no street is near."""
    streets, medium = layout.street_map, layout.streets
    assert streets is not None and medium is not None
    found = snapping.snap(streets, points, leaving)
    junction = np.where(found >= 0, streets.junction_of[found], -1)
    rows = np.flatnonzero(junction >= 0)
    places = medium.network.points
    rows = rows[np.linalg.norm(places[junction[rows]] - points[rows], axis=1) > snapping.NEAR]
    # Junctions may be far apart on a coarse network, but not further than a cell.
    km, nearest = KDTree(places).query(points[rows])
    junction[rows] = np.where(km <= max(snapping.NEAR, medium.cell_size), nearest, -1)
    return junction


def _durations(
    table: Sheet, source: ObservationSource, calendar: Calendar, km: np.ndarray
) -> np.ndarray:
    """In hours: from a column of them, or from the times of departure and arrival."""
    named = (name for name in _DURATION.columns(table) if name not in calendar.columns)
    column = source.column or _DURATION.usual(table) or next(named, None)
    if column is None:
        arrival = table.find("arrive", "arrival") or end_time_column(table, ARRIVING)
        if arrival is None or calendar.hours is None:
            raise InputError(
                f'{source} needs a column "seconds" or "minutes". It has: '
                f"{listing(list(table.columns))}. Name the journeys' times as column."
            )
        return (read_times(table, arrival, time_zone=source.time_zone).hours - calendar.hours) % 24
    values = table.numbers(column)
    if np.isnan(values).all() and any(text.count(":") == 2 for text in table.texts(column)):
        return read_times(table, column).hours
    unit = unit_in(table.find(column), TIMES)
    if unit is None and (known := (values > 0) & (km > 0)).any():
        speed = np.median(km[known] / values[known]) / source.factor
        unit = min(TIMES, key=lambda name: abs(np.log(speed / TIMES[name] / _USUAL)))
        warn(
            f'{source}: "{column}" is taken to be in {unit}, which makes the median speed '
            f'{speed / TIMES[unit]:.0f} km/h in a straight line. Call it "seconds" or "minutes" '
            "to be sure."
        )
    return values * TIMES[unit or "h"]
