"""Share the traffic on the model's links among the city's own roads.

A link joins two cells and stands for all the streets between them. Its vehicles are shared among
those by capacity, and all are slowed alike. So a single road's traffic is an estimate.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from firedrake_traffic.results.geometry import Streets
from firedrake_traffic.results.places import segment_names
from firedrake_traffic.streets.graphs import finer_than_cells
from firedrake_traffic.streets.medium import StreetMedium
from firedrake_traffic.streets.trips import Trips

if TYPE_CHECKING:
    from firedrake_traffic.solver.records import LinkTraffic

#: Vehicles an hour on an empty link, so that its roads show their free speed.
TRICKLE = 1e-3
#: The share of the trips' ends that may lie beyond each side of the city's core.
OUTSIDE_CORE = 0.01


class Roads:
    """A road is the pieces of street that are alike and on the same links, both ways together."""

    def __init__(self, medium: StreetMedium, trips: Sequence[Trips] = ()) -> None:
        assert medium.link_of is not None
        self._medium, self._link, self._trips = medium, medium.link_of, trips
        self._network = network = finer_than_cells(medium.network, medium.cell_size)
        low, high = np.sort([network.tail, network.head], axis=0).astype(np.int64)
        _, first, piece = np.unique(low << 32 | high, return_index=True, return_inverse=True)
        most = np.maximum.reduceat
        by_piece, starts = np.argsort(piece), np.cumsum(np.r_[0, np.bincount(piece)[:-1]])
        speed = np.rint(network.km / network.hours)
        name = np.unique(segment_names(network), return_inverse=True)[1]
        traits = name, self._link, -self._link, network.road_class, speed, network.capacity
        keys = np.array([most(trait[by_piece], starts) for trait in traits])
        # In the network's own order, one piece mostly begins where the last ended.
        order = np.lexsort([first, *keys[::-1]])
        self._road = np.cumsum(np.r_[0, np.diff(keys[:, order]).any(axis=0)])
        self._first, self._of_segment = first[order], self._road[order.argsort()][piece]

    def streets(self, points: np.ndarray) -> Streets:
        """The streets for maps on the mesh that has these points."""
        network, first = self._network, self._first
        return Streets(
            ends=network.points[np.c_[network.tail, network.head][first]],
            road=self._road.astype(np.int32),
            road_class=network.road_class[first].astype(np.int8),
            served=np.isin(points @ [1, 1j], self._medium.node_points @ [1, 1j]),
            core=self._core(),
            names=segment_names(network)[first[np.diff(self._road, prepend=-1) > 0]],
        )

    def traffic(self, frames: Sequence[LinkTraffic]) -> dict[str, np.ndarray]:
        """Each road's traffic in each frame. One that is on no link, as a dead end, has NaN."""
        medium, network, link = self._medium, self._network, self._link
        share = (link >= 0) * np.minimum(1, network.capacity / medium.capacity[link])
        km, hours = (self._summing(share * each) for each in (network.km, network.hours))
        length = np.bincount(self._road, network.km[self._first])
        length[km.sum(axis=1) == 0] = np.nan
        on_links = np.maximum(hours.sum(axis=0), 1e-300)

        def of_roads(links: LinkTraffic) -> dict[str, np.ndarray]:
            flow = links.flow + TRICKLE
            slowness = medium.km / medium.hours / np.maximum(links.speed, 1e-9)
            per_km = {
                "flow": km @ links.flow,
                "vehicles": km @ links.volume,
                "delay_hours": hours @ (links.delay_hours / on_links),
            }
            speed = km @ flow / (hours @ (flow * slowness) + 0 * length)
            return {name: each / length for name, each in per_km.items()} | {"ground_speed": speed}

        rows = [of_roads(links) for links in frames]
        found = {name: np.array([row[name] for row in rows], np.float32) for name in rows[0]}
        return found | {"vehicles": found["vehicles"][-1], "km": length}

    def _core(self) -> np.ndarray:
        points = self._medium.network.points
        ends = sum(
            np.bincount(end, table.count, len(points))
            for table in self._trips
            for end in (table.origin, table.destination)
        )
        if not np.any(ends):
            return np.empty(0)
        shares = [OUTSIDE_CORE, 1 - OUTSIDE_CORE]
        low, high = np.quantile(points, shares, axis=0, weights=ends, method="inverted_cdf")
        whole = np.ptp(points, axis=0).max()
        half = np.maximum((high - low) / 2 + 0.03 * whole, 0.15 * whole)
        box = (low + high) / 2 + np.outer([-1, 1], half)
        return box.T.ravel() if half.max() < 0.38 * whole else np.empty(0)

    def _summing(self, weights: np.ndarray) -> sparse.csr_array:
        """From values on the links to each road's weighted sum over its segments."""
        places = self._of_segment, np.maximum(self._link, 0)
        return sparse.csr_array((weights, places), (self._road[-1] + 1, len(self._medium.tail)))
