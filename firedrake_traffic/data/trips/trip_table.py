"""Read a table of trips: the two ends of each row, how many drive, and when."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from firedrake_traffic.data.files.reading import read_table
from firedrake_traffic.data.streets import tags, tntp
from firedrake_traffic.data.streets.source import MOST_TRIPS, TripSource
from firedrake_traffic.data.tables.columns import meanings
from firedrake_traffic.data.tables.table import Table, is_blank, plain
from firedrake_traffic.data.tables.times import parse_times, read_times
from firedrake_traffic.data.tables.units import TIMES, unit_in
from firedrake_traffic.data.trips import matrices
from firedrake_traffic.data.trips.trip_columns import PLACES, trip_columns
from firedrake_traffic.errors import InputError, listing, warn

#: These give the times only where no period is given.
_ROUGH_TIMES = ("time_period", "hour", "time", "hora", "stunde", "periodo")
_HOUR_WORDS = "hour|hora|stunde|periodo"
_LAST_HOUR = 72
#: So many vehicles take minutes to leave by one street.
_CROWD = 50
#: The words of what a table may say of a trip, other than how many make it.
_MEASURES = r"time|dur(ation|ee)|\b(min(ute)?s?|sec(ond)?s?|dist|distanc\w+|km|miles|cost|fare)\b"
_NO_COUNTS = rf"{_MEASURES}|\b(id|{_HOUR_WORDS}|year|mode)\b|id$|^column 1$|date|fecha"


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
    others = _possible_counts(table, columns)
    likely = [name for name in table.like(r"trips|volume|flows?\b|flux") if name in others]
    likely = likely or others * ("origin" in columns)
    if "trips" not in columns and len(likely) == 1:
        columns["trips"] = likely[0]
        notes.append(f'The column "{likely[0]}" is taken to count the trips.')
    elif "trips" not in columns and others and _is_matrix(table, columns):
        columns["trips"] = others[0]
        totals = [f'"{name}" ({np.nansum(table.numbers(name)):,.0f})' for name in others]
        warn(
            f"{source} has a row for each pair of zones, and any of these could count its trips: "
            f"{listing(totals, 8)}. The first is a GUESS. To choose, give trips_column."
        )
    elif "depart" in columns and plain(columns.get("trips")) == "total" and "trips" not in given:
        notes.append(
            f'"{columns["trips"]}" is taken to count the trips. If it does not, rename it.'
        )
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
    _warn_of_totals(table, columns, counts)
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


def is_skim(table: Table, columns: dict[str, str]) -> bool:
    """Whether it gives the times or distances between zones, and not the trips."""
    has_counts = "trips" in columns or _possible_counts(table, columns)
    return not has_counts and bool(table.like(_MEASURES)) and _is_matrix(table, columns)


def _possible_counts(table: Table, columns: dict[str, str]) -> list[str]:
    named = (name for name in table.like("", _NO_COUNTS) if name not in columns.values())
    return [name for name in named if table.is_numeric(name)]


def _is_matrix(table: Table, columns: dict[str, str]) -> bool:
    """Whether each pair of zones has one row, as it would not in a list of single trips."""
    if "origin" not in columns or "depart" in columns or table.find("trip_id", *_ROUGH_TIMES):
        return False
    origins, destinations = (table.texts(columns[end]) for end in ("origin", "destination"))
    return len(set(zip(origins, destinations, strict=True))) == len(table) > 2 * len(set(origins))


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


def _warn_of_totals(table: Table, columns: dict[str, str], counts: np.ndarray) -> None:
    """A table may have rows for all day, or all modes, beside those for their parts."""
    for name in (name for name in table.like("") if name not in columns.values()):
        values = set(map(str, table.sample(name)))
        sums = [value for value in values if re.match(r"[\d\W]*(all|total)\b", value.casefold())]
        if len(sums) == 1 and 1 < len(values) < 30:
            total = counts[np.array(table.texts(name)) == sums[0]].sum()
            warn(
                f'{table.origin}: {total:,.0f} of the {counts.sum():,.0f} trips have "{name}" '
                f"{sums[0]}, and may be the sums of the other rows. All are counted. To choose, "
                f'give where = {{ "{name}" = "{sums[0]}" }}.'
            )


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
        start, form = _large_times(start)
        notes.append(
            f'The times in "{column}" are taken to be {form}, being too large for hours. To '
            'choose, call the column "depart_s" or "depart_min".'
        )
    start = start * TIMES[unit if unit and table.is_numeric(column) else "h"]
    if np.nanmax(np.abs(times.utc_offsets), initial=-1) == 0:
        notes.append(f'The times in "{column}" are in UTC, and are taken as the city\'s own.')
    if (days := len(np.unique(times.day_first[~np.isnat(times.day_first)]))) > 1:
        notes.append(f"The trips of {days:,} days are all made on one, at their times of day.")
    names_hours = re.search(_HOUR_WORDS, plain(column))
    return start, start + bool(names_hours and (start % 1 == 0).all())


def _large_times(numbers: np.ndarray) -> tuple[np.ndarray, str]:
    """The hours, and the form. A run's seconds start near 0, but few trips do before 4:00."""
    early, last = np.quantile(numbers, 0.1), numbers.max()
    if early >= 400 and last < 2900 and np.isin(numbers % 100, np.arange(60)).all():
        return numbers // 100 + numbers % 100 / 60, "times of day such as 730 for 7:30"
    if early >= 240 and last < 1740:
        return numbers / 60, "minutes since midnight"
    return numbers / 3600, "seconds"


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
