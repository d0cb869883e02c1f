"""Where journeys can end, and the *options* of each visit: the places within a walk of it."""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from numbers import Real
from typing import Any

import numpy as np
from pyadjoint import AdjFloat
from scipy import sparse
from scipy.sparse import csgraph

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Parking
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
#: The km beyond a cell's side that a car park may be from a street.
OFF_STREET = 1.0

Options = tuple[np.ndarray, np.ndarray, np.ndarray]


class Kind(IntEnum):
    CAR_PARK = 0
    KERB = 1
    PRIVATE = 2
    #: A journey that needs no space ends at the door, or where it leaves the city.
    DOOR = 3
    OUTSIDE = 4


def is_plain(value: object, plain: object) -> bool:
    """Whether a value is this plain one, and no control or field."""
    return value is plain or (
        isinstance(value, Real | str) and not isinstance(value, AdjFloat) and value == plain
    )


def has_parking(parking: Parking) -> bool:
    """Whether drivers have to find a place, or simply stop at their destinations."""
    return parking.limited or not is_plain(parking.rate_or_default, 0)


class Places:
    """The car parks in their order, and then the other places that some visit can use."""

    def __init__(self, medium: StreetMedium, parking: Parking, visits: Visits) -> None:
        self._medium, self._visits, cells = medium, visits, len(medium.points)
        #: Whether each visit's drivers choose among places.
        self.chooses = has_parking(parking) & ~visits.is_home & ~visits.outside
        self._parks = np.array([park.at for park in parking.car_parks], float).reshape(-1, 2)
        kinds = {Kind.CAR_PARK: self._car_park_cells(parking)}
        if parking.spaces is not None or (has_parking(parking) and not parking.limited):
            kinds[Kind.KERB] = np.arange(cells)
        if parking.private is not None:
            kinds[Kind.PRIVATE] = np.arange(cells)
        kinds[Kind.DOOR] = np.unique(visits.cell[~self.chooses & ~visits.outside])
        kinds[Kind.OUTSIDE] = np.unique(visits.cell[visits.outside])
        self.cell = np.concatenate(list(kinds.values()))
        self.kind = np.repeat(list(kinds), [len(each) for each in kinds.values()])
        self.count = len(self.cell)

        place, visit, km = map(np.concatenate, zip(*self._options(), strict=True))
        order = np.lexsort((place, visit))
        #: Each option's place, visit and walk.
        self.place, self.visit, self.walk_km = place[order], visit[order], km[order]

    def of_kind(self, kind: Kind) -> np.ndarray:
        return np.flatnonzero(self.kind == kind)

    def _options(self) -> Iterator[Options]:
        visits, chooses = self._visits, self.chooses
        own_cell = {
            Kind.DOOR: ~chooses & ~visits.outside,
            Kind.OUTSIDE: visits.outside,
            Kind.PRIVATE: chooses,
        }
        for kind, chosen in own_cell.items():
            if len(places := self.of_kind(kind)):
                own = places[np.searchsorted(self.cell[places], visits.cell[chosen])]
                yield own, np.flatnonzero(chosen), np.zeros(len(own))
        if chooses.any():
            medium, cells = self._medium, len(self._medium.points)
            km = np.linalg.norm(medium.points[medium.tail] - medium.points[medium.head], axis=1)
            km *= np.where(medium.road_class == ROAD_CLASSES.index("motorway"), MOTORWAY_WALK, 1)
            paths = sparse.csr_array((km + 1e-9, (medium.tail, medium.head)), (cells, cells))
            if len(self._parks):
                yield self._to_car_parks(paths, np.flatnonzero(chooses))
            if len(self.of_kind(Kind.KERB)):
                yield from self._to_kerbs(paths, np.flatnonzero(chooses))

    def _to_car_parks(self, paths: sparse.csr_array, chosen: np.ndarray) -> Options:
        parks = self.of_kind(Kind.CAR_PARK)
        along = csgraph.dijkstra(paths, directed=False, indices=self.cell[parks])
        park, visit = parks[:, None], chosen[None]
        along = along[:, self._visits.cell[chosen]]
        km = self._walk(self._parks[park], self.cell[park], visit, along, 0)
        rows, columns = np.nonzero(_considered(km, NEAREST_CAR_PARKS, chosen))
        return parks[rows], chosen[columns], km[rows, columns]

    def _to_kerbs(self, paths: sparse.csr_array, chosen: np.ndarray) -> Iterator[Options]:
        medium, kerbs = self._medium, self.of_kind(Kind.KERB)
        fewest, within = max(7, MORE_OPTIONS // len(chosen)), WITHIN_CELL * medium.cell_size
        for batch in np.array_split(chosen, 1 + len(chosen) * len(kerbs) // 2_000_000):
            along = csgraph.dijkstra(paths, directed=False, indices=self._visits.cell[batch]).T
            cell, columns = np.nonzero(_considered(along, fewest, batch))
            km = self._walk(medium.points[cell], cell, batch[columns], along[cell, columns], within)
            yield kerbs[cell], batch[columns], km

    def _walk(
        self, points: np.ndarray, cell: np.ndarray, visit: np.ndarray, along: Any, spread: float
    ) -> np.ndarray:
        """The usual walk, and any more that the streets need, as to reach a bridge."""
        visits, middles = self._visits, self._medium.points
        straight = np.linalg.norm(points - visits.points[visit], axis=-1)
        between = np.linalg.norm(middles[cell] - middles[visits.cell[visit]], axis=-1)
        usual = CIRCUITY * np.hypot(straight, np.maximum(visits.spread[visit], spread))
        return usual + np.maximum(along - CIRCUITY * between, 0)

    def _car_park_cells(self, parking: Parking) -> np.ndarray:
        """The cell of the nearest street that is no motorway."""
        medium, network = self._medium, self._medium.network
        ordinary = network.road_class != ROAD_CLASSES.index("motorway")
        tail, head = (e[ordinary] if ordinary.any() else e for e in (network.tail, network.head))
        start, run = network.points[tail], network.points[head] - network.points[tail]
        cells = []
        for park, point in zip(parking.car_parks, self._parks, strict=True):
            along = (((point - start) * run).sum(1) / ((run**2).sum(1) + 1e-30)).clip(0, 1)
            gaps = np.linalg.norm(start + along[:, None] * run - point, axis=1)
            nearest = gaps.argmin()
            if gaps[nearest] > OFF_STREET + medium.cell_size:
                raise InputError(
                    f"parking.car_parks: {park.name!r} is {gaps[nearest]:.3g} km from the nearest "
                    "street. Move it into the city, or leave it out."
                )
            cells.append(medium.cell_of[(head if along[nearest] > 0.5 else tail)[nearest]])
        return np.array(cells, dtype=int)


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
