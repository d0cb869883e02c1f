"""Read a table of trips: the two ends of each row, how many drive, and when."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from firedrake_traffic.city.layout import listing
from firedrake_traffic.city.readers.coordinates import locations
from firedrake_traffic.city.readers.files import read_table
from firedrake_traffic.city.readers.table import Table, is_blank, plain
from firedrake_traffic.city.readers.times import parse_times, read_times
from firedrake_traffic.city.streets import matrices, tags, tntp
from firedrake_traffic.city.streets.columns import find_columns, meanings
from firedrake_traffic.city.streets.source import MOST_TRIPS, TripSource
from firedrake_traffic.city.streets.units import TIMES, unit_in
from firedrake_traffic.errors import InputError

_ENDS = {
    "origin": "origin orig o from start pickup source src home residence h 0",
    "destination": "destination dest d to end dropoff target dst work workplace w 1",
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
    "pickup_time tpep_pickup_datetime started_at depart_hour depart_h "
    "depart_min depart_minutes depart_s depart_seconds",
    "purpose": "purpose trip_purpose activity end_activity_type",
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
_ROUGH_TIMES = ("time_period", "hour", "time")
_LAST_HOUR = 72
#: So many vehicles take minutes to leave by one street.
_CROWD = 50
_NO_COUNTS = ("id", "fid", "tripid", "personid", "column1", "minutes", "seconds", *_ROUGH_TIMES)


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
    table = read_rows(source)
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
    others = [name for name in table.columns if name not in columns.values()]
    others = [name for name in others if table.is_numeric(name) and plain(name) not in _NO_COUNTS]
    if "trips" not in columns and "origin" in columns and len(others) == 1:
        columns["trips"] = others[0]
        notes.append(f'The column "{others[0]}" is taken to count the trips.')
    if "trips" in columns:
        counts = matrices.trip_counts(table, columns["trips"])
        if not counts.any():
            raise InputError(
                f'{source} has no trips: "{columns["trips"]}" is 0 or empty in all rows.'
            )
        if empty := sum(map(is_blank, table.cells(columns["trips"]))):
            notes.append(f'Rows with no "{columns["trips"]}" are taken to have none: {empty:,}.')
    else:
        counts = np.ones(len(table))
        if others:
            notes.append(
                f"Each row is taken to be one trip. If one of {listing(others, 8)} counts them, "
                "name it as trips_column."
            )
    counts = _by_car(table, counts, notes)
    if source.period is None and "depart" not in columns and (rough := table.find(*_ROUGH_TIMES)):
        columns["depart"] = rough
    start, end = _times(table, columns, source, notes)
    if source.period is not None and "depart" in columns:
        counts = _within(source, start, counts, notes)
        start, end = np.clip([start, end], source.period[0], source.period[1])
    if "depart" in columns and (crowds := counts[(start == end) & (counts >= _CROWD)]).any():
        notes.append(
            f"Each row's trips set off at one instant, up to {crowds.max():,.0f} together, which "
            f'may make a false jam. To spread them, give "{columns["depart"]}" spans such as '
            '0700_0800, or call it "hour".'
        )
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
    pairs = [found.columns for found in locations(table) if len(found.columns) == 2]
    if len(pairs) != 2 or by_zone:
        return None
    first, second = sorted(pairs, key=lambda pair: list(table.columns).index(pair[0]))
    others = {role: name for role, name in columns.items() if role in _OTHERS}
    return dict(zip(PLACES, first + second, strict=True)) | others


def read_rows(source: TripSource) -> Table:
    """The file as a long table, whatever its form."""
    if (content := tntp.content_of(source)) == "trips":
        return tntp.parse_trips(tntp.text_of(source, MOST_TRIPS, ":"), str(source))
    if content:
        raise InputError(f"{source} holds a network's {content}. Name its file of trips.")
    if matrices.is_omx(source):
        return matrices.omx_rows(source)
    table = read_table(source, MOST_TRIPS)
    return matrices.square_rows(table) if matrices.is_square(table) else table


def _with_purpose(table: Table, columns: dict[str, str], purpose: str) -> Table:
    purposes = table.texts(columns.get("purpose", "purpose"))
    rows = [row for row, text in enumerate(purposes) if text.casefold() == purpose.casefold()]
    if not rows:
        raise InputError(
            f'{table.origin} has no trips with the purpose "{purpose}". Its purposes are: '
            f"{listing(sorted(set(purposes)))}."
        )
    return table.take(rows)


def _by_car(table: Table, counts: np.ndarray, notes: list[str]) -> np.ndarray:
    """The counts, less those of the rows whose mode is not driving."""
    column = table.find("main_mode", "mode", "travel_mode", "trip_mode", "mode_type")
    drives = meanings(table, column, tags.is_driving)
    if column is None or drives.all():
        return counts
    others = listing(sorted(set(np.array(table.texts(column))[~drives])), 8)
    if not drives.any():
        notes.append(
            f'No value in "{column}" is known to mean a car, so all are taken as cars: {others}. '
            f'To choose, give where = {{ {column} = "..." }}.'
        )
        return counts
    notes.append(f"{counts[~drives].sum():,.0f} trips by other modes are left out: {others}.")
    return counts * drives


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
    column = columns["depart"]
    texts = table.texts(column)
    if all(re.fullmatch(r"\d\d:?\d\d ?[-_] ?\d\d:?\d\d", text) for text in set(texts)):
        clocks = [re.sub(r"\D", "", text) for text in texts]
        start, end = (
            parse_times(
                [f"{clock[at : at + 2]}:{clock[at + 2 : at + 4]}" for clock in clocks]
            ).hours
            for at in (0, 4)
        )
        return start, end + 24 * (end < start)
    times = read_times(table, column)
    start = times.hours
    if len(faulty := np.flatnonzero(~(start >= 0))):
        raise InputError(
            f'{table.origin}, {table.where(faulty[0])}: "{texts[faulty[0]]}" in column "{column}" '
            "is not a time of departure. Give hours from 0, or a time such as 08:30."
        )
    unit = unit_in(column, TIMES)
    if unit is None and start.max() > _LAST_HOUR:
        unit = "s"
        notes.append(
            f'The times in "{column}" are taken to be seconds, being too large for hours. If they '
            'are minutes, call the column "depart_min".'
        )
    start = start * TIMES[unit if unit and table.is_numeric(column) else "h"]
    if (days := len(np.unique(times.day_first[~np.isnat(times.day_first)]))) > 1:
        notes.append(f"The trips of {days:,} days are all made on one, at their times of day.")
    are_whole_hours = "hour" in plain(column) and (start % 1 == 0).all()
    return start, start + are_whole_hours


def _within(
    source: TripSource, start: np.ndarray, counts: np.ndarray, notes: list[str]
) -> np.ndarray:
    """The counts, less those of the rows whose times are outside the period."""
    first, last = source.period or (0, np.inf)
    outside = (start < first) | (start >= last) & (start > first)
    if outside.all():
        raise InputError(
            f"{source}: no trip sets off in the period [{first:g}, {last:g}]. Their times run from "
            f"{start.min():.4g} to {start.max():.4g} hours. Change the period, or remove it."
        )
    if outside.any():
        notes.append(f"{counts[outside].sum():,.0f} trips outside the period are left out.")
    return np.where(outside, 0, counts)
