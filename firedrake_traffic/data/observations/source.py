"""Name a file of observations, and find when each of its rows was made."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from firedrake_traffic.data.source import RowLimit, Source
from firedrake_traffic.data.tables import times
from firedrake_traffic.data.tables.table import Sheet
from firedrake_traffic.errors import InputError, listing, warn

if TYPE_CHECKING:
    from firedrake_traffic.data.streets.street_map import StreetMap
    from firedrake_traffic.streets.medium import StreetMedium

MOST_JOURNEYS = RowLimit(200_000, "journeys")
MOST_ROWS = RowLimit(1_000_000, "rows of observations")
#: Each kind of day, from Monday to Sunday.
DAYS = {
    "weekdays": "1111100",
    "saturdays": "0000010",
    "sundays": "0000001",
    "weekends": "0000011",
    "all": "1111111",
}
_DATE_PARTS = [("year", "yr"), ("month", "m"), ("day", "d")]


class HasStreets(Protocol):
    """A meshed city, which has neither of these unless it is of real streets."""

    street_map: StreetMap | None
    streets: StreetMedium | None


@dataclass(frozen=True)
class ObservationSource(Source):
    """The fields are the keys of ``study.observations``."""

    _: KW_ONLY
    column: str | None = None
    time_column: str | None = None
    start: float = 0.0
    factor: float = 1.0
    days: str | None = None
    time_zone: str | None = None
    held_out_from: str | None = None
    taken: bool = False


@dataclass(frozen=True, eq=False)
class Calendar:
    """For each row of a table."""

    #: On the local clock, or NaN. It is None if the table has no times.
    hours: np.ndarray | None
    #: As datetime64[D], or NaT.
    dates: np.ndarray
    #: Whether the row is of the kind of day that is wanted, and that kind in words.
    is_wanted: np.ndarray
    days: str
    columns: tuple[str, ...] = ()


def read_calendar(table: Sheet, source: ObservationSource, usual: str | None = None) -> Calendar:
    """The times in the source's own column, the ``usual`` one, or the likeliest."""
    column, date_column = times.time_column(table) or (None, None)
    if (named := source.time_column or usual) and (table.find(named) or named) != column:
        column = table.find(named) or named
    clock = times.read_times(table, column) if column else None
    if column and clock and date_column and np.isnat(clock.day_first).all():
        clock = times.read_times(table, column, date_column)
    if clock and source.time_zone:
        clock = clock.local(source.time_zone)
    elif clock and np.nanmax(np.abs(clock.utc_offsets), initial=-1) == 0:
        warn(
            f"{source}: the times are in UTC, and are taken as the city's own. If its clocks "
            'differ, give a time_zone such as "Europe/Berlin".'
        )
    dates = clock.dates if clock else np.full(len(table), "NaT", "datetime64[D]")
    hours = _hours(table, clock.hours, column) if clock and column else None
    if np.isnat(dates).all() and all(parts := [table.find(*names) or "" for names in _DATE_PARTS]):
        rows = zip(*map(table.texts, parts), strict=True)
        dates = times.parse_times(["-".join(row) for row in rows]).dates
    if hours is not None and not (hours > 0).any() and not np.isnat(dates).all():
        hours = None  # A date that was saved with a time shows midnight throughout.
    days = _kind_of_day(dates, source)
    is_wanted = np.is_busday(dates, DAYS[days]) | np.isnat(dates)
    words = {"all": "", "saturdays": "Saturdays", "sundays": "Sundays"}.get(days, days)
    columns = tuple(filter(None, (column, date_column)))
    return Calendar(hours, dates, is_wanted, words, columns)


def _hours(table: Sheet, hours: np.ndarray, column: str) -> np.ndarray:
    """Whole hours may have their minutes in another column, or be numbered from 1."""
    known = hours[np.isfinite(hours)]
    if not len(known) or not table.is_numeric(column) or (known % 1).any() or known.max() > 24:
        return hours
    if (known.min(), known.max()) == (1, 24):
        warn(f'{table.origin}: "{column}" runs from 1 to 24, so 1 is taken as 0:00 to 1:00.')
        return hours - 1
    minutes = table.find("mm", "minute")
    return hours + table.numbers(minutes) / 60 if minutes else hours


def _kind_of_day(dates: np.ndarray, source: ObservationSource) -> str:
    days, dates = source.days or "weekdays", dates[~np.isnat(dates)]
    if np.is_busday(dates, DAYS[days]).any():
        return days
    if source.days in (None, "all"):
        return "all"
    found = (
        f"Its dates run from {dates.min()} to {dates.max()}" if len(dates) else "It has no dates"
    )
    raise InputError(f'{source} has no rows for days = "{days}". {found}. Change or remove days.')


def usable_rows(table: Sheet, calendar: Calendar, faults: dict[str, np.ndarray]) -> np.ndarray:
    """The wanted rows with none of the faults. The others are counted under their first."""
    sound, reasons = calendar.is_wanted.copy(), []
    for fault, rows in faults.items():
        if len(found := np.flatnonzero(rows & sound)):
            places = listing([table.where(row) for row in found[:3]])
            reasons.append(f"{len(found):,} with {fault}, as on {places}.")
        sound &= ~rows
    if not sound.any():
        raise InputError(f"{table.origin} has no row that can be used. {' '.join(reasons)}".strip())
    if reasons:
        wanted = calendar.is_wanted.sum()
        warn(
            f"{table.origin}: {wanted - sound.sum():,} of {wanted:,} rows are left out. "
            + " ".join(reasons)
        )
    return np.flatnonzero(sound)
