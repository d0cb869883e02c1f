"""Find the strips of thin land that drivers cannot do without."""

from __future__ import annotations

from collections import defaultdict
from itertools import combinations
from typing import Any

import numpy as np
import shapely
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from firedrake_traffic.data.shapes import dissolve, grow, overlaps, parts, polygons, tiles

#: In cells: a shortcut is kept if there is no way round this near, and it is no longer than this.
_DETOUR, _SHORTCUT = 3, 8


def passages(land: Any, pieces: np.ndarray, cell_size: float) -> np.ndarray:
    """Lines over the land outside ``pieces``, that join two of them or save a long detour."""
    hair = cell_size / 4000
    strips = grow(polygons(grow(polygons(land - dissolve(pieces)), -hair)), 10 * hair)
    cut, owners = tiles(pieces)
    tree = shapely.STRtree(cut)
    strip_of, tile_of, contacts = overlaps(strips, tree)
    fragments, rows = parts(contacts, 2)
    touching = defaultdict(list)
    for fragment, strip, piece in zip(
        grow(fragments, hair), strip_of[rows], owners[tile_of[rows]], strict=True
    ):
        touching[strip, piece].append(fragment)
    mouths: dict[int, list[Any]] = defaultdict(list)
    for (strip, piece), found in touching.items():
        whole = found if len(found) == 1 else shapely.get_parts(shapely.union_all(found))
        mouths[strip] += [(mouth, piece) for mouth in whole]
    options = [(strips[n], *pair) for n, ends in mouths.items() for pair in combinations(ends, 2)]

    joined, areas = DisjointSet(range(len(pieces))), shapely.area(pieces)
    kept: list[Any] = []
    for strip, (start, a), (end, b) in sorted(options, key=lambda o: o[1][0].distance(o[2][0])):
        line = shapely.shortest_line(start, end)
        if joined.connected(a, b):
            short = hair < line.length < _SHORTCUT * cell_size
            if not short or _has_way_round(line, tree, kept, cell_size):
                continue
        elif min(areas[list(joined.subset(n))].sum() for n in (a, b)) < line.length * cell_size / 8:
            continue  # The way there would be far larger than the land that it serves.
        if not grow(strip, 10 * hair).covers(line):
            line = _route(strip, line)
        if joined.merge(a, b) or line.length < _SHORTCUT * cell_size:
            kept.append(line)
    return np.array(kept, dtype=object)


def _has_way_round(line: Any, tree: shapely.STRtree, kept: list[Any], cell_size: float) -> bool:
    """Whether the line's ends are joined nearby, over the tiles of land and the kept lines."""
    window = np.add(line.bounds, np.array([-1, -1, 1, 1]) * _DETOUR * cell_size)
    nearby = np.array([*tree.geometries[tree.query(shapely.box(*window))], *kept], dtype=object)
    ways = shapely.get_parts(shapely.clip_by_rect(nearby, *window))
    ways = np.concatenate([shapely.points(shapely.get_coordinates(line)), ways])
    pairs = shapely.STRtree(ways).query(ways, "dwithin", cell_size / 100)
    graph = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(ways),) * 2)
    _, groups = connected_components(graph, directed=False)
    return bool(groups[0] == groups[1])


def _route(strip: Any, line: Any) -> Any:
    """A way between the line's ends within the strip, from one triangle's side to the next."""
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(strip))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)
    middles, sides = np.unique(
        ((corners[:, 1:] + corners[:, :-1]) / 2).reshape(-1, 2), axis=0, return_inverse=True
    )
    sides = sides.reshape(-1, 3)
    starts, ends = sides.ravel(), np.roll(sides, 1, axis=1).ravel()
    steps = np.linalg.norm(middles[starts] - middles[ends], axis=1)
    graph = coo_array((steps, (starts, ends)), shape=(len(middles),) * 2)
    first, last = shapely.get_coordinates(line)
    origin, node = (np.linalg.norm(middles - end, axis=1).argmin() for end in (first, last))
    _, previous = dijkstra(graph, directed=False, indices=origin, return_predecessors=True)
    way = [last]
    while node >= 0:
        way.append(middles[node])
        node = previous[node]
    return shapely.LineString([*way, first])
