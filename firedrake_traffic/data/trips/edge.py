"""Bring trips from and to the outside onto the roads that cross a city's edge."""

from __future__ import annotations

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse import csgraph
from shapely.geometry.polygon import orient

from firedrake_traffic.data.streets.snapping import BEYOND
from firedrake_traffic.data.streets.street_map import StreetMap
from firedrake_traffic.data.streets.zones import squares
from firedrake_traffic.data.trips.spreading import Flows, pick

#: In place of a junction: the trip goes from outside to outside and misses the city.
PASSES_BY = -4
#: A road that makes the trip this much longer, in hours, loses a factor e of its drivers.
_CHOICE_HOURS = 1 / 60
#: The network's edge is this deep, as a share of its width.
_RIM = 0.05
#: The sine of the least angle at which a way from outside meets the network's edge.
_GRAZING = 0.25
#: Limits on the work: the roads over the edge, and the junctions outside to find routes from.
_MOST_GATES, _MOST_HUBS = 200, 400


def bring_to_network(streets: StreetMap, flows: Flows, points: np.ndarray) -> None:
    """Give each end that is beyond the network a road that crosses its edge.

    ``points`` are where both ends of each flow are. Drivers are taken to go straight to the road,
    at its speed, and straight on from it at the network's. So the road must be on their own side.
    """
    whole = streets.whole
    speed = streets.account["mean_speed_km_h"]
    both = (flows.junctions == BEYOND).all(axis=0)
    for side in (0, 1):
        beyond = np.flatnonzero(flows.junctions[side] == BEYOND)
        if not len(beyond):
            continue
        gates, gate_speed, capacity = _gates(streets, leaving=side == 0)
        for some in np.array_split(beyond, 1 + len(beyond) // 5000):
            own, other = (
                np.linalg.norm(points[end, some, None] - whole.points[gates], axis=2)
                for end in (side, 1 - side)
            )
            # The part of the way that all the roads share is as fast for all.
            hours = (own - own.min(axis=1, keepdims=True)) / gate_speed + other / speed
            hours += np.minimum(own.min(axis=1, keepdims=True), 5) / gate_speed
            hours[~_facing(whole.points[gates], points[side, some], own.min(axis=1))] = np.inf
            appeal = capacity * np.exp((hours.min(axis=1, keepdims=True) - hours) / _CHOICE_HOURS)
            number = np.arange(len(some))
            draws = (0.5 + some * (5 + 2 * side) ** 0.5) % 1
            chosen = pick(np.repeat(number, len(gates)), appeal.ravel(), number, draws)
            flows.junctions[side, some] = gates[chosen % len(gates)]
        flows.outside[side, beyond] = True
    if both.any():
        direct = shapely.linestrings(points[:, both].transpose(1, 0, 2))
        misses = shapely.distance(streets.hull, direct) > 0.1 * shapely.length(direct)
        misses |= np.equal(*flows.junctions[:, both])
        flows.junctions[:, np.flatnonzero(both)[misses]] = PASSES_BY


def bring_to_city(streets: StreetMap, flows: Flows) -> None:
    """Move ends that are off the city's network to where their fastest route meets it.

    The way there is access time if it starts within the boundary, and else no part of the trip.
    """
    whole, kept = streets.whole, streets.kept
    for side, graph in enumerate((whole.graph(), whole.graph().T.tocsr())):
        moved = np.flatnonzero((flows.junctions >= 0).all(axis=0) & ~kept[flows.junctions[side]])
        near, far = flows.junctions[side, moved], flows.junctions[1 - side, moved]
        inside = streets.encloses(whole.points[near])
        hubs = _hubs(whole.points, near)
        order = np.argsort(hubs, kind="stable")
        found, hours = np.empty(len(moved), dtype=int), np.zeros(len(moved))
        for some in np.split(order, np.flatnonzero(np.diff(hubs[order])) + 1)[: len(moved)]:
            found[some], hours[some] = _first_kept(graph, kept, hubs[some[0]], far[some])
        flows.junctions[side, moved] = found
        flows.access_hours[side, moved] = inside * (flows.access_hours[side, moved] + hours)
        flows.outside[side, moved] |= ~inside


def entrances(streets: StreetMap) -> np.ndarray:
    """The share of the cars from outside that come onto the city's network at each junction."""
    whole, kept, found = streets.whole, streets.kept, np.zeros(len(streets.kept))
    gates, speed, capacity = _gates(streets, leaving=True)
    is_entering = ~streets.encloses(whole.points)[whole.tail] & kept[whole.head]
    if is_entering.any():
        weights = (whole.capacity * whole.km / whole.hours)[is_entering]
        np.add.at(found, whole.head[is_entering], weights)
    else:  # A road may be one-way, and so not yet part of the network, where it starts.
        sources = np.flatnonzero(kept)
        nearest = csgraph.dijkstra(whole.graph().T, True, sources, True, min_only=True)[2]
        np.add.at(found, nearest[gates], capacity * speed)
    return found / found.sum()


def _gates(streets: StreetMap, leaving: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ends of roads at the network's edge, with their speeds and capacities."""
    whole, size = streets.whole, len(streets.whole.points)
    own = whole.tail if leaving else whole.head
    usable = streets.reach[0 if leaving else 1]
    capacity, speed = np.zeros((2, size))
    np.maximum.at(capacity, own, whole.capacity)
    np.maximum.at(speed, own, whole.km / whole.hours)
    candidates = np.flatnonzero(usable & (capacity > 0))
    spots = shapely.points(whole.points[candidates])
    hull = shapely.convex_hull(shapely.multipoints(spots))
    depth = shapely.distance(hull.boundary if hull.area else hull, spots)
    links = whole.graph()
    is_end = np.diff((links + links.T).indptr)[candidates] == 1
    at_edge = depth <= _RIM * hull.area**0.5 + 1e-6
    gates = candidates[at_edge & is_end if np.sum(at_edge & is_end) > 1 else at_edge]
    gates = gates[np.argsort(-capacity[gates] * speed[gates], kind="stable")]
    # The best road in each direction comes first, so that no side of the city is left without.
    offsets = whole.points[gates] - whole.points[gates].mean(axis=0)
    sector = np.round(np.arctan2(*offsets.T) * _MOST_GATES / 4 / np.pi)
    is_best = np.isin(np.arange(len(gates)), np.unique(sector, return_index=True)[1])
    gates = gates[np.argsort(~is_best, kind="stable")][:_MOST_GATES]
    return gates, speed[gates], capacity[gates]


def _facing(gates: np.ndarray, points: np.ndarray, km: np.ndarray) -> np.ndarray:
    """Whether each point sees each gate from outside. ``km`` is how far it is from the nearest."""
    ring = shapely.convex_hull(shapely.multipoints(gates))
    if not ring.area:
        return np.ones((len(points), len(gates)), dtype=bool)
    corners = shapely.get_coordinates(orient(ring).exterior)
    along = np.diff(corners, axis=0)
    outward = along[:, ::-1] * [1, -1] / np.linalg.norm(along, axis=1, keepdims=True)
    level = np.sum(outward * corners[:-1], axis=1)
    is_beyond = points @ outward.T - level > _GRAZING * km[:, None]
    is_on = level - gates @ outward.T <= _RIM * ring.area**0.5 + 1e-6
    facing = is_beyond.astype(float) @ is_on.T > 0
    return facing | ~facing.any(axis=1, keepdims=True)


def _hubs(points: np.ndarray, junctions: np.ndarray) -> np.ndarray:
    """Each junction itself, or if there are many, one that stands for those round it."""
    distinct, number = np.unique(junctions, return_inverse=True)
    if len(distinct) <= _MOST_HUBS:
        return junctions
    square = squares(points[distinct], _MOST_HUBS)[0]
    return distinct[np.unique(square, return_index=True)[1]][square[number]]


def _first_kept(
    graph: sparse.csr_array, kept: np.ndarray, start: int, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The first kept junction on the fastest route to each end, and the hours to it."""
    hours, before = csgraph.dijkstra(graph, indices=start, return_predecessors=True)
    here = np.arange(len(kept))
    before = np.where(before < 0, here, before)
    first = np.where(kept, here, PASSES_BY)
    # Each pass doubles the stretch of the route, back from each junction, that has been seen.
    for _ in range(len(kept).bit_length()):
        first = np.where(first[before] >= 0, first[before], first)
        before = before[before]
    found = np.where(np.isfinite(hours[ends]), first[ends], PASSES_BY)
    return found, np.where(found >= 0, hours[np.maximum(found, 0)], 0)
