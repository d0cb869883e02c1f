"""Tables of trips as SUMO's vehicles, each with the place where it first tries to park."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from firedrake_traffic.models.streets.places import CIRCUITY
from firedrake_traffic.results.sumo.markup import METRES, SECONDS, element
from firedrake_traffic.results.sumo.roads import Edges
from firedrake_traffic.results.sumo.spaces import ParkingAreas, whole_numbers
from firedrake_traffic.streets.trips import Trips

#: The hours of a stay that never ends.
_FOR_GOOD = 1000.0


class Drivers:
    """Whole vehicles drawn from the tables.

    Those of a table with no stay of its own give up their spaces after ``stay``, and vanish.
    """

    def __init__(
        self,
        roads: Edges,
        spaces: ParkingAreas,
        stay: float | None,
        smoothing: float,
        rng: np.random.Generator,
    ) -> None:
        self._roads, self._spaces, self._stay = roads, spaces, stay
        self._smoothing, self._rng = smoothing, rng
        self._private = whole_numbers(spaces.land.private * (1 - spaces.land.occupied))
        #: Those who were written, and those who need not drive at all.
        self.count = self.already_there = 0

    def elements(self, tables: Sequence[Trips]) -> Iterator[str]:
        yield from self._parked()
        trips = [each for number, table in enumerate(tables) for each in self._trips(number, table)]
        self.count = len(trips)
        yield from (text for _, text in sorted(trips))

    def _parked(self) -> Iterator[str]:
        """The cars that are parked at the start. They vanish when their stay ends."""
        spaces = self._spaces
        for number, area in enumerate(np.repeat(np.arange(len(spaces.edge)), spaces.taken)):
            yield element(
                "vehicle",
                element("route", edges=f"e{spaces.edge[area]}"),
                element("stop", parkingArea=f"p{area}", duration=self._seconds(self._stay)),
                id=f"parked{number}",
                depart=0,
                departPos="stop",
            )

    def _trips(self, number: int, table: Trips) -> Iterator[tuple[float, str]]:
        flow, time = self._drawn(table)
        stay = table.stay or self._stay
        origin, destination = table.origin[flow], table.destination[flow]
        points, leaves = table.destination_points[flow], table.to_outside[flow]
        area = np.full(len(flow), -1)
        if len(self._spaces.edge):
            seeks = np.flatnonzero(~leaves)
            seeks = seeks[~self._take_private_spaces(points[seeks])]
            area[seeks] = self._first_choices(points[seeks], time[seeks], float(stay or 0))
        door = self._roads.into(destination)
        for k in range(len(flow)):
            if area[k] < 0 and origin[k] == destination[k]:
                self.already_there += 1
                continue
            end, stops = {"toJunction": f"j{destination[k]}"}, []
            if area[k] >= 0:
                end = {"to": f"e{self._spaces.edge[area[k]]}"}
                stops = [element("stop", parkingArea=f"p{area[k]}", duration=self._seconds(stay))]
            elif table.stay and not leaves[k]:
                waits = {"edge": f"e{door[k]}", "parking": "true", "duration": self._seconds(stay)}
                stops = [element("stop", **waits)]
            if table.stay and stops:
                end = {"toJunction": f"j{origin[k]}"}
            x, y = METRES * points[k]
            yield (
                time[k],
                element(
                    "trip",
                    *stops,
                    element("param", key="destination", value=f"{x:.1f},{y:.1f}"),
                    id=f"{number}.{table.row[flow[k]]}.{k}",
                    depart=SECONDS * time[k],
                    fromJunction=f"j{origin[k]}",
                    **end,
                    departLane="best",
                    departSpeed="max",
                ),
            )

    def _drawn(self, table: Trips) -> tuple[np.ndarray, np.ndarray]:
        """Each vehicle's flow and the hour at which it sets off, the earliest first."""
        counts = table.scaled_count
        order = self._rng.permutation(len(counts))
        flow = np.repeat(order, whole_numbers(counts[order], self._rng.random()))
        time = table.start[flow] + self._rng.random(len(flow)) * (table.end - table.start)[flow]
        return flow[np.argsort(time)], np.maximum(np.sort(time), 0)

    def _take_private_spaces(self, points: np.ndarray) -> np.ndarray:
        """Whether each driver comes early enough for a private space at the destination."""
        node = KDTree(self._spaces.land.points).query(points)[1]
        order = np.argsort(node, kind="stable")
        place_in_line = np.empty(len(node), dtype=int)
        place_in_line[order] = np.arange(len(node)) - np.searchsorted(node[order], node[order])
        takes = place_in_line < self._private[node]
        np.subtract.at(self._private, node[takes], 1)
        return takes

    def _first_choices(self, points: np.ndarray, time: np.ndarray, stay: float) -> np.ndarray:
        """A logit in the walk and the price, by drivers who know each area's size but no more."""
        areas = self._spaces.near(points)
        walk = CIRCUITY * np.linalg.norm(self._spaces.points[areas] - points[:, None], axis=2)
        cost = self._spaces.cost(areas, walk, time[:, None], stay)
        liking = np.log((self._spaces.spaces * self._spaces.appeal)[areas]) - cost / self._smoothing
        best = np.argmax(liking + self._rng.gumbel(size=areas.shape), axis=1)
        return areas[np.arange(len(areas)), best]

    def _seconds(self, stay: float | None) -> float:
        return SECONDS * (self._rng.exponential(float(stay)) if stay else _FOR_GOOD)
