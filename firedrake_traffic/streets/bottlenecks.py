"""Find the bridges, underpasses and narrows that all the traffic nearby must use.

They are the least cuts across square tiles of several sizes, where such a cut carries much less
than the tile's streets do on average. One maximum flow serves all the tiles of a size.
"""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from firedrake_traffic.streets.graphs import pieces_of, streets_of
from firedrake_traffic.streets.network import Network

#: A cut is narrow if it carries less than this share of what crosses the tile on average.
_NARROW = 0.6
#: The sides of the tiles, in cells.
_TILES = (4, 12, 36)
#: The share of a tile, at each end, from which or to which the flow runs.
_END = 0.2


def bottlenecks(network: Network, cell_size: float) -> np.ndarray:
    """Whether each segment is part of a narrow cut. The two ways of a street agree."""
    ends, street = streets_of(network)
    # Ties are broken for good, so that every tile cuts a bridge in the same place.
    capacity = np.bincount(street, network.capacity)
    capacity *= 1 + 0.02 * np.random.default_rng(0).random(len(capacity))
    places = (network.points - network.points.min(axis=0)) @ [1, 1j]
    kept, vertex = _without_bends(ends, capacity, _tiles(places / (cell_size / 2)))
    ends, places = vertex[ends[:, kept]], places[np.unique(vertex, return_index=True)[1]]

    narrow = np.zeros(len(capacity), dtype=bool)
    for cells, turn, shift in product(_TILES, range(4), (0, 0.5 + 0.5j)):
        turned = places * np.exp(0.25j * np.pi * turn)
        tile = _tiles(turned / (cells * cell_size) + shift)
        narrow[kept] |= _narrow_cuts(ends, capacity[kept], tile, turned.real)
    return narrow[street]


def _tiles(places: np.ndarray) -> np.ndarray:
    return np.unique(places.real // 1 * 2**24 + places.imag // 1, return_inverse=True)[1]


def _without_bends(
    ends: np.ndarray, capacity: np.ndarray, square: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The streets to keep and each junction's new number, once bends no longer slow the flows.

    Of a chain between crossroads, its narrowest street stays, and those that leave a square.
    """
    flat = ends.ravel()
    at_bends = np.flatnonzero(np.bincount(flat)[flat] == 2)
    pairs = at_bends[np.argsort(flat[at_bends])].reshape(-1, 2) % len(capacity)
    chain = pieces_of(len(capacity), *pairs.T)
    least = np.full(chain.max() + 1, np.inf)
    np.minimum.at(least, chain, capacity)
    kept = (capacity == least[chain]) | (square[ends[0]] != square[ends[1]])
    return kept, pieces_of(len(square), *ends[:, ~kept])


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
    is_narrow = np.bincount(owner, carried * cut, tiles) < _NARROW * average
    found = np.zeros(len(capacity), dtype=bool)
    found[streets] = cut & is_narrow[owner]
    return found
