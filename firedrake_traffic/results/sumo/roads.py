"""A network's segments as SUMO's edges, which run from one crossroads to the next."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import shapely

from firedrake_traffic.data.projection import Projection
from firedrake_traffic.data.streets.controls import junctions_at
from firedrake_traffic.results.sumo.markup import METRES, SECONDS, element
from firedrake_traffic.streets.graphs import streets_of
from firedrake_traffic.streets.medium import ByClass
from firedrake_traffic.streets.network import ROAD_CLASSES, Network


class Edges:
    """Junction 7 is SUMO's "j7", and edge 7 its "e7". No edge passes a junction in ``stops``."""

    def __init__(self, network: Network, stops: np.ndarray) -> None:
        self._network = network
        lanes = np.maximum(np.round(network.lanes), 1).astype(int)
        self._signals = junctions_at(network, network.signals.at) if network.signals else stops[:0]
        chains = _chains(network, lanes, np.r_[stops, self._signals[self._signals >= 0]])
        first, last = np.array([(chain[0], chain[-1]) for chain in chains]).T
        self.tail, self.head = network.tail[first], network.head[last]
        self.lanes, self.road_class = lanes[first], network.road_class[first]
        self.km, hours = (
            np.array([x[c].sum() for c in chains]) for x in (network.km, network.hours)
        )
        self._speed = self.km * METRES / (hours * SECONDS)
        self._shapes = [network.points[[network.tail[c[0]], *network.head[c]]] for c in chains]
        self.lines = np.array([shapely.LineString(shape) for shape in self._shapes])
        ordinary = self.road_class != ROAD_CLASSES.index("motorway")
        #: The edges beside which cars may park.
        self.ordinary = np.flatnonzero(ordinary if ordinary.any() else ~ordinary)

    def into(self, junctions: np.ndarray) -> np.ndarray:
        """An edge that ends at each junction."""
        edge = np.empty(len(self._network.points), dtype=int)
        order = np.argsort(self.road_class, kind="stable")
        edge[self.head[order]] = order
        return edge[junctions]

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The ordinary edge that is nearest to each point."""
        tree = shapely.STRtree(self.lines[self.ordinary])
        return self.ordinary[tree.nearest(shapely.points(points))]

    def nodes(self, projection: Projection | None) -> Iterator[str]:
        if projection:
            place = f"+lon_0={projection.longitude} +lat_0={projection.latitude}"
            yield element(
                "location",
                netOffset="0,0",
                convBoundary="0,0,0,0",
                origBoundary="0,0,0,0",
                projParameter=f"+proj=laea {place} +ellps=WGS84",
            )
        for junction in np.unique(self.tail):
            x, y = METRES * self._network.points[junction]
            kind = {"type": "traffic_light"} if junction in self._signals else {}
            yield element("node", id=f"j{junction}", x=x, y=y, **kind)

    def edges(self) -> Iterator[str]:
        for edge, shape in enumerate(self._shapes):
            yield element(
                "edge",
                id=f"e{edge}",
                from_=f"j{self.tail[edge]}",
                to=f"j{self.head[edge]}",
                numLanes=self.lanes[edge],
                speed=self._speed[edge],
                length=max(METRES * self.km[edge], 1.0),
                priority=len(ROAD_CLASSES) - self.road_class[edge],
                shape=" ".join(f"{x:.2f},{y:.2f}" for x, y in METRES * shape),
            )

    def speed_signs(self, factors: Sequence[tuple[float, ByClass]]) -> Iterator[str]:
        """One sign for the lanes of each class and speed, which changes with the time of day."""
        if not factors:
            return
        kinds, kind = np.unique(
            [self.road_class, self._speed.round(2)], axis=1, return_inverse=True
        )
        for number, (road_class, speed) in enumerate(kinds.T):
            name, edges = ROAD_CLASSES[int(road_class)], np.flatnonzero(kind == number)
            steps = (
                element(
                    "step",
                    time=SECONDS * max(float(start), 0),
                    speed=speed * float(by.get(name, 1) if isinstance(by, Mapping) else by),
                )
                for start, by in factors
            )
            lanes = " ".join(f"e{e}_{lane}" for e in edges for lane in range(self.lanes[e]))
            yield element("variableSpeedSign", *steps, id=f"speed{number}", lanes=lanes)


def _chains(network: Network, lanes: np.ndarray, stops: np.ndarray) -> list[list[int]]:
    """The segments of each edge. An edge runs on through a bend where nothing changes."""
    tail, head, count = network.tail, network.head, len(network.points)
    is_bend = np.bincount(streets_of(network)[0].ravel(), minlength=count) == 2
    is_bend &= np.bincount(tail, minlength=count) == np.bincount(head, minlength=count)
    is_bend[stops] = False
    leaving = np.argsort(tail, kind="stable")
    place = np.searchsorted(tail[leaving], head)
    turns_back = is_bend[head] & (head[leaving[place]] == tail)
    following = leaving[place + turns_back]
    kind = np.array([lanes, network.road_class, np.round(network.km / network.hours)])
    is_bend[head[(kind != kind[:, following]).any(axis=0)]] = False

    def chains() -> list[list[int]]:
        found = [[segment] for segment in np.flatnonzero(~is_bend[tail]).tolist()]
        for chain in found:
            while is_bend[head[chain[-1]]]:
                chain.append(following[chain[-1]])
        return found

    # SUMO has no edge that ends where it starts, so a loop is cut in its middle.
    is_bend[0] &= not is_bend.all()
    is_bend[[tail[c[len(c) // 2]] for c in chains() if tail[c[0]] == head[c[-1]]]] = False
    return chains()
