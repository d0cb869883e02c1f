"""Speeds or occupancies at points and named car parks, at times of one run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from firedrake_traffic.city.geometry.triangulation import barycentric
from firedrake_traffic.errors import InputError, listing, warn
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.results import Table
from firedrake_traffic.results.content.findings import Block
from firedrake_traffic.simulation import Simulation
from firedrake_traffic.studies.calibration.evidence import Evidence, held_places
from firedrake_traffic.studies.options import require_limited
from firedrake_traffic.studies.readings import Gauges
from firedrake_traffic.studies.siting import car_park_rows, spaces_per_km2

if TYPE_CHECKING:
    from firedrake_traffic.city.placing.places import Observation

UNITS = {"speed": "km/h", "ground-speed": "km/h", "occupancy": "share"}


class PointEvidence(Evidence):
    """It is fitted by plain least squares."""

    is_robust = False

    def __init__(
        self,
        simulation: Simulation,
        observations: Sequence[Observation],
        quantity: str,
        held_out: float,
    ) -> None:
        self._rows = _usable(simulation.model, observations, quantity, simulation.duration)
        self._quantity, self.unit, self.error_unit = quantity, UNITS[quantity], UNITS[quantity]
        self.observed = np.array([each.value for each in self._rows])
        places = [str(each.at or each.name) for each in self._rows]
        self.place = np.unique(places, return_inverse=True)[1]
        self.is_held = held_places(self.place, held_out)
        self.noise = 0.1 * float(self.observed[~self.is_held].mean())

    def gauges(self, simulation: Simulation) -> Gauges:
        nodes, model, observations = Nodes(simulation), simulation.model, self._rows
        mesh, count = nodes.triangulation, len(observations)
        points = np.array([each.at or nodes.points[0] for each in observations])
        corners = mesh.triangles[mesh.find_cells(points)]
        weights = np.maximum(barycentric(mesh.points[corners], points), 0)
        entries = weights.ravel(), (np.arange(count).repeat(3), corners.ravel())
        rows = sparse.csr_array(entries, (count, len(nodes)))
        if self._quantity == "occupancy":
            parks = model.parking.car_parks
            numbers = {park.name: count + number for number, park in enumerate(parks)}
            kerbs, own = rows * spaces_per_km2(nodes, model), car_park_rows(nodes, parks)
            chosen = [numbers.get(each.name, row) for row, each in enumerate(observations)]
            rows = sparse.vstack([kerbs, own * nodes.area], format="csr")[chosen]
        rows = rows / np.maximum(rows.sum(axis=1), 1e-300)[:, None]
        if self._quantity == "ground-speed":
            rows = rows / nodes.values(nodes.stepper.street_share)
        times = np.array([np.nan if each.time is None else each.time for each in observations])
        return Gauges(nodes, self._quantity.removeprefix("ground-"), sparse.csr_array(rows), times)

    def rules(self) -> dict[str, np.ndarray]:
        mean = self.observed[~self.is_held].mean()
        return {"The mean of the observations": np.full(len(self.observed), mean)}

    def blocks(self, before: np.ndarray, after: np.ndarray) -> list[Block]:
        rows = [
            [each.name, each.time, use, each.value, old, new]
            for each, use, old, new in zip(self._rows, self.uses(), before, after, strict=True)
        ]
        values = [f"{name} ({self.unit})" for name in ("Observed", "Before", "Calibrated")]
        table = Table(["Place", "Time (h)", "Use", *values], rows, name="fit")
        return [self.scatter(before, after), table]


def _usable(
    model: Model, observations: Sequence[Observation], quantity: str, duration: float
) -> list[Observation]:
    """The observations that a run can be compared with. The others are listed in a warning."""
    if quantity not in UNITS:
        raise InputError(f"study.quantity is {quantity!r}. Choose one of: {', '.join(UNITS)}.")
    parks = set[str]()
    if quantity == "occupancy":
        require_limited(model)
        parks = {park.name for park in model.parking.car_parks}
        if observations and np.median([each.value for each in observations]) > 1.5:
            warn("study.observations: the occupancies are read as percentages.")
            observations = [replace(each, value=each.value / 100) for each in observations]

    def fault(each: Observation) -> str:
        if each.at is None and each.name not in parks:
            return "no place" + (", and no car park of that name" if parks else "")
        if not 0 <= (each.time or 0) <= duration * (1 + 1e-9):
            return f"a time outside the run, 0 to {duration:g} h"
        return "" if 0 <= each.value < np.inf else "a negative value"

    groups: dict[str, list[Observation]] = {}
    for each in observations:
        groups.setdefault(fault(each), []).append(each)
    sound = groups.pop("", [])
    reasons = " ".join(f"With {why}: {listing([o.name for o in groups[why]])}." for why in groups)
    if not sound:
        raise InputError(f"study.observations has none that can be used. {reasons}")
    if reasons:
        warn(f"study.observations: some are left out. {reasons}")
    return sound
