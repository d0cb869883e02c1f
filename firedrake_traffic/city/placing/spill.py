"""Let the vehicles that a few streets cannot hold stand in the next ones."""

from __future__ import annotations

import numpy as np

from firedrake_traffic.city.geometry.triangulation import Triangulation


def spill(mesh: Triangulation, amounts: np.ndarray, room: np.ndarray) -> np.ndarray:
    """The same total with no node over its room, which must be enough for it in all.

    Each overfull patch grows by rings of nodes until it can hold what is in it.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    starts, ends = mesh.triangles.ravel(), np.roll(mesh.triangles, 1, axis=1).ravel()
    excess, free = np.maximum(amounts - room, 0), np.maximum(room - amounts, 0)
    crowded = excess > 0
    patches = np.zeros(len(amounts), dtype=bool)
    while True:
        size = patches.sum()
        patches[mesh.triangles[crowded[mesh.triangles].any(axis=1)]] = True
        inner = patches[starts] & patches[ends]
        links = coo_array((np.ones(inner.sum()), (starts[inner], ends[inner])), (len(room),) * 2)
        _, patch = connected_components(links, directed=False)
        wanted, offered = np.bincount(patch, excess)[patch], np.bincount(patch, free)[patch]
        crowded = wanted > offered
        if not crowded.any() or patches.sum() == size:
            return amounts - excess + free * wanted / np.where(offered > 0, offered, 1)
