"""Find the columns of a table of trips: by their usual names, or else by words and values."""

from __future__ import annotations

import re

import numpy as np
import shapely

from firedrake_traffic.data.files.coordinates import Location, locations
from firedrake_traffic.data.streets.frame import coordinates
from firedrake_traffic.data.tables.columns import Role, find_columns
from firedrake_traffic.data.tables.table import Sheet, plain, words
from firedrake_traffic.data.tables.times import parse_times

_ENDS = {
    "origin": "origin orig o from start pickup pu source src home residence h 0 origen origem "
    "origine quelle von herkomst",
    "destination": "destination dest d to end dropoff do target dst work workplace w 1 destino "
    "destinazione ziel nach bestemming",
}
_PARTS = {
    "": "_ zone_id zone taz id node_id node geocode code location_id area_of area tract "
    "census_tract community_area maz district zona bezirk",
    "_x": "lon longitude lng long x x_coord easting",
    "_y": "lat latitude y y_coord northing",
}
#: The two ends in the commuting tables of England's and France's censuses.
_PAIRS = [("geo_code1", "geo_code2"), ("codgeo", "dclt")]
#: Longer names of zones have a word that can only mean an end of a trip, and a word for an id.
_PLAIN_ENDS = [r"\b(orig|pick ?up|home\b|residence)", r"\b(dest|drop ?off|work(place)?\b)"]
_ZONE = r"zon[ae]|\b(taz|id|geoid|code?|tract|area|district|[lm]soa)\b"
_NO_ZONE = r"time|date|type|purpose|activity|\b(lon|lat|x\b|y\b)"
_OTHERS = {
    "trips": "car_driver driving_a_car_or_van trips volume flow count demand vehicles cars "
    "total_trips n_trips num_trips trip_count od_flow value total weight n viajes fahrten s000 "
    "commuters trexpfac",
    "depart": "depart departure departure_time depart_time dep_time start_time pickup_datetime "
    "pickup_time started_at depart_hour depart_h depart_min depart_minutes depart_s "
    "depart_seconds deptm",
    "purpose": "purpose trip_purpose activity end_activity_type",
}
COLUMNS = {
    end + role: Role(
        " ".join(
            name
            for word in names.split()
            for part in parts.split()
            for name in (f"{word}_{part}", f"{part}_{word}")
            if not plain(name).isdecimal()
        )
    )
    for end, names in _ENDS.items()
    for role, parts in _PARTS.items()
} | {role: Role(names) for role, names in _OTHERS.items()}
PLACES = ("origin_x", "origin_y", "destination_x", "destination_y")
#: The words for the two ends of a trip's time.
LEAVING = r"\b(start|pick ?up|dep(art\w*)?\b|begin|salida|inicio|abfahrt)"
ARRIVING = r"\b(end(ed)?\b|stop|drop ?off|arr(iv\w*)?\b|llegada|ankunft)"


def trip_columns(table: Sheet, given: dict[str, str], by_zone: bool) -> dict[str, str] | None:
    """The column for each role, with places or zones but not both, if the table has either."""
    columns = find_columns(table, COLUMNS, given)
    for pair in _PAIRS:
        if all(found := [table.find(name) or "" for name in pair]):
            columns |= {
                end: name for end, name in zip(_ENDS, found, strict=True) if end not in given
            }
    zones = table.like(_ZONE, _NO_ZONE)
    named = [[name for name in table.like(end) if name in zones] for end in _PLAIN_ENDS]
    if all(named) and not set(_ENDS) <= set(columns):
        columns |= {end: given.get(end, names[0]) for end, names in zip(_ENDS, named, strict=True)}
    by_zone = bool(set(_ENDS) & set(given)) or (by_zone and not set(PLACES) & set(given))
    if not by_zone and not set(PLACES) <= set(columns):
        columns |= _places(table, has_zones=set(_ENDS) <= set(columns))
    forms = [set(_ENDS), set(PLACES)] if by_zone else [set(PLACES), set(_ENDS)]
    for form, other in (forms, forms[::-1]):
        if form <= set(columns):
            columns = {role: name for role, name in columns.items() if role not in other}
            break
    else:
        return None
    # In a list of single trips, these are a fare or the trips of a tour.
    is_vague = plain(columns.get("trips", "")) in ("tripcount", "value", "total")
    if is_vague and "trips" not in given and table.find("trip_id"):
        del columns["trips"]
    if "depart" not in columns and (column := end_time_column(table, LEAVING)):
        columns["depart"] = column
    return columns


def end_time_column(table: Sheet, end: str) -> str | None:
    """The column with the times of ``LEAVING`` or ``ARRIVING``."""
    timed = table.like(
        r"time|date|hour|hora|zeit|\b(at|on|min\w*|sec\w*)$", r"zone|\bid$|dur|delay"
    )
    for name in (name for name in table.like(end) if name in timed):
        hours = parse_times([str(cell) for cell in table.sample(name)]).hours
        if (hours >= 0).all() and hours.any():  # A date may be saved with midnight as its time.
            return name
    return None


def end_points(table: Sheet, columns: dict[str, str]) -> np.ndarray:
    """The x and y of every row's origin, and then of every row's destination."""

    def points(x: str, y: str) -> np.ndarray:
        if x != y:
            return np.column_stack([table.numbers(x), table.numbers(y)])
        return coordinates(shapely.centroid(Location(table, (x,)).features().shapes))

    return np.vstack([points(columns[f"{end}_x"], columns[f"{end}_y"]) for end in _ENDS])


def _places(table: Sheet, has_zones: bool) -> dict[str, str]:
    """Two locations whose names tell the ends apart, or else the only two pairs, in their order."""
    found = locations(table)
    ends = [[each for each in found if _is_at(each, names)] for names in _ENDS.values()]
    if all(ends) and ends[0][0] is not ends[1][0]:
        first, second = (located[0].columns for located in ends)
    elif len(pairs := [each.columns for each in found if len(each.columns) == 2]) == 2:
        if has_zones:
            return {}
        first, second = sorted(pairs, key=lambda pair: list(table.columns).index(pair[0]))
    else:
        return {}
    return dict(zip(PLACES, (first[0], first[-1], second[0], second[-1]), strict=True))


def _is_at(location: Location, names: str) -> bool:
    said = re.sub(r"(?<=pick) (?=up)|(?<=drop) (?=off)", "", words(location.columns[0])).split()
    return any(name in said for name in names.split() if len(name) > 1)
