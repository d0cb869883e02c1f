"""Timed journeys, against the model's routes at the streets' times of the hour."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from firedrake_traffic.data.observations.journeys import TimedJourneys
from firedrake_traffic.model.inputs import Model, streets_of
from firedrake_traffic.results import Curves, Table
from firedrake_traffic.results.content.findings import TIME_OF_DAY, Block
from firedrake_traffic.simulation import Simulation
from firedrake_traffic.streets.journeys import Journeys
from firedrake_traffic.studies.calibration.evidence import (
    Evidence,
    PullBack,
    by_group,
    held_places,
    with_traffic,
)
from firedrake_traffic.studies.calibration.families import SPEEDS
from firedrake_traffic.studies.readings import StreetGauges

#: In traffic, journeys with exact times share the links' times of so many hours.
PERIOD = 0.25
#: A period's times are the mean of those at these shares of it.
INSTANTS = np.array([0.125, 0.375, 0.625, 0.875])


class JourneyEvidence(Evidence):
    """Its readings are the hours of every link, one period after another."""

    noun, unit, error_unit, measure = "journeys", "minutes", "%", "median"
    usual, suits_any_mesh = (SPEEDS,), False

    def __init__(
        self, model: Model, duration: float, journeys: TimedJourneys, held_out: float
    ) -> None:
        self._medium = streets_of(model, "A calibration to journeys")
        self._has_traffic = bool(model.demand.trips)
        start, end = np.nan_to_num(journeys.start), np.nan_to_num(journeys.end, nan=np.inf)
        length = np.where(end > start, end - start, PERIOD if self._has_traffic else 1)
        start = np.where(end > start, start, start // length * length)
        start, end, rows = with_traffic(model, duration, start, start + length, self.noun)
        #: The start and the end of each period.
        self.periods, period = np.unique([start[rows], end[rows]], axis=1, return_inverse=True)
        ends = self._medium.cell_of[np.array([journeys.origin[rows], journeys.destination[rows]])]
        self._members = [np.flatnonzero(period == n) for n in range(self.periods.shape[1])]
        self._routes = [Journeys(self._medium, *ends[:, each]) for each in self._members]
        self._known: dict[int, tuple[np.ndarray, np.ndarray]] = {}

        self._names, self._days = [journeys.names[row] for row in rows], journeys.days
        self._hour, self._km = np.floor(start[rows]), journeys.straight_km[rows]
        self.observed = 60 * journeys.hours[rows]
        self.place = np.unique(ends, axis=1, return_inverse=True)[1]
        self.is_held = held_places(self.place, held_out)
        [straight] = self.rules().values()
        # Half of normal errors are within two thirds of a standard deviation.
        self.noise = max(1.5 * np.median(np.abs(self.residuals(straight)[~self.is_held])), 0.05)

    def gauges(self, simulation: Simulation) -> StreetGauges:
        links, (start, end) = len(self._medium.tail), self.periods
        rows = sparse.vstack([sparse.eye_array(links)] * len(start), format="csr")
        times = start + np.outer(INSTANTS, end - start)
        return StreetGauges("link_hours", rows, times.repeat(links, axis=1))

    def predicted(self, model: Model, readings: np.ndarray) -> tuple[np.ndarray, PullBack]:
        by_period, minutes = readings.reshape(len(self._routes), -1), np.empty(len(self.observed))
        for period, hours in enumerate(by_period):
            # Finding how the journeys respond to one hour's speeds leaves the others as they were.
            if period not in self._known or not np.array_equal(self._known[period][0], hours):
                self._known[period] = hours, self._routes[period].hours(hours)
            minutes[self._members[period]] = 60 * self._known[period][1]

        def pull_back(slope: np.ndarray) -> np.ndarray:
            periods = zip(self._routes, self._members, by_period, strict=True)
            return np.concatenate([r.gradient(60 * slope[own], hours) for r, own, hours in periods])

        return minutes, pull_back

    def scaled(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.log(values), 1 / values

    def error(self, modelled: np.ndarray, part: np.ndarray) -> float:
        return 100 * float(np.median(np.abs(modelled / self.observed - 1)[part]))

    def rules(self) -> dict[str, np.ndarray]:
        pace = by_group(np.median, self.observed / self._km, self._hour, ~self.is_held)
        return {"Straight lines, with a speed for each hour": pace * self._km}

    def assumptions(self) -> list[str]:
        days = [f"Only the journeys of {self._days} are used."] if self._days else []
        if self._has_traffic:
            return days
        return [
            *days,
            "There is no demand, so the fitted speeds include the delays of today's traffic. With "
            "trips added those would count twice: calibrate again once the scenario has them.",
        ]

    def blocks(self, before: np.ndarray, after: np.ndarray) -> list[Block]:
        values = {"Observed": self.observed, "Before": before, "Calibrated": after}
        hours, first = np.unique(self._hour, return_index=True)
        everything = np.ones(len(after), dtype=bool)
        speeds = {
            name: (hours, by_group(np.median, 60 * self._km / each, self._hour, everything)[first])
            for name, each in values.items()
        }
        label = "Median speed in a straight line (km/h)"
        columns = ["Journey", "Hour", "Use", *(f"{name} (minutes)" for name in values)]
        rows = zip(self._names, self._hour, self.uses(), *values.values(), strict=True)
        return [
            Curves(speeds, TIME_OF_DAY, label, name="speeds", markers=True),
            self.scatter(before, after),
            Table(columns, list(rows), name="fit"),
        ]
