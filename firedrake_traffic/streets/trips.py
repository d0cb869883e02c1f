"""Who drives where and when."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.streets.graphs import numbered

#: Of a gravity model: the car trips for each resident in a busy hour, and the hours of driving
#: over which a place loses a factor e of its pull.
SHARE, DETERRENCE = 0.08, 0.15


@dataclass(frozen=True, eq=False)
class TripCosts:
    """What a run's trips cost, in hours: a row for each time, and a column for each visit."""

    times: np.ndarray
    hours: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Trips:
    """The trips of one purpose, as flows between junctions. Arrays have an entry for each flow."""

    name: str = ""
    origin: np.ndarray
    destination: np.ndarray
    #: Where people want to be, in km, which is where their walk ends.
    destination_points: np.ndarray
    #: Vehicles, which set off evenly between two times in hours. The two may be the same.
    count: np.ndarray
    start: np.ndarray
    end: np.ndarray
    #: Hours of driving off the network at both ends together, as on a zone's connectors.
    access_hours: np.ndarray
    #: Whether the junction is where the trip crosses the city's edge.
    from_outside: np.ndarray
    to_outside: np.ndarray

    #: The row of the user's table that each flow comes from. A row may have several, or none.
    row: np.ndarray
    #: The trips in each row of that table, with those that could not be placed.
    row_counts: np.ndarray
    #: The ids of each row's origin and destination, if the table is of zones.
    row_zones: np.ndarray | None = None
    row_purposes: np.ndarray | None = None

    #: With a row for each end: its zone's centroid or −1, and the part of ``access_hours`` that is
    #: the way between that and its junction. Where it can, the model drives that way itself.
    centroids: np.ndarray | None = None
    centroid_hours: np.ndarray | None = None

    #: Multiplies ``count``: one number, or one for each value of ``segment``.
    factor: float | Sequence[float] = 1.0
    segment: np.ndarray | None = None
    #: How long a car stays parked before its trip home, in hours on average, if it makes one.
    stay: float | None = None
    #: Whether the cars stand at the kerb near home until they set off, and once they are back.
    overnight: bool = False
    #: Whether the trips were made up from residents and workplaces.
    is_guess: bool = False
    #: The permits that these drivers hold, and the money that an hour is worth to them.
    permits: Sequence[str] = ()
    value_of_time: float | None = None
    #: Of their number, to their cost against today's. It acts in studies.
    elasticity: float = 0.0

    @property
    def scaled_count(self) -> np.ndarray:
        """``count`` times its factor."""
        return self.count * self.factors

    def ends(self, to_centroids: bool = True) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Where each flow's drive begins and ends, and the access hours that are left."""
        if self.centroids is None or self.centroid_hours is None:
            return self.origin, self.destination, self.access_hours
        is_used = (self.centroids >= 0) & np.array([[True], [to_centroids]])
        origin, destination = np.where(is_used, self.centroids, [self.origin, self.destination])
        return origin, destination, self.access_hours - (is_used * self.centroid_hours).sum(axis=0)

    def parts(self, by: str) -> tuple[list[str], np.ndarray]:
        """The names of the "hour"s, "purpose"s, "origin"s or "destination"s, and each flow's."""
        if by == "hour":
            hours, part = np.unique(self.start.astype(int), return_inverse=True)
            return [str(hour) for hour in hours], part
        labels = self.row_purposes if by == "purpose" else self.row_zones
        if labels is None:
            what = "purposes" if by == "purpose" else "zones"
            raise InputError(f"these trips have no {what}, so they cannot have factors by {by}.")
        labels = labels if by == "purpose" else labels[:, ("origin", "destination").index(by)]
        names, part = np.unique(labels.astype(str), return_inverse=True)
        return names.tolist(), part[self.row]

    def by_hour(self) -> Trips:
        """The same trips, with each flow cut at the whole hours within its span."""
        first = np.floor(self.start)
        flow, step = numbered(np.maximum(np.ceil(self.end) - first, 1).astype(int))
        if len(flow) == len(first):
            return self
        arrays = {
            name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        cut = {
            name: arrays[name][flow] for name in arrays if not name.startswith(("row_", "factor"))
        }
        start, end = np.clip(first[flow] + step + [[0], [1]], cut["start"], cut["end"])
        span = cut["end"] - cut["start"]
        share = np.divide(end - start, span, out=np.ones(len(flow)), where=span > 0)
        return replace(self, **cut | {"start": start, "end": end, "count": cut["count"] * share})

    def with_factors(self, factors: Mapping[str, Mapping[str, float]]) -> Trips:
        """The trips with some of their ``parts`` multiplied, as in ``{"hour": {"7": 1.2}}``."""
        is_within_spans = set(factors.get("hour", ())) - set(self.parts("hour")[0])
        if is_within_spans and (hourly := self.by_hour()) is not self:
            return hourly.with_factors(factors)
        product = self.factors
        for by, named in factors.items():
            names, part = self.parts(by)
            known = [name.casefold() for name in names]
            given = {name.casefold(): value for name, value in named.items()}
            if unknown := sorted(given.keys() - set(known)):
                raise InputError(
                    f'factors.{by} names "{unknown[0]}", which none of the trips has. They have: '
                    f"{', '.join(names[:24])}{' and more' * (len(names) > 24)}."
                )
            product *= np.array([given.get(name, 1.0) for name in known])[part]
        values, segment = np.unique(product, return_inverse=True)
        return replace(self, factor=values.tolist(), segment=segment)

    @property
    def factors(self) -> np.ndarray:
        """Each flow's factor."""
        factor = np.array(self.factor, dtype=float)
        return factor[self.segment] if factor.ndim else np.full(len(self.count), factor)
