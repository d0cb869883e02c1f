"""Zones, and the junctions by which their trips leave and arrive."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from firedrake_traffic.data.tables.columns import Role
from firedrake_traffic.streets.graphs import numbered

ZONE_ID = Role("zone_id zone taz z id geoid code name feature_id", r"zon[ae]|\btaz")


@dataclass(frozen=True, eq=False)
class Access:
    """Ways between zones and junctions, in order of zone."""

    zone: np.ndarray
    junction: np.ndarray
    hours: np.ndarray
    #: In proportion to the share of its zone's trips that each takes, all else being equal.
    weight: np.ndarray

    @classmethod
    def of(
        cls,
        zone: np.ndarray,
        junction: np.ndarray,
        hours: np.ndarray | float = 0.0,
        weight: np.ndarray | float = 1.0,
    ) -> Access:
        order = np.argsort(zone, kind="stable")
        return cls(*(array[order] for array in np.broadcast_arrays(zone, junction, hours, weight)))

    def __add__(self, other: Access) -> Access:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Access.of(*map(np.concatenate, pairs))

    def take(self, ways: np.ndarray) -> Access:
        return Access(*(array[ways] for array in vars(self).values()))

    def sizes(self, zones: int) -> np.ndarray:
        """The number of ways that each zone has."""
        return np.bincount(self.zone, minlength=zones)


@dataclass(frozen=True, eq=False)
class Zones:
    ids: Sequence[str]
    #: The middle of each, in km. A zone with no access uses the junction nearest to it.
    points: np.ndarray
    leaving: Access
    arriving: Access
    #: Whether drivers choose among its ways, as among connectors, or live all along them.
    has_connectors: np.ndarray

    @classmethod
    def at(cls, points: np.ndarray, ids: Sequence[str] = ()) -> Zones:
        """Zones that are only points."""
        none = Access.of(np.empty(0, dtype=int), np.empty(0, dtype=int))
        return cls(ids, points, none, none, np.zeros(len(points), dtype=bool))

    def named(self, names: list[str]) -> Zones:
        """The zone of each name, with no place if there is none."""
        number = {name: place for place, name in enumerate(self.ids)}
        zone = np.array([number.get(name, len(self.points)) for name in names], dtype=int)
        known = self + Zones.at(np.full((1, 2), np.nan), [""])

        def ways(access: Access) -> Access:
            owner, place = numbered(access.sizes(len(known.points))[zone])
            return replace(
                access.take(np.searchsorted(access.zone, zone)[owner] + place), zone=owner
            )

        leaving, arriving = ways(self.leaving), ways(self.arriving)
        return Zones(names, known.points[zone], leaving, arriving, known.has_connectors[zone])

    def __add__(self, other: Zones) -> Zones:
        """These zones, and then the others."""
        leaving, arriving = (
            replace(ways, zone=ways.zone + len(self.points))
            for ways in (other.leaving, other.arriving)
        )
        return Zones(
            [*self.ids, *other.ids],
            np.vstack([self.points, other.points]),
            self.leaving + leaving,
            self.arriving + arriving,
            np.r_[self.has_connectors, other.has_connectors],
        )


def squares(points: np.ndarray, most: int) -> tuple[np.ndarray, float]:
    """Each point's square, in a grid in which at most so many have points, and their side in km."""
    width = 0.05
    while True:
        found, square = np.unique(np.floor(points / width) @ [1, 1j], return_inverse=True)
        if len(found) <= most:
            return square, width
        width *= max(1.1, (len(found) / most) ** 0.5)
