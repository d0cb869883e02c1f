"""The traffic on a city's streets, for its maps and tables."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from firedrake_traffic.results.geometry import StreetLines
from firedrake_traffic.results.places import segment_names
from firedrake_traffic.streets.graphs import distinct, streets_of
from firedrake_traffic.streets.medium import StreetMedium
from firedrake_traffic.streets.trips import Trips

if TYPE_CHECKING:
    from firedrake_traffic.solver.records import LinkTraffic

#: Vehicles an hour on an empty street, so that it shows its free speed.
TRICKLE = 1e-3
#: The share of the trips' ends that may lie beyond each side of the city's core.
OUTSIDE_CORE = 0.01


class RoadTraffic:
    """A road is a street of the medium, both ways together."""

    def __init__(self, medium: StreetMedium, trips: Sequence[Trips] = ()) -> None:
        self._medium, self._trips, self._network = medium, trips, medium.network
        ends = np.sort([medium.tail, medium.head], axis=0)
        self._of_street = distinct(*ends[:, medium.is_through])[1]
        first = np.unique(streets_of(medium.network)[1], return_index=True)[1]
        # In the network's own order, one piece mostly begins where the last ended.
        self._first = first[np.lexsort([first, self._of_street[medium.link_of[first]]])]
        self._road = self._of_street[medium.link_of[self._first]]

    def streets(self, points: np.ndarray) -> StreetLines:
        """The streets for maps on the mesh that has these points."""
        network, first = self._network, self._first
        return StreetLines(
            ends=network.points[np.c_[network.tail, network.head][first]],
            road=self._road.astype(np.int32),
            road_class=network.road_class[first].astype(np.int8),
            served=np.isin(points @ [1, 1j], self._medium.node_points @ [1, 1j]),
            core=self._core(),
            names=segment_names(network)[first[np.diff(self._road, prepend=-1) > 0]],
        )

    def both_ways(self, values: np.ndarray) -> np.ndarray:
        """Each road's sum of a value for each street."""
        return np.bincount(self._of_street, values[self._medium.is_through])

    def traffic(self, frames: Sequence[LinkTraffic]) -> dict[str, np.ndarray]:
        """Each road's traffic in each frame."""
        both_ways = self.both_ways
        km = both_ways(self._medium.km) / np.bincount(self._of_street)

        def of_roads(links: LinkTraffic) -> dict[str, np.ndarray]:
            flow = links.flow + TRICKLE
            found = {"flow": both_ways(links.flow), "vehicles": both_ways(links.volume)}
            found["delay_hours"] = both_ways(links.delay_hours) / km
            found["ground_speed"] = both_ways(flow) / both_ways(flow / links.speed)
            if (spaces := both_ways(links.spaces)).any():
                found["occupancy"] = both_ways(links.occupied) / np.where(spaces, spaces, np.nan)
            return found

        rows = [of_roads(links) for links in frames]
        found = {name: np.array([row[name] for row in rows], np.float32) for name in rows[0]}
        return found | {"vehicles": found["vehicles"][-1], "km": km}

    def table(self, links: LinkTraffic, has_spaces: bool) -> dict[str, np.ndarray]:
        """The columns of ``streets.csv``."""
        medium, summed = self._medium, partial(np.bincount, self._medium.stretch)
        peak = np.zeros(medium.stretch.max() + 1)
        np.maximum.at(peak, medium.stretch, links.peak_flow)
        columns = {
            "km": summed(medium.km),
            "vehicles": summed(links.volume * (medium.km + 1e-12)) / summed(medium.km + 1e-12),
            "peak_flow": peak,
            "delay_hours": summed(links.delay_hours),
        }
        if has_spaces:
            columns |= {name: summed(getattr(links, name)) for name in ("spaces", "peak_occupied")}
        return self._labelled(columns)

    def occupancy(self, links: LinkTraffic) -> dict[str, np.ndarray]:
        """The columns of ``street_occupancy.csv``, for the streets that have spaces."""
        summed = partial(np.bincount, self._medium.stretch)
        columns = {"spaces": summed(links.spaces)}
        for hour, cars in links.occupied_by_hour.items():
            columns[f"{hour:02}:00"] = (summed(cars) / columns["spaces"].clip(1e-9)).round(4)
        table = self._labelled(columns)
        has_spaces = table["spaces"] > 1e-6
        return {name: each[has_spaces] for name, each in table.items() if has_spaces.any()}

    def _labelled(self, figures: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Each stretch's figures after its id and names, in the order of the file's rows."""
        medium, network = self._medium, self._medium.connected
        first = np.unique(medium.stretch, return_index=True)[1]
        segment = medium.segment[first]
        row = segment if network.row is None else network.row[segment]
        is_back = row < 0 if network.is_reversed is None else network.is_reversed[segment]
        texts = {name: np.full(len(row), "") for name in ("id", "name", "start", "end")}
        if network.labels is not None:
            texts = {name: getattr(network.labels, name)[row].astype(str) for name in texts}
        columns = {
            "id": np.where(texts["id"] == "", (row + 1).astype(str), texts["id"]),
            "name": texts["name"],
            "from": np.where(is_back, texts["end"], texts["start"]),
            "to": np.where(is_back, texts["start"], texts["end"]),
            **figures,
        }
        order = np.lexsort([segment, is_back, row])
        order = order[~medium.is_connector[first[order]]]
        return {name: column[order] for name, column in columns.items()}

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
