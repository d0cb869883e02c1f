"""The time of each row of the trips' tables, in free flow and in the traffic of a run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from firedrake_traffic.models.streets.layout import Layout
from firedrake_traffic.solver.records import JourneyTimes
from firedrake_traffic.streets.journeys import Journeys
from firedrake_traffic.streets.trips import Trips

#: The streets' times are kept as means over this many periods at most, of this many hours at least.
MOST_PERIODS, SHORTEST_PERIOD = 32, 0.2


class Periods:
    """They cover the departures. The last goes on for ever."""

    def __init__(self, tables: Sequence[Trips]) -> None:
        first = min(table.start.min(initial=np.inf) for table in tables)
        span = max(table.end.max(initial=0) for table in tables) - first + 1.5 * SHORTEST_PERIOD
        count = int(np.clip(span / SHORTEST_PERIOD, 1, MOST_PERIODS))
        self.bounds = np.r_[-np.inf, first + span * np.arange(1, count) / count, np.inf]
        self.count = count

    def at(self, time: float) -> int:
        return int(np.searchsorted(self.bounds, time, side="right")) - 1

    def share(self, period: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The part of each span of time that is in a period."""
        before = (self.bounds[period : period + 2, None] - start) / np.maximum(end - start, 1e-9)
        return np.diff(before.clip(0, 1), axis=0)[0]


def journey_times(
    layout: Layout, periods: Periods, seen: Mapping[int, np.ndarray]
) -> tuple[JourneyTimes, ...]:
    """``seen`` has each period's hours of the streets and driveways: when empty, and as they were.

    A flow takes the quickest route in the traffic of the middle of its journey. Its time is NaN if
    the run ended first.
    """
    medium, graph, tables = layout.medium, layout.graph, layout.tables
    ends = zip(*(table.ends(not layout.has_choice) for table in tables), strict=True)
    origin, destination, access = map(np.concatenate, ends)
    start, end = (
        np.concatenate([getattr(table, name) for table in tables]) for name in ("start", "end")
    )
    origin, destination, streets = medium.cell_of[origin], medium.cell_of[destination], medium.hours
    is_cut_off = ~layout.places.reach(origin, destination)
    destination = np.where(is_cut_off, origin, destination)
    every = Journeys(medium, origin, destination)
    usual, hours, known = every.hours(streets), np.zeros((2, len(origin))), np.zeros(len(origin))
    for period, (empty, busy) in seen.items():
        share = periods.share(period, start + usual / 2, end + usual / 2)
        if not len(flows := np.flatnonzero(share)):
            continue
        journeys = every if share.all() else Journeys(medium, origin[flows], destination[flows])
        empty, is_usual = empty[: len(streets)], np.allclose(empty[: len(streets)], streets)
        free = usual[flows] if is_usual else journeys.hours(empty)
        waits = np.isin(origin[flows], graph.starts) * busy.take(
            graph.driveway(origin[flows]), mode="clip"
        )
        hours[:, flows] += share[flows] * [free, journeys.hours(busy[: len(streets)]) + waits]
        known += share
    hours[:, known > 0] /= known[known > 0]
    hours[:, known == 0] = usual[known == 0] * [[1], [np.nan]]
    hours[:, is_cut_off] = np.nan
    parts = np.split(hours + access, np.cumsum([len(t.count) for t in tables])[:-1], axis=1)
    return tuple(_by_row(table, *part) for table, part in zip(tables, parts, strict=True))


def _by_row(table: Trips, free: np.ndarray, busy: np.ndarray) -> JourneyTimes:
    rows, weights = len(table.row_counts), table.count + 1e-300
    total = np.bincount(table.row, weights, rows)

    def mean(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(table.row, weights / total[table.row] * values, rows)
        return np.where(total > 0, sums, np.nan)

    factor = mean(table.factors)
    # A row that could not be placed has no factor of its own.
    factor[total == 0] = np.average(table.factors, weights=weights)
    return JourneyTimes(table.name, table.row_counts * factor, 60 * mean(free), 60 * mean(busy))
