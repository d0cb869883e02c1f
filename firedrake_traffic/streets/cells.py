"""Share out the junctions among cells, each of which is one connected piece of the streets.

So no cell joins the two banks of a river, and a street that wanders over a cell's rim and back is
never counted twice. No cell holds both ends of a bottleneck, so each keeps its own capacity.
"""

from __future__ import annotations

import heapq

import numpy as np

from firedrake_traffic.streets.graphs import pieces_of, streets_of
from firedrake_traffic.streets.network import Network

#: Lengths of street, in cells, below which a piece joins a neighbour: the greatest piece round a
#: node, and any other.
_LEAST, _LEAST_OTHER = 0.5, 1.5


def cells_of(network: Network, node: np.ndarray, apart: np.ndarray, cell_size: float) -> np.ndarray:
    """Each junction's cell, given its nearest node and the segments whose ends must stay apart."""
    tail, head = network.tail, network.head
    inner = (node[tail] == node[head]) & ~apart
    piece = pieces_of(len(node), tail[inner], head[inner])
    pieces, street = piece.max() + 1, streets_of(network)[1]
    length = np.bincount(piece[tail], network.km / np.bincount(street)[street], pieces)
    home = np.empty(pieces, dtype=int)
    home[piece] = node
    order = np.lexsort((-length, home))
    least = np.full(pieces, _LEAST_OTHER * cell_size)
    least[order[np.unique(home[order], return_index=True)[1]]] = _LEAST * cell_size

    bond = np.where(apart, -np.inf, network.capacity)
    joined = _merge_small(length, least, piece[tail], piece[head], bond)
    return np.unique(joined[piece], return_inverse=True)[1]


def _merge_small(
    length: np.ndarray, least: np.ndarray, tail: np.ndarray, head: np.ndarray, bond: np.ndarray
) -> np.ndarray:
    """The piece that each ends up in, once the short ones have joined a neighbour, shortest first.

    A piece prefers a strong bond and a short neighbour. A bond of −∞ is never closed.
    """
    bonds: list[dict[int, float]] = [{} for _ in length]
    between = tail != head
    for a, b, strength in zip(*(x[between].tolist() for x in (tail, head, bond)), strict=True):
        bonds[a][b] = bonds[b][a] = bonds[a].get(b, 0) + strength
    size, needed, into = length.tolist(), least.tolist(), np.arange(len(length))
    queue = [(own, piece) for piece, own in enumerate(size) if own < needed[piece]]
    heapq.heapify(queue)
    left = len(size)
    while queue and left > 2:
        own, piece = heapq.heappop(queue)
        if own != size[piece] or not bonds[piece]:
            continue
        score, host = max((b / (size[n] + own), n) for n, b in bonds[piece].items())
        if score < 0:
            continue
        for other, strength in bonds[piece].items():
            del bonds[other][piece]
            if other != host:
                bonds[host][other] = bonds[other][host] = bonds[host].get(other, 0) + strength
        bonds[piece], into[piece], left = {}, host, left - 1
        size[host] += own
        needed[host] = min(needed[host], needed[piece])
        if size[host] < needed[host]:
            heapq.heappush(queue, (size[host], host))
    while (into != into[into]).any():
        into = into[into]
    return into
