"""Traffic counts, against the vehicles on the links that the counters see."""

from __future__ import annotations

from typing import Any

import numpy as np

from firedrake_traffic.data.observations.counts import TrafficCounts
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.results import Table
from firedrake_traffic.results.content.findings import Block
from firedrake_traffic.simulation import Simulation
from firedrake_traffic.studies.calibration.evidence import (
    Evidence,
    PullBack,
    by_group,
    held_places,
    with_traffic,
)
from firedrake_traffic.studies.calibration.families import TRIPS
from firedrake_traffic.studies.readings import StreetGauges

#: Planners accept a flow whose GEH statistic is below this.
ACCEPTED_GEH = 5.0


class CountEvidence(Evidence):
    """Errors are taken in twice the root of the hourly flow, which makes them nearly GEH."""

    noun, unit, error_unit = "counts", "vehicles/h", "vehicles/h"
    usual, suits_any_mesh, noise = (TRIPS,), False, ACCEPTED_GEH

    def __init__(
        self, model: Model, duration: float, counts: TrafficCounts, held_out: float
    ) -> None:
        start, end = np.nan_to_num(counts.start), np.nan_to_num(counts.end, nan=duration)
        # A run that stops while trips still set off would see only a part of a later count.
        is_cut = any(t.stay or t.end.max(initial=0) >= duration for t in model.demand.trips)
        seen_until = np.where(is_cut & (end > duration * (1 + 1e-9)), -np.inf, end)
        rows = with_traffic(model, duration, start, seen_until, self.noun)[2]
        self._counts, self._counter = counts, counts.counter[rows]
        self._start, self._end = start[rows], end[rows]
        self.observed = counts.vehicles[rows] / (self._end - self._start)
        self.weight = np.minimum(self._end - self._start, 1)
        self.place = np.unique(counts.site[self._counter], return_inverse=True)[1]
        self.is_held = held_places(self.place, held_out)

    def gauges(self, simulation: Simulation) -> StreetGauges:
        rows, times = self._counts.shares[self._counter], np.array([self._start, self._end])
        return StreetGauges("volume", rows, times, weights=(-1, 1))

    def predicted(self, model: Model, readings: np.ndarray) -> tuple[np.ndarray, PullBack]:
        hours = self._end - self._start
        return readings / hours, lambda slope: slope / hours

    def scaled(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        root = np.sqrt(values + 1)
        return 2 * root, 1 / root

    def rules(self) -> dict[str, np.ndarray]:
        hour, known = np.floor(self._start), ~self.is_held
        flow, capacity = self.observed, self._counts.capacity[self._counter]
        mean, mean_capacity = (by_group(np.mean, each, hour, known) for each in (flow, capacity))
        return {
            "The mean count of the hour": mean,
            "That mean, in proportion to each street's capacity": mean * capacity / mean_capacity,
        }

    def figures(self, after: np.ndarray) -> dict[str, Any]:
        accepted = self._geh(after) < ACCEPTED_GEH
        parts = {"fitted": ~self.is_held, "held_out": self.is_held}
        shares = {
            name: float(accepted[on].mean()) if on.any() else None for name, on in parts.items()
        }
        return {"geh_under_5": shares}

    def assumptions(self) -> list[str]:
        days = self._counts.days
        return [f"Each count is the mean over the file's {days}."] if days else []

    def blocks(self, before: np.ndarray, after: np.ndarray) -> list[Block]:
        names = [self._counts.names[counter] for counter in self._counter]
        flows = [f"{name} ({self.unit})" for name in ("Observed", "Before", "Calibrated")]
        cells = names, self._start, self.uses(), self.observed, before, after, self._geh(after)
        columns = ["Counter", "From (h)", "Use", *flows, "GEH"]
        table = Table(columns, list(zip(*cells, strict=True)), name="fit")
        return [self.scatter(before, after), table]

    def _geh(self, modelled: np.ndarray) -> np.ndarray:
        return np.abs(modelled - self.observed) / np.sqrt((modelled + self.observed) / 2 + 1e-9)
