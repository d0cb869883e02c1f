"""Families of values that a calibration multiplies, and what is believed of them beforehand."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Model, streets_of, with_streets
from firedrake_traffic.models.streets.supply import by_class
from firedrake_traffic.optimise.variable import with_parking
from firedrake_traffic.streets.medium import StreetMedium
from firedrake_traffic.streets.network import ROAD_CLASSES
from firedrake_traffic.streets.trips import Trips

SPEEDS, CAPACITIES = "traffic.speed_factors", "traffic.capacity_factor"
TRIPS, APPEAL = "demand.trips", "parking.car_parks.appeal"
#: Each combination of an hour and zones is a control on the tape, so zones are left out past this.
MOST_SEGMENTS = 3000


class Family(ABC):
    """Its vector holds the logarithm of a factor for each of its ``parts``."""

    key: str
    parts: list[str]
    #: The least and the greatest factor, unless the user gives others.
    limits: tuple[float, float] = (0.2, 5.0)
    #: The limit that shortens the stable time step, if either does.
    harshest: int | None = None

    @property
    def names(self) -> list[str]:
        return [f"{self.key}.{part}" if part else self.key for part in self.parts]

    @abstractmethod
    def covariance(self) -> np.ndarray:
        """The prior's, of the logarithms. Its mean is the scenario as it stands."""

    @abstractmethod
    def terms(self, model: Model) -> tuple[np.ndarray, Any]:
        """The model's inputs as they are, and a matrix that says which parts multiply each."""

    @abstractmethod
    def put(self, model: Model, values: list[Any]) -> Model:
        """The model with these inputs."""

    @abstractmethod
    def inputs(self, changed: Model) -> list[Any]:
        """What ``put`` put into a model."""

    def before(self, model: Model) -> np.ndarray:
        """What each part's factor multiplies, for the report."""
        return np.ones(len(self.parts))

    def apply(self, model: Model, logs: np.ndarray, kind: type) -> Model:
        values, parts = self.terms(model)
        return self.put(model, [kind(value) for value in (values * np.exp(parts @ logs)).tolist()])

    def pull_back(self, model: Model, logs: np.ndarray, derivatives: Sequence[Any]) -> np.ndarray:
        values, parts = self.terms(model)
        return parts.T @ (values * np.exp(parts @ logs) * derivatives)

    def size(self, model: Model) -> int:
        """The number of its inputs."""
        return len(self.terms(model)[0])


def _alike(places: np.ndarray, reach: float) -> np.ndarray:
    """The correlation of hours of the day that are near each other, across midnight too."""
    chord = 24 / np.pi * np.abs(np.sin(np.pi * (places[:, None] - places) / 24))
    return np.exp(-chord / reach) + 1e-3 * np.eye(len(places))


def classes_of(medium: StreetMedium) -> np.ndarray:
    """With those that lead no link on this mesh, since they may on a finer one."""
    return np.unique(medium.network.road_class)


class Speeds(Family):
    """For each hour from 0 and each class of road. The last hour goes on for ever."""

    key, limits, harshest = SPEEDS, (0.1, 1.25), 1

    def __init__(self, model: Model, hours: int) -> None:
        self._classes = classes_of(streets_of(model, f"study.parameters: {SPEEDS}"))
        self._hours = hours
        self.parts = [f"{h}.{ROAD_CLASSES[c]}" for h in range(hours) for c in self._classes]

    def covariance(self) -> np.ndarray:
        by_hour, same_class = _alike(np.arange(self._hours), 3), np.eye(len(self._classes))
        return np.kron(0.7**2 + 0.25**2 * by_hour, np.ones_like(same_class)) + np.kron(
            0.25**2 + 0.1**2 * by_hour, same_class
        )

    def terms(self, model: Model) -> tuple[np.ndarray, Any]:
        starts, width = self._starts(model), len(self._classes)
        hours = np.minimum(starts.astype(int), self._hours - 1)
        parts = (width * hours[:, None] + np.arange(width)).ravel()
        values = speed_factors_at(streets_of(model), starts)[:, self._classes]
        return values.ravel(), sparse.eye_array(len(self.parts), format="csr")[parts]

    def put(self, model: Model, values: list[Any]) -> Model:
        starts, given = self._starts(model), iter(values)
        periods = [
            (start, {ROAD_CLASSES[c]: next(given) for c in self._classes})
            for start in starts.tolist()
        ]
        return with_streets(model, speed_factors=periods)

    def inputs(self, changed: Model) -> list[Any]:
        periods = streets_of(changed).speed_factors
        return [by_class(factor)[c] for _, factor in periods for c in self._classes]

    def before(self, model: Model) -> np.ndarray:
        factors = speed_factors_at(streets_of(model), np.arange(self._hours))
        return factors[:, self._classes].ravel()

    def _starts(self, model: Model) -> np.ndarray:
        own = [start for start, _ in streets_of(model).speed_factors]
        return np.union1d(own, np.arange(self._hours))


def speed_factors_at(medium: StreetMedium, times: np.ndarray) -> np.ndarray:
    """A row for each time, and a column for each class of road."""
    starts, factors = zip((-np.inf, 1.0), *medium.speed_factors, strict=True)
    return np.array([*map(by_class, factors)], float)[np.searchsorted(starts, times, "right") - 1]


class Capacities(Family):
    key, limits = CAPACITIES, (0.3, 3.0)

    def __init__(self, model: Model) -> None:
        self._classes = classes_of(streets_of(model, f"study.parameters: {CAPACITIES}"))
        self.parts = [ROAD_CLASSES[each] for each in self._classes]

    def covariance(self) -> np.ndarray:
        return 0.2**2 * (1 + np.eye(len(self.parts)))

    def terms(self, model: Model) -> tuple[np.ndarray, Any]:
        return self.before(model), np.eye(len(self.parts))

    def put(self, model: Model, values: list[Any]) -> Model:
        return with_streets(model, capacity_factor=dict(zip(self.parts, values, strict=True)))

    def inputs(self, changed: Model) -> list[Any]:
        return [by_class(streets_of(changed).capacity_factor)[each] for each in self._classes]

    def before(self, model: Model) -> np.ndarray:
        return np.array(self.inputs(model), float)


class TripFactors(Family):
    """Of one table: by the hour, and by the zones at the ``ends`` if it has zones."""

    def __init__(self, model: Model, number: int, ends: Sequence[str]) -> None:
        self.key, self._number = f"{TRIPS}.{number}.factors", number
        table, self._ways = model.demand.trips[number].by_hour(), ["hour"]
        for end in ends if table.row_zones is not None else ():
            kinds = [table.parts(by)[1] for by in (*self._ways, end)]
            if np.unique(kinds, axis=1).shape[1] <= MOST_SEGMENTS:
                self._ways.append(end)
        self.parts = [f"{by}.{name}" for by in self._ways for name in table.parts(by)[0]]
        self._hours = np.array(table.parts("hour")[0], float)
        self._known: tuple[Trips, Any] | None = None

    def covariance(self) -> np.ndarray:
        covariance, hours = 0.3**2 * np.eye(len(self.parts)), slice(len(self._hours))
        covariance[hours, hours] = 0.5**2 + 0.3**2 * _alike(self._hours, 2)
        return covariance

    def terms(self, model: Model) -> tuple[np.ndarray, Any]:
        return self._segments(model)[:2]

    def put(self, model: Model, values: list[Any]) -> Model:
        tables = list(model.demand.trips)
        segment = self._segments(model)[2]
        tables[self._number] = replace(
            tables[self._number].by_hour(), factor=values, segment=segment
        )
        return replace(model, demand=replace(model.demand, trips=tables))

    def inputs(self, changed: Model) -> list[Any]:
        factors: Any = changed.demand.trips[self._number].factor
        return list(factors)

    def _segments(self, model: Model) -> tuple[np.ndarray, Any, np.ndarray]:
        """The flows that share their present factor and all their parts."""
        given = model.demand.trips[self._number]
        if self._known is None or self._known[0] is not given:
            table = given.by_hour()
            factor = np.array(table.factor, float)
            kinds = [factor[table.segment] if factor.ndim else np.full(len(table.count), factor)]
            column = {part: number for number, part in enumerate(self.parts)}
            for by in self._ways:
                names, part = table.parts(by)
                kinds.append(np.array([column.get(f"{by}.{n}", len(column)) for n in names])[part])
            (values, *columns), segment = np.unique(kinds, axis=1, return_inverse=True)
            pick = sparse.eye_array(len(column) + 1, len(column), format="csr")
            self._known = given, (values, sum(pick[c.astype(int)] for c in columns), segment)
        return self._known[1]


class Appeals(Family):
    key, limits = APPEAL, (0.05, 20.0)

    def __init__(self, model: Model) -> None:
        streets_of(model, f"study.parameters: {APPEAL}")
        self.parts = [park.name for park in model.parking.car_parks]
        if not self.parts:
            raise InputError(f"study.parameters: {APPEAL} needs parking.car_parks.")

    def covariance(self) -> np.ndarray:
        return 0.7**2 * np.eye(len(self.parts))

    def terms(self, model: Model) -> tuple[np.ndarray, Any]:
        parks = model.parking.car_parks
        parts = np.equal.outer([park.name for park in parks], self.parts).astype(float)
        return np.array([park.appeal for park in parks], float), parts

    def put(self, model: Model, values: list[Any]) -> Model:
        parks = zip(model.parking.car_parks, values, strict=True)
        return with_parking(model, car_parks=[replace(p, appeal=value) for p, value in parks])

    def inputs(self, changed: Model) -> list[Any]:
        return [park.appeal for park in changed.parking.car_parks]

    def before(self, model: Model) -> np.ndarray:
        return self.terms(model)[0]


Bounds = Mapping[str, tuple[float, float] | None]
