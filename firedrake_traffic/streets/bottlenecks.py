"""Find the bridges, underpasses and narrows that all the traffic nearby must use.

They are the least cuts across square tiles of several sizes, where such a cut carries much less
than the tile's streets do on average. One maximum flow serves all the tiles of a size.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from firedrake_traffic.streets.network import Network

#: A cut is narrow if it carries less than this share of what crosses the tile on average.
NARROW = 0.6
#: The side of the smallest tiles in cells, and the ratio of each size to the last.
_SMALLEST, _GROWTH = 4, 3
#: The share of a tile, at each end, from which or to which the flow runs.
_END = 0.2


def bottlenecks(network: Network, cell_size: float) -> np.ndarray:
    """Whether each segment is part of a narrow cut. The two ways of a street agree."""
    ends, street = np.unique(
        np.minimum(network.tail, network.head).astype(np.int64) << 32
        | np.maximum(network.tail, network.head),
        return_inverse=True,
    )
    ends = np.array([ends >> 32, ends & 0xFFFFFFFF])
    # Ties are broken for good, so that every tile cuts a bridge in the same place.
    capacity = np.bincount(street, network.capacity)
    capacity *= 1 + 0.02 * np.random.default_rng(0).random(len(capacity))
    places = network.points @ [1, 1j]
    narrow, side = np.zeros(len(capacity), dtype=bool), _SMALLEST * cell_size
    while True:
        for turn in range(4):
            turned = places * np.exp(0.25j * np.pi * turn)
            turned -= turned.real.min() + 1j * turned.imag.min()
            for shift in (0, 0.5 + 0.5j):
                tiles = turned / side + shift
                tile = np.unique(tiles.real // 1 * 2**20 + tiles.imag // 1, return_inverse=True)[1]
                narrow |= _narrow_cuts(ends, capacity, tile, turned.real)
        if side > np.ptp(network.points, axis=0).max():
            return narrow[street]
        side *= _GROWTH


def _narrow_cuts(
    ends: np.ndarray, capacity: np.ndarray, tile: np.ndarray, along: np.ndarray
) -> np.ndarray:
    """The streets in the narrow cuts that part each tile's low end from its high end."""
    count, tiles = len(tile), tile.max() + 1
    low, high = np.full(tiles, np.inf), np.full(tiles, -np.inf)
    np.minimum.at(low, tile, along)
    np.maximum.at(high, tile, along)
    depth = (along - low[tile]) / np.maximum(high - low, 1e-9)[tile]
    source, sink = count, count + 1
    vertex = np.select([depth < _END, depth > 1 - _END], [source, sink], np.arange(count))

    streets = np.flatnonzero(tile[ends[0]] == tile[ends[1]])
    (a, b), owner, carried = vertex[ends[:, streets]], tile[ends[0, streets]], capacity[streets]
    crossing = np.abs(np.subtract(*depth[ends[:, streets]]))
    average = np.bincount(owner, carried * crossing, tiles)
    used = (a != b) & (np.minimum(a, b) < count)
    whole = np.ceil(1000 * carried[used] / np.median(capacity)).clip(max=1e6).astype(np.int32)
    graph = sparse.csr_array((whole, (a[used], b[used])), shape=(count + 2,) * 2)
    graph = graph + graph.T
    spare = graph - csgraph.maximum_flow(graph, source, sink).flow
    reached = np.zeros(count + 2, dtype=bool)
    reached[csgraph.breadth_first_order(spare > 0, source, return_predecessors=False)] = True

    cut = reached[a] != reached[b]
    is_narrow = np.bincount(owner, carried * cut, tiles) < NARROW * average
    found = np.zeros(len(capacity), dtype=bool)
    found[streets] = cut & is_narrow[owner]
    return found
