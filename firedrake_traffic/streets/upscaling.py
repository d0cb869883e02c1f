"""Upscale a street network to a mesh's nodes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from firedrake_traffic.errors import InputError
from firedrake_traffic.streets.bottlenecks import bottlenecks
from firedrake_traffic.streets.cells import cells_of
from firedrake_traffic.streets.fit import fit
from firedrake_traffic.streets.graphs import finer_than_cells, numbered
from firedrake_traffic.streets.medium import StreetMedium
from firedrake_traffic.streets.network import ROAD_CLASSES, Network

#: No link takes less time than a cell does at this many km/h, or at twice the speed of the
#: fastest street if that is less.
_FASTEST = 160.0
#: η, as a share of the time that a typical street takes to cross a cell.
_SMOOTHING = 0.3
#: The most that the longest journey may be, in units of η. ψ can fall by e¹³⁰⁰ in all, and needs
#: room for congestion and for the forks along the way.
_REACH = 300


def upscale(
    network: Network, nodes: np.ndarray, cell_size: float
) -> tuple[StreetMedium, dict[str, float]]:
    """The fitted medium, and how well it times journeys that the fit did not see."""
    fine = finer_than_cells(network, cell_size)
    junctions = len(network.points)
    medium, quality = fit(first_guess(fine, nodes, cell_size), junctions)
    assert medium.slopes is not None
    medium = replace(
        medium,
        network=network,
        cell_of=medium.cell_of[:junctions],
        leaving_hours=medium.leaving_hours[:junctions],
        arriving_hours=medium.arriving_hours[:junctions],
        slopes=medium.slopes[:, :junctions],
    )
    return medium, {"cells": len(medium.points), "links": len(medium.tail)} | quality


def first_guess(fine: Network, nodes: np.ndarray, cell_size: float) -> StreetMedium:
    """The medium by local rules alone, from segments that are much shorter than a cell."""
    node = KDTree(nodes).query(fine.points)[1]
    cell = cells_of(fine, node, bottlenecks(fine, cell_size), cell_size)
    if not cell.any():
        raise InputError(
            f"All the streets lie in one cell of {cell_size:g} km. Use a smaller city.cell_size, "
            "and check the units of the streets' coordinates."
        )
    cell = _near_in_memory(cell, fine)
    cells = cell.max() + 1
    at_junction = np.bincount(np.r_[fine.tail, fine.head], np.tile(fine.lanes * fine.km / 2, 2))
    lane_km = np.bincount(cell, at_junction)
    points = np.transpose([np.bincount(cell, at_junction * x) / lane_km for x in fine.points.T])

    crosses = cell[fine.tail] != cell[fine.head]
    pairs, link = np.unique(
        (cell[fine.tail] * cells + cell[fine.head])[crosses], return_inverse=True
    )
    tail, head = np.divmod(pairs, cells)
    carried = fine.capacity[crosses]
    capacity = np.bincount(link, carried)
    speed = np.bincount(link, carried * (fine.km / fine.hours)[crosses]) / capacity
    shortest_hours = cell_size / min(_FASTEST, 2 * speed.max())
    km = np.linalg.norm(points[head] - points[tail], axis=1)
    hours = np.hypot(km / speed, 1.1 * shortest_hours)
    link_of = np.full(len(crosses), -1)
    link_of[crosses] = link

    return StreetMedium(
        network=fine,
        cell_size=cell_size,
        points=points,
        node_points=nodes[_weightiest(cell, node, at_junction, len(nodes))],
        lane_km=lane_km,
        tail=tail,
        head=head,
        km=hours * speed,
        hours=hours,
        shortest_hours=shortest_hours,
        capacity=capacity,
        road_class=_weightiest(link, fine.road_class[crosses], carried, len(ROAD_CLASSES)),
        smoothing=_smoothing(fine, cell_size),
        cell_of=cell,
        leaving_hours=np.zeros(len(cell)),
        arriving_hours=np.zeros(len(cell)),
        link_of=_straight_on(fine, link_of),
    )


def _weightiest(group: np.ndarray, kind: np.ndarray, weight: np.ndarray, kinds: int) -> np.ndarray:
    """The kind with most weight in each group."""
    keys, which = np.unique(group.astype(np.int64) * kinds + kind, return_inverse=True)
    keys = keys[np.lexsort((-np.bincount(which, weight), keys // kinds))]
    return keys[np.unique(keys // kinds, return_index=True)[1]] % kinds


def _near_in_memory(cell: np.ndarray, network: Network) -> np.ndarray:
    joined = sparse.csr_array((network.capacity, (cell[network.tail], cell[network.head])))
    return np.argsort(csgraph.reverse_cuthill_mckee(joined))[cell]


def _smoothing(network: Network, cell_size: float) -> float:
    speed = np.average(network.km / network.hours, weights=network.lanes * network.km)
    graph = network.graph()
    longest = csgraph.dijkstra(graph, indices=csgraph.dijkstra(graph, indices=0).argmax()).max()
    return float(max(_SMOOTHING * cell_size / speed, longest / _REACH))


def _straight_on(network: Network, link_of: np.ndarray) -> np.ndarray:
    """For each segment, the first link that it leads to by the straightest way, or else −1."""
    tail, head = network.tail, network.head
    bearing = np.angle((network.points[head] - network.points[tail]) @ [1, 1j])
    leaving, degree = np.argsort(tail), np.bincount(tail)
    segment, place = numbered(degree[head])
    onward = leaving[(np.cumsum(degree) - degree)[head[segment]] + place]
    straightness = 2 + np.cos(bearing[onward] - bearing[segment])
    following = _weightiest(segment, onward, straightness, len(tail))
    stops = (link_of >= 0) | (head[following] == tail)
    following[stops] = np.flatnonzero(stops)
    for _ in range(10):
        following = following[following]
    return link_of[following]
