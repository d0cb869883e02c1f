"""Redraw a ring with edges about one cell long, keeping close to its line and its corners."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

#: Candidates for vertices lie this many to a cell, and an edge may skip this many of them.
_PER_CELL, _REACH = 8, 24
_SHORTEST, _LONGEST = 0.6, 1.3


def resample(ring: Any, cell_size: float) -> np.ndarray:
    """The vertices of the best redrawing, found as a shortest path through the candidates."""
    candidates = _candidates(ring, cell_size)
    costs = _edge_costs((candidates - candidates.mean(axis=0)) / cell_size)
    best, previous = np.zeros(len(candidates)), np.zeros(len(candidates), dtype=int)
    for end in range(1, len(candidates)):
        span = min(end, costs.shape[1])
        totals = best[end - span : end][::-1] + costs[end, :span]
        previous[end], best[end] = end - 1 - totals.argmin(), totals.min()
    chosen = [previous[-1]]
    while chosen[-1]:
        chosen.append(previous[chosen[-1]])
    return candidates[chosen[::-1]]


def _candidates(ring: Any, cell_size: float) -> np.ndarray:
    """Evenly spaced points that take in the corners, from the sharpest round to it again."""
    points = shapely.get_coordinates(ring)
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
    arcs = np.concatenate([[0], np.cumsum(lengths)])

    def at(places: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(places % arcs[-1], arcs, axis) for axis in points.T])

    count = max(12, round(_PER_CELL * arcs[-1] / cell_size))
    step = arcs[-1] / count
    corners = arcs[:-1]
    bends = np.linalg.norm(
        at(corners - 2 * step) + at(corners + 2 * step) - 2 * points[:-1], axis=1
    )
    start = corners[bends.argmax()]
    places = start + step * np.arange(count)
    for corner in corners[np.argsort(bends)][np.sort(bends) > 0.02 * step]:
        places[round((corner - start) / step) % count] = corner
    return at(np.append(places, places[0]))


def _edge_costs(points: np.ndarray) -> np.ndarray:
    """The cost of an edge to each point from each of those before it, nearest first."""
    ends = np.arange(len(points))[:, None]
    # A ring needs three edges at least.
    skips = np.arange(1, min(_REACH, (len(points) - 2) // 2) + 1)
    starts = np.maximum(ends - skips, 0)

    def between(values: np.ndarray) -> np.ndarray:
        sums = np.cumsum(values)
        return sums[ends] - sums[starts]

    x, y = points.T
    dx, dy = x[ends] - x[starts], y[ends] - y[starts]
    length = np.maximum(np.hypot(dx, dy), 1e-9)
    a, b = -dy / length, dx / length
    c = -(a * x[starts] + b * y[starts])
    # The summed squares of the skipped points' distances from the line ax + by + c = 0.
    straying = a**2 * between(x**2) + b**2 * between(y**2) + 2 * a * b * between(x * y)
    straying += 2 * c * (a * between(x) + b * between(y)) + c**2 * (ends - starts)
    shortcut = between(np.hypot(np.diff(x, prepend=x[0]), np.diff(y, prepend=y[0]))) - length
    misfit = np.maximum(_SHORTEST - length, 0) + np.maximum(length - _LONGEST, 0)
    return straying + 0.3 * shortcut**2 + 100 * misfit**2 + 0.01 * (length - 1) ** 2
