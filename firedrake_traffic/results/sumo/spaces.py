"""Car parks and the kerbside as SUMO's parking areas, with rerouters for when they are full."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from firedrake_traffic.model.inputs import CarPark
from firedrake_traffic.results.sumo.markup import METRES, SECONDS, element
from firedrake_traffic.results.sumo.roads import Edges

#: Kerbside spaces are gathered into areas of about this many, since each slows SUMO's rerouting.
_SPACES_IN_AN_AREA = 25
#: A driver weighs up so many of the nearest kerbside areas, and of the nearest car parks.
_NEAREST_KERBS, _NEAREST_CAR_PARKS = 40, 12


@dataclass(frozen=True, eq=False, kw_only=True)
class ParkingFields:
    """``Parking``'s fields at the mesh's nodes. Spaces are counts here, not densities."""

    points: np.ndarray
    spaces: np.ndarray
    private: np.ndarray
    price: np.ndarray
    hourly_price: np.ndarray
    occupied: np.ndarray
    onward_speed: np.ndarray
    value_of_time: np.ndarray
    surcharges: Sequence[tuple[float, np.ndarray]]


def whole_numbers(amounts: np.ndarray, offset: float = 0.5) -> np.ndarray:
    """Each amount rounded up or down, so that the total is kept."""
    return np.diff(np.floor(np.cumsum(amounts) + offset), prepend=0).astype(int)


class ParkingAreas:
    """The car parks in their order, and then the kerbside's areas. Area 7 is SUMO's "p7"."""

    def __init__(self, roads: Edges, land: ParkingFields, car_parks: Sequence[CarPark]) -> None:
        self._roads, self.land = roads, land
        parks = [park for park in car_parks if round(park.spaces) > 0]
        self._names = [park.name for park in parks]
        at = np.reshape([park.at for park in parks], (-1, 2)).astype(float)
        middles = shapely.get_coordinates(
            shapely.line_interpolate_point(roads.lines, 0.5, normalized=True)
        )
        kerbs, kerb_spaces = _kerbside(roads, land, middles)
        self.edge = np.append(roads.nearest(at), kerbs)
        self.points = np.vstack([at, middles[kerbs]])
        self.spaces = np.append([round(park.spaces) for park in parks], kerb_spaces).astype(int)
        self._node = KDTree(land.points).query(self.points)[1]
        self._price, self._hourly_price = land.price[self._node], land.hourly_price[self._node]
        self._price[: len(parks)] = [float(park.price) for park in parks]
        self._hourly_price[: len(parks)] = [float(park.hourly_price) for park in parks]
        self._surcharges = [park.surcharges for park in parks]
        self.appeal = np.append([float(park.appeal) for park in parks], np.ones(len(kerbs)))
        self.taken = whole_numbers(self.spaces * land.occupied[self._node])

    def near(self, points: np.ndarray) -> np.ndarray:
        """The areas that are worth a thought from each point, in a row."""
        found, parks = [], len(self._names)
        kinds = [(0, parks, _NEAREST_CAR_PARKS), (parks, len(self.edge), _NEAREST_KERBS)]
        for first, last, most in kinds:
            if ranks := list(range(1, min(most, last - first) + 1)):
                found.append(first + KDTree(self.points[first:last]).query(points, ranks)[1])
        return np.hstack(found)

    def cost(self, area: np.ndarray, walk: np.ndarray, time: np.ndarray, stay: float) -> np.ndarray:
        """The hours that a walk of so many km and the price of a stay from ``time`` are worth."""
        land, node = self.land, self._node[area]
        surcharge, own = np.zeros((2, *area.shape))
        for start, price in land.surcharges:
            surcharge = np.where(time >= start, price[node], surcharge)
        for park, periods in enumerate(self._surcharges):
            for start, charge in periods:
                own[(area == park) & (time >= start)] = float(charge)
        price = self._price[area] + surcharge + own + stay * self._hourly_price[area]
        return walk / land.onward_speed[node] + price / land.value_of_time[node]

    def elements(self) -> Iterator[str]:
        for area, edge in enumerate(self.edge):
            x, y = METRES * self.points[area]
            yield element(
                "parkingArea",
                element("param", key="place", value=f"{x:.1f},{y:.1f}"),
                id=f"p{area}",
                name=self._names[area] if area < len(self._names) else "Kerbside",
                lane=f"e{edge}_0",
                roadsideCapacity=self.spaces[area],
                friendlyPos="true",
            )
        if not len(self.edge):
            return
        for edge, first in zip(*np.unique(self.edge, return_index=True), strict=True):
            others = np.union1d(self.near(self.points[[first]]), np.flatnonzero(self.edge == edge))
            choices = (element("parkingAreaReroute", id=f"p{p}", visible="true") for p in others)
            always = element("interval", *choices, begin=0, end=1000 * SECONDS)
            yield element("rerouter", always, id=f"full{edge}", edges=f"e{edge}")


def _kerbside(
    roads: Edges, land: ParkingFields, middles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The edges with kerbside spaces, and how many. A node's go on the longest edges round it."""
    edges = roads.ordinary[np.argsort(-roads.km[roads.ordinary], kind="stable")]
    node = KDTree(land.points).query(middles[edges])[1]
    order = np.argsort(node, kind="stable")
    edges, node = edges[order], node[order]
    rank = np.arange(len(node)) - np.searchsorted(node, node)
    chosen = rank < np.ceil(land.spaces[node] / _SPACES_IN_AN_AREA)
    edges, node = edges[chosen], node[chosen]
    km = np.bincount(node, roads.km[edges], len(land.points))
    spaces = np.zeros(len(roads.km))
    spaces[edges] = land.spaces[node] * roads.km[edges] / km[node]
    np.add.at(spaces, roads.nearest(land.points[km == 0]), land.spaces[km == 0])
    spaces = whole_numbers(spaces)
    return np.flatnonzero(spaces), spaces[spaces > 0]
