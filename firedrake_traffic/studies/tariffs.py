"""The places that a study prices, and how a change of their prices enters a model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyadjoint import AdjFloat
from scipy import sparse

from firedrake_traffic.model.inputs import CarPark, Model
from firedrake_traffic.model.parking import in_force
from firedrake_traffic.optimise.variable import with_parking
from firedrake_traffic.studies.areas import polygon_of
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.options import Area
from firedrake_traffic.studies.readings import Gauges, StreetGauges
from firedrake_traffic.studies.siting import (
    car_park_rows,
    inventory,
    kerbside,
    spaces_per_km2,
    zone_rows,
)


def tariff_for(
    context: StudyContext, zones: Mapping[str, Area] | None, starts: Sequence[float]
) -> Tariff:
    has_own_prices = context.traits.parks_at_junctions and not zones
    return (CarParkTariff if has_own_prices else FieldTariff)(context, zones, starts)


class Tariff(ABC):
    """Prices and their changes have a row for each period and a column for each place."""

    def __init__(
        self, context: StudyContext, zones: Mapping[str, Area] | None, starts: Sequence[float]
    ) -> None:
        self._context, self._nodes, self._starts = context, context.nodes, starts
        nodes, parking = context.nodes, context.model.parking
        self._open = [number for number, park in enumerate(parking.car_parks) if park.spaces > 0]
        parks = [parking.car_parks[number] for number in self._open]
        rows = car_park_rows(nodes, parks) * np.array([float(p.spaces) for p in parks])[:, None]
        prices = np.array([float(park.price) for park in parks])
        everywhere = spaces_per_km2(nodes, context.model)
        self.heading, self.names = "Car park", [park.name for park in parks]
        #: Each place's share of each node's spaces.
        self.shares = sparse.csr_array(rows / np.maximum(everywhere, 1e-300))
        if zones:
            self.heading = "Zone"
            self.names, self.shares = zone_rows(nodes, zones, everywhere, "spaces")
        #: The outline of each zone.
        self.shapes = {name: polygon_of(nodes, zones[name]) for name in self.names} if zones else {}
        self.spaces = self.shares @ (nodes.area * everywhere)
        if zones:
            takings = kerbside(nodes, context.model) * nodes.values(parking.price) + prices @ rows
            if parking.kerbs is not None:
                takings += inventory(nodes, context.model, parking.kerbs.price)
                takings += inventory(nodes, context.model) * nodes.values(parking.price)
            prices = self.shares @ (nodes.area * takings) / self.spaces
        #: They give the mean of a field over each place's spaces.
        self.means = sparse.csr_array(
            self.shares * (nodes.area * everywhere) / self.spaces[:, None]
        )
        self.today = np.array([prices + self.means @ self._field(context.model, t) for t in starts])

    @abstractmethod
    def apply(self, model: Model, changes: np.ndarray, kind: type = AdjFloat) -> Model:
        """The model with these changes, whose numbers are of this ``kind``."""

    @abstractmethod
    def inputs(self, planned: Model) -> list[Any]:
        """What ``apply`` put into a model."""

    @abstractmethod
    def pull_back(self, model: Model, derivatives: Sequence[Any]) -> np.ndarray:
        """The partial derivatives with respect to the changes, from those for the inputs."""

    @abstractmethod
    def gauges(self, times: np.ndarray) -> Gauges:
        """Of the share of each place that is taken, time after time."""

    def _periods(self, charges: Iterable[tuple[float, Any]]) -> list[tuple[float, int]]:
        """Each time at which these charges or the plan change, with the plan's period then."""
        times = sorted({*self._starts, *(max(time, 0.0) for time, _ in charges)})
        times = [time for time in times if time < self._context.evaluator.duration]
        return [(time, int(np.searchsorted(self._starts, time, "right")) - 1) for time in times]

    def _field(self, model: Model, time: float) -> np.ndarray:
        return self._nodes.values(in_force(model.parking.surcharges, time))


class FieldTariff(Tariff):
    """The changes add to ``parking.surcharges``, which all spaces round a node pay alike."""

    def apply(self, model: Model, changes: np.ndarray, kind: type = AdjFloat) -> Model:
        surcharges = [
            (time, self._nodes.function(self._field(model, time) + changes[period] @ self.shares))
            for time, period in self._periods(model.parking.surcharges)
        ]
        return with_parking(model, surcharges=surcharges)

    def inputs(self, planned: Model) -> list[Any]:
        return [field for _, field in planned.parking.surcharges]

    def pull_back(self, model: Model, derivatives: Sequence[Any]) -> np.ndarray:
        slopes, periods = np.zeros_like(self.today), self._periods(model.parking.surcharges)
        for (_, period), derivative in zip(periods, derivatives, strict=True):
            slopes[period] += self.shares @ derivative
        return slopes

    def gauges(self, times: np.ndarray) -> Gauges:
        rows, spaces = self.shares * self._nodes.area, self.spaces
        if self._context.traits.parks_at_junctions:
            # A run shows every space at its cell's node, and the private ones too.
            spaces = np.maximum(rows @ self._context.field_today("spaces"), 1.0)
        rows = sparse.vstack([rows / spaces[:, None]] * len(times), "csr")
        return Gauges(self._nodes, "occupied", rows, times.repeat(len(self.names)))


class CarParkTariff(Tariff):
    """On real streets each car park has its own prices, even beside another."""

    def __init__(
        self, context: StudyContext, zones: Mapping[str, Area] | None, starts: Sequence[float]
    ) -> None:
        super().__init__(context, zones, starts)
        parks = self._parks(context.model)
        self.today += [[in_force(park.surcharges, time) for park in parks] for time in starts]

    def apply(self, model: Model, changes: np.ndarray, kind: type = AdjFloat) -> Model:
        parks = list(model.parking.car_parks)
        for number, added in zip(self._open, changes.T.tolist(), strict=True):
            own = parks[number].surcharges
            charges = [(t, kind(in_force(own, t) + added[n])) for t, n in self._periods(own)]
            parks[number] = replace(parks[number], surcharges=charges)
        return with_parking(model, car_parks=parks)

    def inputs(self, planned: Model) -> list[Any]:
        return [charge for park in self._parks(planned) for _, charge in park.surcharges]

    def pull_back(self, model: Model, derivatives: Sequence[Any]) -> np.ndarray:
        entries = [
            (period, place)
            for place, park in enumerate(self._parks(model))
            for _, period in self._periods(park.surcharges)
        ]
        slopes = np.zeros_like(self.today)
        np.add.at(slopes, tuple(np.transpose(entries)), derivatives)
        return slopes

    def gauges(self, times: np.ndarray) -> Gauges:
        count = len(self._context.model.parking.car_parks)
        rows = sparse.eye_array(count, format="csr")[self._open] / self.spaces[:, None]
        rows = sparse.vstack([rows] * len(times), "csr")
        return StreetGauges("occupied", rows, times.repeat(len(self.names)))

    def _parks(self, model: Model) -> list[CarPark]:
        return [model.parking.car_parks[number] for number in self._open]
