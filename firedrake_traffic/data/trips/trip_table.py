"""Read a table of trips: the two ends of each row, how many drive, and when."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np
import shapely

from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.reading import read_rows_and_shapes
from firedrake_traffic.data.source import MOST_TRIPS, TripSource
from firedrake_traffic.data.streets import tntp
from firedrake_traffic.data.tables.columns import find_columns
from firedrake_traffic.data.tables.stacking import latest
from firedrake_traffic.data.tables.table import Sheet, is_blank, plain, words
from firedrake_traffic.data.tables.times import span_of
from firedrake_traffic.data.tables.units import TIMES
from firedrake_traffic.data.trips import matrices
from firedrake_traffic.data.trips.departures import (
    HOUR_WORDS,
    ROUGH_TIME,
    days_in,
    departures,
    period_columns,
    slice_columns,
)
from firedrake_traffic.data.trips.selection import by_car, is_driving, mode_column, one_whole
from firedrake_traffic.data.trips.trip_columns import COLUMNS, PLACES, trip_columns
from firedrake_traffic.errors import InputError, listing, warn

#: The names of counts that are rates, and their unit of time. UXsim calls its rate q.
_RATES = {"^q$": "s", r"per (hour|hr|h)\b|\bvph\b|veh h$|hourly": "h"}
#: So many vehicles take minutes to leave by one street.
_CROWD = 50
#: The words of what a table may say of a trip, other than how many make it.
_MEASURES = r"time|dur(ation|ee)|\b(min(ute)?s?|sec(ond)?s?|dist|distanc\w+|km|miles|cost|fare)\b"
_NO_COUNTS = rf"{_MEASURES}|\b(id|{HOUR_WORDS}|year|mode)\b(?<!per hour)|id$|^column 1$|date|fecha"


@dataclass(frozen=True, eq=False)
class TripTable:
    table: Sheet
    columns: dict[str, str]
    counts: np.ndarray
    #: The hours between which each row sets off.
    start: np.ndarray
    end: np.ndarray
    notes: list[str] = field(default_factory=list)
    #: With the shape of each row, if the file has any.
    features: Features | None = None

    @property
    def has_places(self) -> bool:
        return set(PLACES) <= set(self.columns)


def read_trip_table(source: TripSource) -> TripTable:
    features, notes = read_rows(source), list[str]()
    columns = _columns(features, source)
    if source.purpose is not None:
        features = features.take(_with_purpose(features.table, columns, source.purpose))
    if not len(features.table):
        raise InputError(f"{source} has no trips.")
    _find_counts(features.table, columns, source, notes)
    if "depart" not in columns and (column := _period_column(features.table, columns, source)):
        columns["depart"] = column
    counts = _counts(features.table, columns, notes)
    if _is_tally(features.table, columns):
        rows = one_whole(features.table, columns, counts)
        features, counts = (
            features.take(rows) if len(rows) < len(counts) else features,
            counts[rows],
        )
    table = features.table
    if (mode := mode_column(table, list(columns.values()))) not in map(
        table.find, source.where or ()
    ):
        counts = by_car(table, mode, counts, notes)
    start, end, counts = _times(table, columns, counts, source, notes)
    columns |= {"mode": mode} if mode else {}
    return TripTable(table, columns, counts, start, end, notes, features)


def are_lines(features: Features) -> bool:
    """Whether the rows are drawn as desire lines, from their origins to their destinations."""
    return bool(2 * np.sum(shapely.get_dimensions(features.shapes) == 1) > len(features.shapes))


def _columns(features: Features, source: TripSource) -> dict[str, str]:
    table, given = (
        features.table,
        {role: name for role, name in source.columns.items() if role != "zone"},
    )
    if given and matrices.form_of(source) == "OMX":  # They name its lookups.
        given = {}
    columns = trip_columns(table, given, by_zone=source.zones is not None)
    if columns is None and are_lines(features):
        columns = find_columns(table, COLUMNS, given)
        return {role: columns[role] for role in ("trips", "depart", "purpose") if role in columns}
    if columns is None:
        raise InputError(
            f"{source} needs the columns origin_lon, origin_lat, destination_lon and "
            "destination_lat, or origin and destination with the ids of zones. It has: "
            f"{listing(list(table.columns))}. Rename them, or name them with keys such as "
            "origin_column and origin_x_column."
        )
    return columns


def _find_counts(
    table: Sheet, columns: dict[str, str], source: TripSource, notes: list[str]
) -> None:
    """Add the column that counts the trips, and any two between whose times they set off."""
    slices = slice_columns(table, list(columns.values()), columns.get("depart"))
    others = [name for name in _possible_counts(table, columns) if name not in slices.values()]
    likely = [name for name in table.like(r"trips|volume|flows?\b|flux") if name in others]
    likely = likely or others * (bool(slices) or not set(PLACES) <= set(columns))
    likely = [name for name in likely if is_driving(name)] or likely
    if column := columns.get("trips"):
        if "depart" in columns and plain(column) == "total" and "trips" not in source.columns:
            notes.append(f'"{column}" is taken to count the trips. If it does not, rename it.')
    elif len(likely) == 1:
        columns["trips"] = likely[0]
        notes.append(f'The column "{likely[0]}" is taken to count the trips.')
    elif others and _is_matrix(table, columns):
        years = {year[0]: name for name in likely if (year := re.search(r"(19|20)\d\d", name))}
        columns["trips"] = years[latest(list(years)) or ""] if years else likely[0]
        totals = [f'"{name}" ({np.nansum(table.numbers(name)):,.0f})' for name in others]
        warn(
            f"{source} has a row for each pair of zones, and any of these could count its trips: "
            f'{listing(totals, 8)}. "{columns["trips"]}" is a GUESS. To choose, give trips_column.'
        )
    elif others:
        notes.append(
            f"Each row is taken to be one trip. If one of {listing(others, 8)} counts them, "
            "name it as trips_column."
        )
    columns |= slices if _is_tally(table, columns) else {}


def _period_column(table: Sheet, columns: dict[str, str], source: TripSource) -> str | None:
    """One that tells several periods apart, or else any rough time unless a period is given."""
    periods = [name for name in period_columns(table) if name not in columns.values()]
    found = [name for name in periods if len(set(table.texts(name))) > 1]
    if source.period is None:
        found += [name for name in periods if span_of(table.texts(name)[0])]
        found += [
            name
            for name in ROUGH_TIME.columns(table)
            if name not in periods and re.search(r"\d", table.texts(name)[0])
        ]
    return next(iter(found), None)


def _is_tally(table: Sheet, columns: dict[str, str]) -> bool:
    """Whether each row counts many trips, and is not one observed trip with its weight."""
    is_survey = table.find("trip_id", "person_id") or plain(columns.get("trips")) == "trexpfac"
    return "trips" in columns and not is_survey


def _counts(table: Sheet, columns: dict[str, str], notes: list[str]) -> np.ndarray:
    if (column := columns.get("trips")) is None:
        return np.ones(len(table))
    counts = matrices.trip_counts(table, column)
    if not counts.any():
        raise InputError(f'{table.origin} has no trips: "{column}" is 0 or empty in all rows.')
    if empty := sum(map(is_blank, table.cells(column))):
        notes.append(f'Rows with no "{column}" are taken to have none: {empty:,}.')
    return counts


def _times(
    table: Sheet, columns: dict[str, str], counts: np.ndarray, source: TripSource, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The hours between which each row sets off, and how many of its trips do so in the period."""
    first, last = source.period or (0.0, 1.0)
    if not 0 <= first <= last < np.inf:
        raise InputError(f"period is [{first:g}, {last:g}]. Give [first, last] in hours, from 0.")
    if "depart" not in columns:
        if source.period is None:
            notes.append("With no period and no times, the trips set off over one hour.")
        return np.full(len(table), float(first)), np.full(len(table), float(last)), counts
    start, end = departures(table, columns, notes)
    for said, unit in _RATES.items():
        if (end > start).all() and re.search(said, words(columns.get("trips", ""))):
            counts = counts * (end - start) / TIMES[unit]
            notes.append(f'"{columns["trips"]}" is taken to be in vehicles per {unit}.')
    if (days := days_in(table, columns["depart"])) > 1:
        are_averaged = _is_tally(table, columns) and np.ptp(counts) > 0
        counts = counts / days if are_averaged else counts
        fate = "averaged" if are_averaged else "all made on one, at their times of day"
        notes.append(f"The trips of {days:,} days are {fate}.")
    if source.period is not None:
        spans, within = end - start, np.clip([start, end], first, last)
        share = 1.0 * ((start >= first) & ((start < last) | (start == first)))
        np.divide(within[1] - within[0], spans, out=share, where=(spans > 0) & (last > first))
        if not share.any():
            raise InputError(
                f"{source}: no trip sets off in the period [{first:g}, {last:g}]. Their times run "
                f"from {start.min():.4g} to {end.max():.4g} hours. Change the period, or remove it."
            )
        if outside := counts @ (1 - share):
            notes.append(f"{outside:,.0f} trips outside the period are left out.")
        (start, end), counts = within, counts * share
    if (crowd := counts[start == end].max(initial=0)) >= _CROWD:
        notes.append(
            f"Each row's trips set off at one instant, up to {crowd:,.0f} together, which "
            f'may make a false jam. To spread them, give "{columns["depart"]}" spans such as '
            '0700_0800, or call it "hour".'
        )
    return start, end, counts


def is_skim(table: Sheet, columns: dict[str, str]) -> bool:
    """Whether it gives the times or distances between zones, and not the trips."""
    has_counts = "trips" in columns or _possible_counts(table, columns)
    return not has_counts and bool(table.like(_MEASURES)) and _is_matrix(table, columns)


def _possible_counts(table: Sheet, columns: dict[str, str]) -> list[str]:
    named = (name for name in table.like("", _NO_COUNTS) if name not in columns.values())
    return [name for name in named if table.is_numeric(name)]


def _is_matrix(table: Sheet, columns: dict[str, str]) -> bool:
    """Whether each pair of zones has one row, as it would not in a list of single trips."""
    if (
        "origin" not in columns
        or "depart" in columns
        or table.find("trip_id")
        or ROUGH_TIME.usual(table)
    ):
        return False
    origins, destinations = (table.texts(columns[end]) for end in ("origin", "destination"))
    return len(set(zip(origins, destinations, strict=True))) == len(table) > 2 * len(set(origins))


def read_rows(source: TripSource) -> Features:
    """The file as a long table, whatever its form."""
    if (content := tntp.content_of(source)) == "trips":
        table = tntp.parse_trips(tntp.text_of(source, MOST_TRIPS, ":"), str(source))
    elif content:
        raise InputError(f"{source} holds a network's {content}. Name its file of trips.")
    elif (form := matrices.form_of(source)) == "OMX":
        table = matrices.omx_rows(source, source.columns)
    elif form:
        table = matrices.ptv_rows(source)
    elif matrices.is_square((features := read_rows_and_shapes(source, MOST_TRIPS)).table):
        table = matrices.square_rows(features.table)
    else:
        return features
    return Features.without_shapes(table)


def _with_purpose(table: Sheet, columns: dict[str, str], purpose: str) -> np.ndarray:
    purposes = table.texts(columns.get("purpose", "purpose"))
    rows = [row for row, text in enumerate(purposes) if text.casefold() == purpose.casefold()]
    if not rows:
        raise InputError(
            f'{table.origin} has no trips with the purpose "{purpose}". Its purposes are: '
            f"{listing(sorted(set(purposes)))}."
        )
    return np.array(rows)
