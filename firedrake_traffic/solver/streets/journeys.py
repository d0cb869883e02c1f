"""The time of each row of the trips' tables, in free flow and in the traffic of a run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from firedrake_traffic.model.streets import MOST_TIME
from firedrake_traffic.solver.records import JourneyTimes
from firedrake_traffic.streets.journeys import Journeys
from firedrake_traffic.streets.medium import StreetMedium
from firedrake_traffic.streets.trips import Trips

#: The links' times are kept as means over this many periods at most, of this many hours at least.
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


def free_flow_hours(medium: StreetMedium, table: Trips) -> np.ndarray:
    """Of each flow, at the network's own speeds."""
    return Journeys(medium, table.origin, table.destination).hours() + table.access_hours


def journey_times(
    medium: StreetMedium,
    tables: Sequence[Trips],
    periods: Periods,
    seen: Mapping[int, np.ndarray],
    total_hours: float | None,
) -> tuple[JourneyTimes, ...]:
    """``seen`` has each period's links' hours in free flow, and their delays.

    A flow meets the traffic of the middle of its journey. Where the run's ``total_hours`` were all
    spent on these journeys, the delays are scaled to add up to it: a snapshot of the links misses
    that queues grow while one is in them.
    """
    times = [_flow_hours(medium, table, periods, seen) for table in tables]
    counts = [table.scaled_count for table in tables]
    free, delay = np.hstack(times) @ np.concatenate(counts)
    scale = 1.0
    if total_hours is not None and delay > 0.01 * free:
        scale = max(total_hours - free, 0) / delay
    return tuple(
        _by_row(table, hours[0], hours[0] + scale * hours[1])
        for table, hours in zip(tables, times, strict=True)
    )


def _flow_hours(
    medium: StreetMedium, table: Trips, periods: Periods, seen: Mapping[int, np.ndarray]
) -> np.ndarray:
    """Each flow's hours in free flow, and its delay, which is NaN if the run ended first."""
    usual = free_flow_hours(medium, table)
    hours, known = np.zeros((2, len(usual))), np.zeros(len(usual))
    most = MOST_TIME * medium.smoothing
    for period, (free, delay) in seen.items():
        share = periods.share(period, table.start + usual / 2, table.end + usual / 2)
        if not len(flows := np.flatnonzero(share)):
            continue
        journeys = Journeys(medium, table.origin[flows], table.destination[flows])
        access = table.access_hours[flows]
        clear = usual[flows] if np.allclose(free, medium.hours) else journeys.hours(free) + access
        busy = journeys.hours(free + most * np.tanh(delay / most)) + access
        hours[:, flows] += share[flows] * [clear, np.maximum(busy - clear, 0)]
        known += share
    hours[:, known > 0] /= known[known > 0]
    hours[:, known == 0] = usual[known == 0] * [[1], [np.nan]]
    return hours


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
