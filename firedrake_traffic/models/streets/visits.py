"""The tables of trips as flows to *visits*: a table, and a junction where its people want to be."""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil

import numpy as np

from firedrake_traffic.streets.graphs import distinct
from firedrake_traffic.streets.hubs import hubs
from firedrake_traffic.streets.medium import StreetMedium
from firedrake_traffic.streets.trips import Trips

#: A table with so few destinations keeps those at one junction apart, for their walks.
MOST_DOORS = 100
#: A run's time goes with streets × groups × the hours of the trips. Without `routing.groups`,
#: that is kept under the first number, with the groups between the other two.
MOST_WORK, FEWEST_GROUPS, MOST_GROUPS = 12_000_000, 256, 1024
#: With parking, more pairs of an origin and a visit than this are sampled, within districts.
MOST_PAIRS, FEWEST_DISTRICTS = 20_000, 16


class Visits:
    """Those of the trips out, and then those of the trips home.

    Nothing here depends on where the spaces are, so two plans differ by their spaces alone.
    """

    def __init__(
        self, medium: StreetMedium, tables: Sequence[Trips], groups: int | None, has_parking: bool
    ) -> None:
        wanted = np.concatenate([table.count > 0 for table in tables])

        def joined(name: str) -> np.ndarray:
            return np.concatenate([getattr(table, name) for table in tables])[wanted]

        table = np.repeat(np.arange(len(tables)), [len(each.count) for each in tables])[wanted]
        # Those who look for a space drive to a street of their zone, and not to its centroid.
        ends = zip(*(each.ends(not has_parking) for each in tables), strict=True)
        origin, destination, access = (np.concatenate(each)[wanted] for each in ends)
        origin, destination = medium.cell_of[origin], medium.cell_of[destination]
        counts, points, size = joined("count"), joined("destination_points"), len(medium.points)
        #: Whether each table's drivers go home.
        self.returns = np.array([each.stay is not None for each in tables])
        #: Whether their cars stand at the kerb while they are there.
        self.overnight = np.array([each.overnight and has_parking for each in tables])
        has_home = (self.returns | self.overnight)[table]
        arrivals = np.bincount(destination, counts, size)
        arrivals += np.bincount(origin, counts * has_home, size)
        start, end, factor = joined("start"), joined("end"), _factors(tables)[wanted]
        #: Over which the trips out set off, and at least one.
        self.hours = max(end.max() - start.min(), 1.0)
        usual = int(np.clip(MOST_WORK / len(medium.tail) / self.hours, FEWEST_GROUPS, MOST_GROUPS))
        #: The most destinations that are kept apart.
        self.groups = groups or usual
        hub, is_centroid = np.arange(size), np.arange(size) >= size - medium.connected.centroids
        for kind in (is_centroid, ~is_centroid):
            share = np.mean(kind[arrivals > 0])
            if share:
                hub[kind] = hubs(medium, arrivals * kind, ceil(share * self.groups))[kind]
        #: The mean km by which merging has moved the end of a trip.
        self.moved_km = np.average(
            np.linalg.norm(medium.points - medium.points[hub], axis=1), weights=arrivals
        )

        to_outside, from_outside = joined("to_outside"), joined("from_outside")
        doors = np.concatenate([_doors(each) for each in tables])[wanted]
        out, visit = distinct(table, hub[destination], to_outside, doors)
        if has_parking:
            origin = _sampled(medium, origin, 2 * visit + from_outside, hub[destination], counts)
        back = np.flatnonzero(has_home)
        homes, home = distinct(table[back], hub[origin[back]], from_outside[back])
        homes, home_of = back[homes], np.full(len(table), -1)
        home_of[back] = len(out) + home
        self.count, self.table = len(out) + len(homes), np.r_[table[out], table[homes]]
        self.junction = hub[np.r_[destination[out], origin[homes]]]
        self.outside = np.r_[to_outside[out], from_outside[homes]]
        self.is_home = np.arange(self.count) >= len(out)
        self.trips = np.bincount(visit, counts, self.count)
        moments = *points.T, (points**2).sum(axis=1)
        x, y, square = (np.bincount(visit, counts * v) / self.trips[: len(out)] for v in moments)
        #: The mean of the visit's destinations, and their root-mean-square distance from it.
        self.points = np.r_[np.c_[x, y], medium.points[self.junction[len(out) :]]]
        self.spread = np.r_[np.sqrt(np.maximum(square - x**2 - y**2, 0)), np.zeros(len(homes))]

        # A *pair* is an origin and a visit. A *flow* is a pair's trips at one time and factor.
        pairs, pair = distinct(visit, origin, from_outside)
        self.pair_origin, self.pair_visit = origin[pairs], visit[pairs]
        self.pair_trips, stands = np.bincount(pair, counts), self.overnight[table] & ~from_outside
        #: The visit that a pair's drivers go home to, and that at which their cars stand, or −1.
        self.pair_home = np.where(self.returns[table], home_of, -1)[pairs]
        self.pair_kerb = np.where(stands, home_of, -1)[pairs]
        self.pair_outside = from_outside[pairs]
        self.pair_access = np.bincount(pair, counts * access) / self.pair_trips
        flows, flow = distinct(pair, start, end, factor)
        self.flow_pair, self.flow_start, self.flow_end = pair[flows], start[flows], end[flows]
        #: Each flow's place in the list of all tables' factors.
        self.flow_factor, self.flow_trips = factor[flows], np.bincount(flow, counts)


def _sampled(
    medium: StreetMedium, origin: np.ndarray, visit: np.ndarray, end: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Origins for about ``MOST_PAIRS`` pairs, each of which will choose among all car parks.

    Small flows from one district to one visit all start where one of them does, which is drawn by
    their sizes. So on average every origin still sends its own trips to every visit.
    """
    first, pair = distinct(visit, origin)
    if len(first) <= MOST_PAIRS:
        return origin
    origin, visit, end, counts = origin[first], visit[first], end[first], np.bincount(pair, counts)
    districts = max(MOST_PAIRS // 2 // len(np.unique(visit)), FEWEST_DISTRICTS)
    district = hubs(medium, np.bincount(origin, counts, len(medium.points)), districts)[origin]
    # Distances order and draw them, so the order of a file's rows does not.
    km = np.linalg.norm(medium.points - medium.points.mean(axis=0), axis=1)
    order = np.lexsort((km[origin], district, visit))
    origin, visit, end, counts, district = (
        a[order] for a in (origin, visit, end, counts, district)
    )
    starts, group = distinct(visit, district)
    before = np.cumsum(counts) - counts
    part = (before - before[starts][group] + counts / 2) * MOST_PAIRS / 2 // counts.sum()
    starts, sample = distinct(group, part)
    draw = 1e3 * (km[end] + np.e * km[origin])[starts] % 1 * np.bincount(sample, counts)
    drawn = origin[np.searchsorted(before, before[starts] + draw, "right") - 1]
    return drawn[sample][np.argsort(order)][pair]


def _doors(table: Trips) -> np.ndarray:
    points, door = np.unique(table.destination_points @ [1, 1j], return_inverse=True)
    return door * (len(points) <= MOST_DOORS)


def _factors(tables: Sequence[Trips]) -> np.ndarray:
    firsts = np.cumsum([0, *(np.size(table.factor) for table in tables)])
    return np.concatenate(
        [
            np.full(len(table.count), first)
            if table.segment is None or np.ndim(table.factor) == 0
            else first + table.segment
            for table, first in zip(tables, firsts, strict=False)
        ]
    )
