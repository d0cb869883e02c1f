"""The places that each visit's drivers consider, and the walk from each."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from firedrake_traffic.solver.streets.visits import Visits
from firedrake_traffic.streets.medium import StreetMedium
from firedrake_traffic.streets.network import ROAD_CLASSES

#: A walk along streets is this much longer than the straight line.
CIRCUITY = 1.3
#: A walk along a motorway counts this many times its length, since the real way is unknown.
MOTORWAY_WALK = 5.0
#: The mean walk inside one cell, as a share of its side.
WITHIN_CELL = 0.3
#: Drivers consider every place within this walk in km, and the nearest car parks. Where there are
#: few visits they consider more kerbs, up to this many options in all.
REACH, NEAREST_CAR_PARKS, MORE_OPTIONS = 1.5, 24, 30_000

#: Each option's place, visit and walk in km.
Options = tuple[np.ndarray, np.ndarray, np.ndarray]


class Walks:
    """Of the visits whose drivers choose among places, which ``chooses`` marks."""

    def __init__(self, medium: StreetMedium, visits: Visits, has_parking: bool) -> None:
        self._medium, self._visits, cells = medium, visits, len(medium.points)
        self.chooses = has_parking & ~visits.is_home & ~visits.outside
        self._chosen = np.flatnonzero(self.chooses)
        km = np.linalg.norm(medium.points[medium.tail] - medium.points[medium.head], axis=1)
        km *= np.where(medium.road_class == ROAD_CLASSES.index("motorway"), MOTORWAY_WALK, 1)
        self._paths = sparse.csr_array((km + 1e-9, (medium.tail, medium.head)), (cells, cells))

    def from_car_parks(self, points: np.ndarray, cells: np.ndarray) -> Options:
        """Places are numbered as the ``points`` are."""
        chosen = self._chosen
        along = csgraph.dijkstra(self._paths, directed=False, indices=cells)
        along = along[:, self._visits.cell[chosen]]
        km = self._km(points[:, None], cells[:, None], chosen[None], along, 0)
        parks, columns = np.nonzero(_considered(km, NEAREST_CAR_PARKS, chosen))
        return parks, chosen[columns], km[parks, columns]

    @cached_property
    def from_kerbs(self) -> Options:
        """Places are numbered as the cells are."""
        medium, chosen, found = self._medium, self._chosen, []
        fewest, within = max(7, MORE_OPTIONS // len(chosen)), WITHIN_CELL * medium.cell_size
        for batch in np.array_split(chosen, 1 + len(chosen) * len(medium.points) // 2_000_000):
            starts = self._visits.cell[batch]
            along = csgraph.dijkstra(self._paths, directed=False, indices=starts).T
            cell, columns = np.nonzero(_considered(along, fewest, batch))
            km = self._km(medium.points[cell], cell, batch[columns], along[cell, columns], within)
            found.append((cell, batch[columns], km))
        cell, visit, km = map(np.concatenate, zip(*found, strict=True))
        return cell, visit, km

    def _km(
        self, points: np.ndarray, cell: np.ndarray, visit: np.ndarray, along: Any, spread: float
    ) -> np.ndarray:
        """The usual walk, and any more that the streets need, as to reach a bridge."""
        visits, middles = self._visits, self._medium.points
        straight = np.linalg.norm(points - visits.points[visit], axis=-1)
        between = np.linalg.norm(middles[cell] - middles[visits.cell[visit]], axis=-1)
        usual = CIRCUITY * np.hypot(straight, np.maximum(visits.spread[visit], spread))
        return usual + np.maximum(along - CIRCUITY * between, 0)


def _considered(km: np.ndarray, fewest: int, visits: np.ndarray) -> np.ndarray:
    """Which places, in the rows, the drivers of each visit consider.

    They are all within reach, and ever fewer of those beyond. Each visit has others of those, so
    that no space stays free in a shortage.
    """
    order, rank = km.argsort(axis=0, kind="stable"), np.arange(len(km))[:, None]
    near = np.maximum(np.sum(km <= REACH, axis=0), fewest)
    stride = np.where(rank < near, 1, np.ceil(3 * (rank / near) ** 2).astype(int))
    considered = np.empty(km.shape, bool)
    np.put_along_axis(considered, order, (rank + 7919 * visits) % stride == 0, axis=0)
    return considered
