"""A city's streets: the part of a network in which cars can get about, and what lies round it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy.sparse import csgraph

from firedrake_traffic.city.layout import warn
from firedrake_traffic.city.projection import Projection
from firedrake_traffic.city.streets.frame import Frame
from firedrake_traffic.city.streets.zones import Zones
from firedrake_traffic.errors import InputError
from firedrake_traffic.streets.network import ROAD_CLASSES, Network


@dataclass(frozen=True, eq=False, kw_only=True)
class StreetMap:
    """A network as it was read, with its place and its zones."""

    #: Every street in the file, with those beyond the boundary and those that are cut off.
    whole: Network
    #: Whether each junction of ``whole`` is in the city's network.
    kept: np.ndarray
    frame: Frame
    #: A shapely geometry in km, if one was given.
    boundary: Any
    #: The file's own zones, and its nodes as zones, on the junctions of ``whole``.
    zones: Zones | None
    nodes: Zones | None
    #: What was read, assumed and cut off, ready for JSON.
    account: dict[str, Any]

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


def merge_parallel(network: Network, add: bool) -> Network:
    """One segment for each pair of junctions: the fastest, with the lanes of all if ``add``."""
    network = network.take(network.tail != network.head)
    pair = network.tail.astype(np.int64) * len(network.points) + network.head
    order = np.lexsort((-network.capacity, network.hours, pair))
    network, pair = network.take(order), pair[order]
    first = np.diff(pair, prepend=-1) != 0
    merged = network.take(first)
    if not add:
        return merged
    capacity, lanes = (
        np.bincount(first.cumsum() - 1, v) for v in (network.capacity, network.lanes)
    )
    return replace(merged, capacity=capacity, lanes=lanes)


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
    count = len(network.tail)
    split = network.take(np.r_[:count, crossing])
    split.head[crossing] = split.tail[count:] = len(network.points) + street
    for values in (split.km, split.hours):
        values[crossing] *= share
        values[count:] *= 1 - share
    return replace(split, points=np.vstack([network.points, start + low[:, None] * step]))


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
        warn(
            f"{origin}: {cause}. The largest piece is kept, and {lost:,.1f} of the "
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
