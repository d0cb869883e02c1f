"""The tables of trips as flows to *visits*: a purpose and a cell where people want to be."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from firedrake_traffic.streets.medium import StreetMedium
from firedrake_traffic.streets.trips import Trips

MOST_DOORS = 100


def distinct(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the rows that these columns make: one of each kind, and the kind of each."""
    order = np.lexsort(columns[::-1])
    is_first = np.arange(len(order)) == 0
    for column in columns:
        is_first[1:] |= column[order[1:]] != column[order[:-1]]
    kind = np.empty(len(order), int)
    kind[order] = np.cumsum(is_first) - 1
    return order[is_first], kind


def _doors(table: Trips) -> np.ndarray:
    """Each flow's destination, if the table has so few that those in one cell can be kept apart."""
    points, door = np.unique(table.destination_points @ [1, 1j], return_inverse=True)
    return door * (len(points) <= MOST_DOORS)


class Flows:
    """Trips that share their cells, times and factor, merged."""

    def __init__(self, medium: StreetMedium, tables: Sequence[Trips]) -> None:
        def joined(name: str) -> np.ndarray:
            return np.concatenate([getattr(table, name) for table in tables])[wanted]

        wanted = np.concatenate([table.count > 0 for table in tables])
        sizes = [len(table.count) for table in tables]
        firsts = np.cumsum([0, *(np.size(table.factor) for table in tables)])
        segments = [
            np.zeros(size, int)
            if table.segment is None or np.ndim(table.factor) == 0
            else table.segment
            for table, size in zip(tables, sizes, strict=True)
        ]
        columns = [
            np.repeat(np.arange(len(tables)), sizes)[wanted],
            medium.cell_of[joined("destination")],
            joined("to_outside"),
            medium.cell_of[joined("origin")],
            joined("from_outside"),
            joined("start"),
            joined("end"),
            (np.concatenate(segments) + np.repeat(firsts[:-1], sizes))[wanted],
            np.concatenate([_doors(table) for table in tables])[wanted],
        ]
        first, flow = distinct(*columns)
        self.purpose, self.destination, self.to_outside = (each[first] for each in columns[:3])
        self.origin, self.from_outside, self.start, self.end = (c[first] for c in columns[3:7])
        #: Each flow's place in the list of all tables' factors.
        self.factor, self.door = columns[7][first], columns[8][first]
        counts, points = joined("count"), joined("destination_points")
        self.count = np.bincount(flow, counts)
        #: The sums over each flow's trips of x, y and x² + y² at their ends.
        self.moments = [np.bincount(flow, counts * v) for v in (*points.T, (points**2).sum(1))]
        self._wanted, self._flow, self._counts = wanted, flow, counts

    def total(self, each_trip: Sequence[np.ndarray]) -> np.ndarray:
        """The sum over each flow's trips of a value that is given for each table's entries."""
        return np.bincount(self._flow, self._counts * np.concatenate(each_trip)[self._wanted])


class Visits:
    """Those of the trips out, and then those of the trips home, whose purpose is the last."""

    def __init__(self, medium: StreetMedium, tables: Sequence[Trips], flows: Flows) -> None:
        self.returns = np.array([table.stay is not None for table in tables] + [False])
        out, self.of_flow = distinct(flows.purpose, flows.destination, flows.to_outside, flows.door)
        #: The flows whose drivers go home, and the visit that each makes there.
        self.returning = np.flatnonzero(self.returns[flows.purpose])
        homes, home = distinct(flows.origin[self.returning], flows.from_outside[self.returning])
        self.home, homes = len(out) + home, self.returning[homes]

        self.count = len(out) + len(homes)
        self.purpose = np.r_[flows.purpose[out], np.full(len(homes), len(tables))]
        self.cell = np.r_[flows.destination[out], flows.origin[homes]]
        self.outside = np.r_[flows.to_outside[out], flows.from_outside[homes]]
        self.is_home = self.purpose == len(tables)

        trips = np.bincount(self.of_flow, flows.count)
        x, y, square = (np.bincount(self.of_flow, each) / trips for each in flows.moments)
        #: The mean of the visit's destinations, and their root-mean-square distance from it.
        self.points = np.r_[np.c_[x, y], medium.points[flows.origin[homes]]]
        self.spread = np.r_[np.sqrt(np.maximum(square - x**2 - y**2, 0)), np.zeros(len(homes))]
