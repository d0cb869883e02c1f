"""Operations on a network as a graph."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from firedrake_traffic.streets.network import Network


def streets_of(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of each street, the lower first, and the street of each segment."""
    low, high = np.sort([network.tail, network.head], axis=0).astype(np.int64)
    keys, street = np.unique(low << 32 | high, return_inverse=True)
    return np.array(np.divmod(keys, 2**32)), street


def pieces_of(count: int, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """Number so many vertices by the pieces into which these edges join them."""
    graph = sparse.csr_array((np.ones(len(tail)), (tail, head)), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)


def subdivided(network: Network, longest: float, over: float = 0.0) -> tuple[Network, np.ndarray]:
    """The network in pieces no longer than so many km, and the segment that each is part of.

    Only streets of ``over`` so many km are cut. The junctions keep their numbers, and the two ways
    of a street share their new ones.
    """
    tail, head, points = network.tail, network.head, network.points
    (low, high), street = streets_of(network)
    start, run = points[low], points[high] - points[low]
    km = np.linalg.norm(run, axis=1)
    parts = np.where(km > over, np.ceil(km / longest), 1).astype(int)
    owner, step = numbered(parts - 1)
    added = start[owner] + ((step + 1) / parts[owner])[:, None] * run[owner]
    before = len(points) - 1 + np.cumsum(parts - 1) - (parts - 1)

    segment, step = numbered(parts[street])
    count = parts[street[segment]]

    def junction(steps: np.ndarray) -> np.ndarray:
        from_low = np.where(tail[segment] < head[segment], steps, count - steps)
        inner = before[street[segment]] + from_low
        return np.select([steps == 0, steps == count], [tail[segment], head[segment]], inner)

    fine = replace(
        network.take(segment),
        points=np.vstack([points, added]),
        tail=junction(step),
        head=junction(step + 1),
        km=network.km[segment] / count,
        hours=network.hours[segment] / count,
    )
    return fine, segment


def distinct(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the rows that these columns make: one of each kind, in order, and the kind of each."""
    order = np.lexsort(columns[::-1])
    is_first = np.arange(len(order)) == 0
    for column in columns:
        is_first[1:] |= column[order[1:]] != column[order[:-1]]
    kind = np.empty(len(order), int)
    kind[order] = np.cumsum(is_first) - 1
    return order[is_first], kind


def numbered(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each member of groups of these sizes: its group, and its place there."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]
