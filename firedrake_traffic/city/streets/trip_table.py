"""Read a table of trips: the two ends of each row, how many drive, and when."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from firedrake_traffic.city.layout import listing
from firedrake_traffic.city.readers.table import Table, parse_table, plain
from firedrake_traffic.city.readers.text import decode, read_bytes
from firedrake_traffic.city.streets import matrices, tntp
from firedrake_traffic.city.streets.columns import find_columns
from firedrake_traffic.city.streets.source import TripSource
from firedrake_traffic.errors import InputError

_ENDS = {
    "origin": "origin orig o from start pickup source home residence h 0",
    "destination": "destination dest d to end dropoff target work workplace w 1",
}
_PARTS = {
    "": "_ zone_id zone taz id node_id node geocode code",
    "_x": "lon longitude lng long x x_coord easting",
    "_y": "lat latitude y y_coord northing",
}
_OTHERS = {
    "trips": "trips volume flow count demand vehicles cars total_trips n_trips num_trips "
    "trip_count od_flow value total weight n",
    "depart": "depart departure departure_time depart_time dep_time start_time pickup_datetime "
    "pickup_time depart_hour depart_h",
    "purpose": "purpose trip_purpose activity",
}
COLUMNS = {
    end + role: [
        name
        for word in words.split()
        for part in parts.split()
        for name in (f"{word}_{part}", f"{part}_{word}")
        if not plain(name).isdecimal()
    ]
    for end, words in _ENDS.items()
    for role, parts in _PARTS.items()
} | {role: names.split() for role, names in _OTHERS.items()}
PLACES = ("origin_x", "origin_y", "destination_x", "destination_y")
#: These give the times only where no period is given.
_ROUGH_TIMES = ("time_period", "hour")


@dataclass(frozen=True, eq=False)
class TripTable:
    table: Table
    columns: dict[str, str]
    counts: np.ndarray
    #: The hours between which each row sets off.
    start: np.ndarray
    end: np.ndarray
    notes: list[str] = field(default_factory=list)

    @property
    def has_places(self) -> bool:
        return set(PLACES) <= set(self.columns)


def read_trip_table(source: TripSource) -> TripTable:
    table = _read(source)
    given = {role: name for role, name in source.columns.items() if role != "zone"}
    columns = trip_columns(table, given, by_zone=source.zones is not None)
    if columns is None:
        raise InputError(
            f"{source} needs the columns origin_lon, origin_lat, destination_lon and "
            "destination_lat, or origin and destination with the ids of zones. It has: "
            f"{listing(list(table.columns))}. Rename them, or name them with keys such as "
            "origin_column and origin_x_column."
        )
    if source.purpose is not None:
        table = _with_purpose(table, columns, source.purpose)
    if not len(table):
        raise InputError(f"{source} has no trips.")
    notes = []
    if "trips" in columns:
        counts = matrices.trip_counts(table, columns["trips"])
    else:
        counts = np.ones(len(table))
        others = [name for name in table.columns if name not in columns.values()]
        if others:
            notes.append(
                f"Each row is taken to be one trip. If one of {listing(others, 8)} counts them, "
                "name it as trips_column."
            )
    start, end = _times(table, columns, source, notes)
    if source.period is not None and "depart" in columns:
        counts = _within(source, start, counts, notes)
        start, end = np.clip([start, end], *source.period)
    return TripTable(table, columns, counts, start, end, notes)


def trip_columns(table: Table, given: dict[str, str], by_zone: bool) -> dict[str, str] | None:
    """The column for each role, with places or zones but not both, if the table has either."""
    columns = find_columns(table, given, COLUMNS)
    forms = [set(PLACES), set(_ENDS)]
    if (by_zone and not forms[0] & set(given)) or forms[1] & set(given):
        forms.reverse()
    for form, other in (forms, forms[::-1]):
        if form <= set(columns):
            return {role: name for role, name in columns.items() if role not in other}
    return None


def _read(source: TripSource) -> Table:
    origin, data = str(source), read_bytes(source.path)
    if matrices.is_omx(data):
        return matrices.omx_rows(source.path, origin, source.layer)
    text = decode(data, origin)
    if (content := tntp.content_of(text)) == "trips":
        return tntp.parse_trips(text, origin)
    if content:
        raise InputError(f"{origin} holds a network's {content}. Name its file of trips.")
    # The corner of a square table is often blank.
    table = parse_table(re.sub(r'\A("")?(?=[,;\t])', "zone", text), origin)
    return matrices.square_rows(table) if matrices.is_square(table) else table


def _with_purpose(table: Table, columns: dict[str, str], purpose: str) -> Table:
    purposes = table.texts(columns.get("purpose", "purpose"))
    rows = [row for row, text in enumerate(purposes) if text.casefold() == purpose.casefold()]
    if not rows:
        raise InputError(
            f'{table.origin} has no trips with the purpose "{purpose}". Its purposes are: '
            f"{listing(sorted(set(purposes)))}."
        )
    cells = {name: [column[row] for row in rows] for name, column in table.columns.items()}
    return Table(table.origin, dict(cells), [table.rows[row] for row in rows], table.separator)


def _times(
    table: Table, columns: dict[str, str], source: TripSource, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    first, last = source.period or (0.0, 1.0)
    if not 0 <= first <= last < np.inf:
        raise InputError(f"period is [{first:g}, {last:g}]. Give [first, last] in hours, from 0.")
    if "depart" not in columns:
        if source.period is None:
            notes.append("With no period and no times, the trips set off over one hour.")
        return np.full(len(table), float(first)), np.full(len(table), float(last))
    texts = table.texts(columns["depart"])
    hours = np.array([sum(float(p) / 60**k for k, p in enumerate(t.split(":"))) for t in texts])
    return hours, hours


def _within(
    source: TripSource, start: np.ndarray, counts: np.ndarray, notes: list[str]
) -> np.ndarray:
    """The counts, less those of the rows whose times are outside the period."""
    first, last = source.period or (0, np.inf)
    outside = (start < first) | (start > last)
    if outside.all():
        raise InputError(
            f"{source}: no trip sets off in the period [{first:g}, {last:g}]. Their times run from "
            f"{start.min():.4g} to {start.max():.4g} hours. Change the period, or remove it."
        )
    if outside.any():
        notes.append(f"{counts[outside].sum():,.0f} trips outside the period are left out.")
    return np.where(outside, 0, counts)
