"""Where journeys can end, and the *options* of each visit: the places within a walk of it."""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from numbers import Real

import numpy as np
from pyadjoint import AdjFloat

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Parking
from firedrake_traffic.solver.streets.visits import Visits
from firedrake_traffic.solver.streets.walks import Options, Walks
from firedrake_traffic.streets.medium import StreetMedium
from firedrake_traffic.streets.network import ROAD_CLASSES

#: The km beyond a cell's side that a car park may be from a street.
OFF_STREET = 1.0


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

    def __init__(
        self, medium: StreetMedium, parking: Parking, visits: Visits, walks: Walks
    ) -> None:
        self._medium, self._visits, cells = medium, visits, len(medium.points)
        #: Whether each visit's drivers choose among places.
        self.chooses = walks.chooses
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

        place, visit, km = map(np.concatenate, zip(*self._options(walks), strict=True))
        order = np.lexsort((place, visit))
        #: Each option's place, visit and walk.
        self.place, self.visit, self.walk_km = place[order], visit[order], km[order]

    def of_kind(self, kind: Kind) -> np.ndarray:
        return np.flatnonzero(self.kind == kind)

    def _options(self, walks: Walks) -> Iterator[Options]:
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
        if chooses.any() and len(parks := self.of_kind(Kind.CAR_PARK)):
            yield walks.from_car_parks(self._parks, self.cell[parks])
        if chooses.any() and len(kerbs := self.of_kind(Kind.KERB)):
            cell, visit, km = walks.from_kerbs
            yield kerbs[cell], visit, km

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
