"""Read a feed of car parks' free spaces, and take each day's means by the hour."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from firedrake_traffic.data.files.reading import read_table
from firedrake_traffic.data.observations.cleaning import FAULTS, Series
from firedrake_traffic.data.observations.source import (
    MOST_ROWS,
    Calendar,
    ObservationSource,
    read_calendar,
    usable_rows,
)
from firedrake_traffic.data.tables.columns import Role
from firedrake_traffic.data.tables.counts import FREE_SPACES, largest_count
from firedrake_traffic.data.tables.table import Sheet, words
from firedrake_traffic.errors import InputError, listing, warn

if TYPE_CHECKING:
    from firedrake_traffic.model.inputs import CarPark

_TAKEN = Role("occupied taken occupancy belegt vehicle_count", "occupied", r"not|\bun")


@dataclass(frozen=True, eq=False)
class Feed:
    """Of the car parks that have readings on the fitted days."""

    names: list[str]
    #: The listed spaces, or more if more are free on a usual day.
    capacity: np.ndarray
    dates: np.ndarray
    is_held: np.ndarray
    #: By car park, date and hour of the day. It is NaN where there was no sound reading.
    free: np.ndarray
    #: For each car park, the share of its readings with each of the ``FAULTS``.
    faults: np.ndarray
    days: str = ""


def read_feed(source: ObservationSource, car_parks: Sequence[CarPark], held_out: float) -> Feed:
    """The last days are ``held_out``. They take no part in judging what is usual."""
    table = read_table(source, MOST_ROWS)
    calendar = read_calendar(table, source)
    if calendar.hours is None or np.isnat(calendar.dates).all():
        raise InputError(
            f"{source} needs a column of dates with times, such as 2024-05-06 08:30. It has: "
            f"{listing(list(table.columns))}. Name it as time_column."
        )
    is_timed = (calendar.hours >= 0) & (calendar.hours <= 24) & ~np.isnat(calendar.dates)
    dates = np.unique(calendar.dates[usable_rows(table, calendar, {"no date-time": ~is_timed})])
    is_held = _held_days(dates, source, held_out)
    # Each row's hours since the first midnight.
    clock = np.where(
        is_timed, 24 * (calendar.dates - dates[0]).astype(int) + calendar.hours, np.nan
    )
    days = (dates - dates[0]).astype(int)

    found = {}
    for park, rows, values in _readings(table, calendar, source, car_parks):
        known = np.isfinite(clock[rows] + values)
        series = Series(clock[rows][known], values[known], days, ~is_held)
        capacity, free, faults = series.cleaned(float(park.spaces))
        if np.isfinite(free[~is_held]).any():
            found[park.name] = capacity, free, faults
    if not found:
        raise InputError(f"{source} has no sound reading on the fitted days, from {dates[0]}.")
    capacities, free, faults = map(np.array, zip(*found.values(), strict=True))
    feed = Feed(list(found), capacities, dates, is_held, free, faults, calendar.days)
    _warn_of_faults(source, feed, car_parks)
    return feed


def _held_days(dates: np.ndarray, source: ObservationSource, share: float) -> np.ndarray:
    if source.held_out_from is None:
        return np.arange(len(dates)) >= max(len(dates) - np.ceil(share * len(dates)), 1)
    is_held = dates >= np.datetime64(source.held_out_from)
    if is_held.all() or not is_held.any():
        raise InputError(
            f"held_out_from is {source.held_out_from}, but must be after the first of the days in "
            f"{source}, {dates[0]}, and no later than the last, {dates[-1]}."
        )
    return is_held


def _readings(
    table: Sheet, calendar: Calendar, source: ObservationSource, car_parks: Sequence[CarPark]
) -> list[tuple[CarPark, np.ndarray, np.ndarray]]:
    """Each car park's rows and free spaces: from its own column, or from the rows with its name."""
    parks = {_key(park.name): park for park in car_parks}
    columns = [name for name in table.columns if name not in calendar.columns]
    taken, column, series = source.taken, None, {}
    if any(_key(name) in parks for name in columns):
        every = np.arange(len(table))
        series = {name: (every, table.numbers(name, counts=True)) for name in columns}
    elif names := next((c for c in columns if parks.keys() & map(_key, set(table.texts(c)))), None):
        taken_ones = _TAKEN.columns(table)
        column = (
            source.column or FREE_SPACES.usual(table) or largest_count(table, FREE_SPACES).column
        )
        column = column or table.find(*taken_ones, "value")
        if column is None:
            raise InputError(
                f'{source} needs a column "free". It has: {listing(list(table.columns))}. Name '
                "the one with the free spaces as column."
            )
        taken |= table.find(column) in taken_ones
        values = table.numbers(column, counts=True)
        labels, label = np.unique(table.texts(names), return_inverse=True)
        groups = np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])
        series = {name: (rows, values[rows]) for name, rows in zip(labels, groups, strict=True)}
    if not series:
        raise InputError(
            f"{source} names none of parking.car_parks: {listing([p.name for p in car_parks], 8)}. "
            f"Its columns are: {listing(columns, 8)}. Use the same names in both."
        )
    if unknown := [n for n, (_, v) in series.items() if _key(n) not in parks and (v >= 0).any()]:
        warn(f"{source}: left out, as parking.car_parks has no such name: {listing(unknown)}.")
    listed = [(parks[_key(name)], *each) for name, each in series.items() if _key(name) in parks]
    whole = _full_reading(source, listed, column) if source.factor == 1 else None
    found = []
    for park, rows, values in listed:
        spaces = float(park.spaces)
        cars = values * (spaces / whole if whole else source.factor)
        found.append((park, rows, spaces - cars if taken else cars))
    return found


def _full_reading(
    source: ObservationSource,
    listed: list[tuple[CarPark, np.ndarray, np.ndarray]],
    column: str | None,
) -> int | None:
    """1 or 100 if the readings are shares of the spaces, and None if they count them."""
    values = np.concatenate([values[values > 0] for *_, values in listed])
    most = np.quantile(values, 0.99) if len(values) else 0
    if most < 1.1 and (values % 1).any():
        warn(f"{source}: the readings lie between 0 and 1, so they are taken as shares.")
        return 1
    if column and re.search(r"%|per ?cent|pct|prozent", column.casefold()):
        return 100
    if 60 < most < 105 and sum(float(park.spaces) >= 200 for park, *_ in listed) >= 2:
        warn(
            f"{source}: no car park reads much over 100, however large. The readings are taken to "
            "count spaces. If they are per cent, divide them by 100."
        )
    return None


def _key(name: str) -> str:
    """A name without its case, accents and spacing. What it has in brackets still counts."""
    return words(name.removesuffix(" (estimated)")).replace(" ", "")


def _warn_of_faults(source: ObservationSource, feed: Feed, car_parks: Sequence[CarPark]) -> None:
    listed = {park.name: park.spaces for park in car_parks}
    if unseen := [name for name in listed if name not in feed.names]:
        warn(f"{source} has no sound reading on the fitted days for: {listing(unseen)}.")
    if raised := [
        f"{name} ({listed[name]:,.0f} to {capacity:,.0f})"
        for name, capacity in zip(feed.names, feed.capacity, strict=True)
        if capacity > listed[name]
    ]:
        warn(f"{source} shows more spaces than are listed, so they are raised: {listing(raised)}.")
    shares = zip(FAULTS, feed.faults.mean(axis=0), strict=True)
    if faults := [f"{100 * share:.2g}% {fault}" for fault, share in shares if share]:
        warn(f"{source}: these readings are left out: {', '.join(faults)}.")
    night, noon = (feed.free[:, :, hours] for hours in (slice(3, 6), slice(11, 15)))
    change = (np.nansum(noon - night[:, :, :1], axis=(1, 2)) / feed.capacity).sum()
    if change > 0 and not source.taken:
        warn(
            f"{source}: more spaces are free at noon than at night. If its numbers are the spaces "
            "that are taken, set taken = true."
        )
