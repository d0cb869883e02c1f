"""Cut a graph into connected parts."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

#: The share of the parts that are cut to have equal numbers of targets. The rest are won by
#: halving those inside which most is driven, where a narrow street would make a false jam.
EVEN_SHARE = 0.75


def partition(hours: sparse.csr_array, arrivals: np.ndarray, count: int) -> np.ndarray:
    """Each cell's part, of ``count`` at most. Each part has a target: a cell with arrivals."""
    cells, count = np.arange(len(arrivals)), min(count, len(np.flatnonzero(arrivals)))
    parts = _divide(hours, arrivals, cells, max(1, int(EVEN_SHARE * count)))
    driven = [_driven_inside(hours, arrivals, part) for part in parts]
    while len(parts) < count:
        worst = int(np.argmax(driven))
        halves = _divide(hours, arrivals, parts[worst], 2)
        parts[worst : worst + 1] = halves
        driven[worst : worst + 1] = [_driven_inside(hours, arrivals, half) for half in halves]
    numbers = np.empty(len(cells), int)
    for number, part in enumerate(parts):
        numbers[part] = number
    return numbers


def _divide(
    hours: sparse.csr_array, arrivals: np.ndarray, cells: np.ndarray, count: int
) -> list[np.ndarray]:
    """Cut where the times from two far ends differ equally, so both sides are connected."""
    targets = np.flatnonzero(arrivals[cells])
    if (count := min(count, len(targets))) == 1:
        return [cells]
    inside, times = hours[cells][:, cells], [np.zeros(len(cells))]
    for _ in range(3):
        end = targets[times[-1][targets].argmax()]
        times.append(csgraph.dijkstra(inside, directed=False, indices=end))
    lead = times[-1] - times[-2]
    ranked = np.sort(lead[targets])
    gaps = np.flatnonzero(np.diff(ranked) > 1e-9)
    cut = gaps[np.abs(gaps + 1 - len(targets) * (count // 2) / count).argmin()]
    # A level that rounding cannot reach, lest it part cells that tie.
    first = lead < ranked[cut] + 0.381966 * (ranked[cut + 1] - ranked[cut])
    share = int(np.clip(round(count * (cut + 1) / len(targets)), 1, count - 1))
    sides = (cells[first], share), (cells[~first], count - share)
    return [part for side in sides for part in _divide(hours, arrivals, *side)]


def _driven_inside(hours: sparse.csr_array, arrivals: np.ndarray, cells: np.ndarray) -> float:
    """The vehicle-hours if each arrival came from another target of the part."""
    targets = np.flatnonzero(arrivals[cells])
    weights = arrivals[cells][targets]
    times = csgraph.dijkstra(hours[cells][:, cells], indices=targets)[:, targets]
    # Where one-way streets leave no way inside, the way round is long.
    times[np.isinf(times)] = 3 * times[np.isfinite(times)].max() + hours.data.mean()
    return float(weights @ times @ weights / weights.sum())
