"""When the trips in each row of a table set off."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from firedrake_traffic.data.tables.columns import Role
from firedrake_traffic.data.tables.table import Sheet, plain, words
from firedrake_traffic.data.tables.times import parse_times, read_times, span_of
from firedrake_traffic.data.tables.units import TIMES, unit_in
from firedrake_traffic.errors import InputError, listing, warn

HOUR_WORDS = "hour|hora|stunde|periodo"
_LAST_HOUR = 72
#: The usual hours of the periods that models name.
_PERIODS = {
    r"ea|early( am| morning)?": (3, 6),
    r"(am|morning)( peak| pk)?( period)?|morgenspitze|hpm": (6, 9),
    r"md|ip|mid ?day|inter ?peak": (9, 15),
    r"(pm|afternoon)( peak| pk)?( period)?|evening peak|abendspitze|hps": (15, 19),
    r"ev|eve(ning)?": (19, 24),
    r"nt|ni|op|off ?peak|(over)?night": (19, 30),
}


def _period(text: str) -> tuple[float, float] | None:
    named = (hours for name, hours in _PERIODS.items() if re.fullmatch(name, words(text)))
    return span_of(text) or next(named, None)


def period_columns(table: Sheet) -> list[str]:
    """Those that hold spans such as 0700_0800 or "AM", whatever they are called."""
    return [name for name in _PERIOD.columns(table) if all(map(_period, set(table.texts(name))))]


def _is_period(text: str) -> bool:
    """A bare 16-24 may be an age, 2016-01 a month, and 2019-2020 a year."""
    is_clock = re.search(r"[:_a-z]|^0\d{3}|^\d\d?(00|15|30|45)\D+\d\d?(00|15|30|45|59)$", text)
    return bool(is_clock) and _period(text) is not None and not re.match(r"\d{4}\D\d\d$", text)


_PERIOD = Role("", "", r"\bage|income|dist|dur|year", _is_period)
#: These give the times only where no period is given.
ROUGH_TIME = Role("time_period hour time hora stunde periodo hour_of_day")
_STARTS = Role(
    "start_time begin start start_t from_time time_from start_hour from_hour period_start"
)
_ENDS = Role("end_time end end_t to_time time_to end_hour to_hour period_end until")


def slice_columns(table: Sheet, used: list[str], start: str | None) -> dict[str, str]:
    """The columns between whose times each row's trips set off, if the times are round.

    Otherwise the second is the arrival of a single trip.
    """
    starts, ends = (
        [name for name in role.columns(table) if name not in used] for role in (_STARTS, _ENDS)
    )
    if not ends or not (start := start or next(iter(starts), None)):
        return {}
    try:
        minutes = 60 * _hours(table, [start, ends[0]], [])
    except InputError:
        return {}
    are_round = np.allclose(minutes, 5 * np.round(minutes / 5)) and (minutes[0] != minutes[1]).all()
    return {"depart": start, "until": ends[0]} if are_round or table.find("q") else {}


def departures(table: Sheet, columns: dict[str, str], notes: list[str]) -> np.ndarray:
    """The first and the last hour at which each row's trips set off."""
    column = columns["depart"]
    texts = table.texts(column)
    spans = {text: _period(text) for text in set(texts)} if _period(texts[0]) else {"": None}
    if "until" in columns:
        start, end = _hours(table, [column, columns["until"]], notes)
    elif all(spans.values()):
        named = sorted(
            (hours, text) for text, hours in spans.items() if hours and not span_of(text)
        )
        if guessed := [f"{text} {first}:00 to {last % 24}:00" for (first, last), text in named]:
            warn(
                f'{table.origin}: the hours of each "{column}" are a GUESS: {listing(guessed)}. To '
                f'set them, give a table for each, with where = {{ "{column}" = "{named[0][1]}" }} '
                "and its period."
            )
        start, end = np.array([spans[text] for text in texts], dtype=float).T
    else:
        (start,) = _hours(table, [column], notes)
        end = start + bool(re.search(HOUR_WORDS, plain(column)) and (start % 1 == 0).all())
    return np.array([start, end + 24 * (end < start)])


def days_in(table: Sheet, column: str) -> int:
    """How many dates a column of times has."""
    dates = parse_times(list(set(table.texts(column)))).day_first
    return len(np.unique(dates[~np.isnat(dates)]))


def _hours(table: Sheet, columns: list[str], notes: list[str]) -> np.ndarray:
    """The times in some columns, which share a unit."""
    found = []
    for column in columns:
        times = read_times(_ungrouped(table, column), column)
        if len(faulty := np.flatnonzero(~(times.hours >= 0))):
            raise InputError(
                f'{table.origin}, {table.where(faulty[0])}: "{table.texts(column)[faulty[0]]}" in '
                f'column "{column}" is not a time of departure. Give hours from 0, or a time such '
                "as 08:30."
            )
        found.append(times.hours)
    hours, column = np.array(found), columns[0]
    if np.nanmax(np.abs(times.utc_offsets), initial=-1) == 0:
        notes.append(f'The times in "{column}" are in UTC, and are taken as the city\'s own.')
    unit = "s" if plain(column) == "startt" else unit_in(column, TIMES)  # As in UXsim.
    if unit is None and hours.max() > _LAST_HOUR:
        hours, form = _large_times(hours)
        notes.append(
            f'The times in "{column}" are taken to be {form}, being too large for hours. To '
            'choose, call the column "depart_s" or "depart_min".'
        )
    return hours * TIMES[unit if unit and table.is_numeric(column) else "h"]


def _large_times(numbers: np.ndarray) -> tuple[np.ndarray, str]:
    """The hours, and the form. A run's seconds start near 0, but few trips do before 4:00."""
    early, last = np.quantile(numbers, 0.1), numbers.max()
    if early >= 400 and last < 2900 and np.isin(numbers % 100, np.arange(60)).all():
        return numbers // 100 + numbers % 100 / 60, "times of day such as 730 for 7:30"
    if early >= 240 and last < 1740:
        return numbers / 60, "minutes since midnight"
    return numbers / 3600, "seconds"


def _ungrouped(table: Sheet, column: str) -> Sheet:
    """The table without the thousands separators that a column of seconds may have."""
    if not any(re.fullmatch(r"\d{1,3}[,\s]\d{3}", str(cell)) for cell in table.sample(column)):
        return table
    return replace(table, columns={column: table.numbers(column).tolist()})
