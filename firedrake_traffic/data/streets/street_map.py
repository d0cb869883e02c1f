"""A city's streets: the part of a network in which cars can get about, and what lies round it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy.sparse import csgraph

from firedrake_traffic.data.projection import Projection
from firedrake_traffic.data.streets.frame import Frame
from firedrake_traffic.data.streets.zones import Zones
from firedrake_traffic.errors import InputError, warn
from firedrake_traffic.streets.graphs import numbered
from firedrake_traffic.streets.network import ROAD_CLASSES, Network

#: With this share of repeats among more than a few links, the table was pasted in twice.
_MANY_REPEATS, _FEW_LINKS = 0.25, 8


@dataclass(frozen=True, eq=False, kw_only=True)
class StreetMap:
    """A network as it was read, with its place and its zones."""

    #: Every street in the file, with those beyond the boundary and those that are cut off.
    whole: Network
    #: Whether each junction of ``whole`` is in the city's network.
    kept: np.ndarray
    #: The junctions before this one are drawn in the file. The rest keep parallel roads apart.
    first_middle: int
    frame: Frame
    #: A shapely geometry in km, if one was given.
    boundary: Any
    #: The file's own zones, and its nodes as zones, on the junctions of ``whole``.
    zones: Zones | None
    nodes: Zones | None
    #: What was read, assumed and cut off, ready for JSON.
    account: dict[str, Any]
    #: The links of the zones' centroids, and each zone's centroid if that is all of it, or else −1.
    connectors: Network | None = None
    centroids: np.ndarray | None = None

    @property
    def projection(self) -> Projection | None:
        return self.frame.projection

    @cached_property
    def junction_of(self) -> np.ndarray:
        """The number in ``network`` of each junction of ``whole``, or -1."""
        return np.where(self.kept, np.cumsum(self.kept) - 1, -1)

    @cached_property
    def network(self) -> Network:
        whole, number = self.whole, self.junction_of
        part = whole.take(self.kept[whole.tail] & self.kept[whole.head])
        return replace(
            part, points=whole.points[self.kept], tail=number[part.tail], head=number[part.head]
        )

    @property
    def drawn(self) -> Network:
        """The city's network with one road between any two junctions, which shapes the mesh."""
        network, count = self.network, np.count_nonzero(self.kept[: self.first_middle])
        first = network.take((network.tail < count) & (network.head < count))
        return replace(first, points=network.points[:count])

    @cached_property
    def reach(self) -> tuple[np.ndarray, np.ndarray]:
        """Whether each junction of ``whole`` leads to the city's network, and is led to from it."""
        graph, start = self.whole.graph(), int(self.kept.argmax())
        found = np.zeros((2, len(self.kept)), dtype=bool)
        for reached, way in zip(found, (graph.T, graph), strict=True):
            reached[csgraph.breadth_first_order(way, start, return_predecessors=False)] = True
        return found[0], found[1]

    @cached_property
    def hull(self) -> Any:
        """The convex hull of the city's network."""
        return shapely.convex_hull(shapely.linestrings(self.network.points))

    def encloses(self, points: np.ndarray) -> np.ndarray:
        return within(self.boundary, points)


def within(boundary: Any, points: np.ndarray) -> np.ndarray:
    """Whether each point is inside the boundary or on it. Without one, all are."""
    if boundary is None:
        return np.ones(len(points), dtype=bool)
    shapely.prepare(boundary)
    inside = shapely.contains_xy(boundary, *points.T)
    inside[~inside] = shapely.dwithin(boundary, shapely.points(points[~inside]), 1e-6)
    return inside


def without_repeats(network: Network, are_links: bool, origin: str) -> Network:
    """The segments in the order of their ends, without those that repeat another.

    Lines with the same vertices are one street. Links between the same nodes are different roads,
    unless they are alike in every figure and also share an id, or most links are repeated so.
    """
    network = network.take(network.tail != network.head)
    assert network.labels is not None
    pair = network.tail.astype(np.int64) * len(network.points) + network.head
    tolls = np.zeros(len(pair)) if network.toll_per_km is None else network.toll_per_km
    own = np.unique(network.labels.id, return_inverse=True)[1][network.row]
    keys = np.array(
        [own, tolls, network.km, -network.lanes, -network.capacity, network.hours, pair]
    )
    order = np.lexsort(keys)
    differs = np.diff(keys[:, order], prepend=np.nan) != 0
    if not are_links:
        return network.take(order[differs[-1]])
    is_new = differs[1:].any(axis=0)
    if np.mean(~is_new) < _MANY_REPEATS or is_new.sum() < _FEW_LINKS:
        is_new |= differs[0]
    if repeats := np.count_nonzero(~is_new):
        warn(
            f"{origin}: {repeats:,} of its links repeat another between the same nodes, with the "
            "same figures. Each is counted once. If they are more lanes, add them up in one row."
        )
    return network.take(order[is_new])


def separate_parallel(network: Network) -> Network:
    """A junction in the middle of each further road between the same two, numbered last."""
    pair = network.tail.astype(np.int64) * len(network.points) + network.head
    order = np.argsort(pair, kind="stable")
    rank = np.empty(len(pair), dtype=int)
    rank[order] = numbered(np.unique(pair, return_counts=True)[1])[1]
    further = np.flatnonzero(rank)
    ends = np.sort([network.tail[further], network.head[further]], axis=0)
    (low, high, _), road = np.unique([*ends, rank[further]], axis=1, return_inverse=True)
    return _cut(network, further, 0.5, (network.points[low] + network.points[high]) / 2, road)


def _cut(
    network: Network, segments: np.ndarray, share: Any, points: np.ndarray, point: np.ndarray
) -> Network:
    """The network with these segments cut after a share of their length, each at a new point."""
    count = len(network.tail)
    split = network.take(np.r_[:count, segments])
    split.head[segments] = split.tail[count:] = len(network.points) + point
    for values in (split.km, split.hours):
        values[segments] *= share
        values[count:] *= 1 - share
    return replace(split, points=np.vstack([network.points, points]))


def split_at(network: Network, boundary: Any) -> Network:
    """The network with a new junction where each segment leaves the boundary."""
    inside = within(boundary, network.points)
    crossing = np.flatnonzero(inside[network.tail] != inside[network.head])
    tail, head = network.tail[crossing], network.head[crossing]
    ends = np.where(inside[tail], [tail, head], [head, tail])
    (inner, outer), street = np.unique(ends, axis=1, return_inverse=True)
    start, step = network.points[inner], network.points[outer] - network.points[inner]
    low, high = np.zeros(len(inner)), np.ones(len(inner))
    for _ in range(20):
        middle = (low + high) / 2
        stays = shapely.contains_xy(boundary, *(start + middle[:, None] * step).T)
        low, high = np.where(stays, middle, low), np.where(stays, high, middle)
    # A street that leaves from a junction on the boundary needs no new one.
    cut = low[street] > 1e-4
    crossing, street = crossing[cut], street[cut]
    share = np.where(inside[tail[cut]], low[street], 1 - low[street])
    return _cut(network, crossing, share, start + low[:, None] * step, street)


def largest_piece(whole: Network, boundary: Any, origin: str) -> tuple[np.ndarray, dict[str, Any]]:
    """The junctions within the boundary that can all reach each other, and an account of them."""
    inside = within(boundary, whole.points)
    within_city = inside[whole.tail] & inside[whole.head]
    if not within_city.any():
        raise InputError(
            f"None of the streets in {origin} lies within the boundary. Check that the two files "
            "are of the same city, and their coordinate systems (crs)."
        )
    city = whole.take(within_city)
    # A two-way street's length is shared between its segments.
    km = whole.km / np.where(has_opposite(whole.tail, whole.head), 2, 1)
    km, beyond = km[within_city], km[~within_city].sum()
    piece = csgraph.connected_components(city.graph(), connection="strong")[1]
    joined = piece[city.tail] == piece[city.head]
    sizes = np.bincount(piece[city.tail], km * joined)
    kept = piece == sizes.argmax()
    served = kept[city.tail] & kept[city.head]
    island = csgraph.connected_components(city.graph(), directed=False)[1]
    pieces = len(np.unique(island[city.tail]))
    apart = km[island[city.tail] != island[kept.argmax()]].sum()
    lost = km[~served].sum()
    cause = (
        f"The network is in {pieces:,} pieces. Streets meet only where they share a vertex or node"
        + ("" if boundary is None else " within the boundary")
        if apart > lost / 2
        else "One-way streets leave the network in pieces, with no way in or no way back"
    )
    if not served.any():
        raise InputError(
            f"{origin}: all its streets are one-way and none leads back, but cars must be able to "
            "get from everywhere to everywhere. Make them two-way, or add a road back. The way "
            "back stays empty unless trips use it."
        )
    if km[served].sum() < 0.4 * km.sum():
        raise InputError(
            f"{origin}: {cause}. The largest piece has only {km[served].sum():,.1f} of the "
            f"{km.sum():,.1f} km. Join the streets or mend their directions, or give a boundary "
            "round one piece."
        )
    # Any network that was cut from a larger one has a few one-way stubs at its edge.
    if pieces > 1 or lost > 0.1 * km.sum():
        some = f"{lost:,.1f}" if lost >= 0.1 else "under 0.1"
        warn(
            f"{origin}: {cause}. The largest piece is kept, and {some} of the "
            f"{km.sum():,.1f} km are cut off."
            + " Trips that can still drive them do so at free speed, whatever their capacity."
            * bool(lost - apart > 0.1 * km.sum())
        )
    by_class = np.bincount(city.road_class[served], km[served], len(ROAD_CLASSES))
    levels = np.zeros(len(km)) if city.level is None else city.level
    return kept, {
        "junctions": int(kept.sum()),
        "street_km": float(km[served].sum()),
        "lane_km": float((city.km * city.lanes)[served].sum()),
        "km_by_class": dict(zip(ROAD_CLASSES, by_class.tolist(), strict=True)),
        "one_way_km": float(km[served & (km == city.km)].sum()),
        "bridge_km": float(km[served & (levels > 0)].sum()),
        "tunnel_km": float(km[served & (levels < 0)].sum()),
        "mean_speed_km_h": float(city.km[served].sum() / city.hours[served].sum()),
        "pieces": pieces,
        "cut_off_km": float(lost),
        "beyond_boundary_km": float(beyond),
    }


def has_opposite(tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """Whether each segment has another that runs the other way."""
    size = np.int64(max(tail.max(), head.max())) + 1
    ahead, back = tail * size + head, np.sort(head * size + tail)
    return back[np.searchsorted(back, ahead) % len(back)] == ahead
