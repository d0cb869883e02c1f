"""A model's parameters as a design variable, and observations as gauges."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
from pyadjoint import AdjFloat
from scipy import sparse

from firedrake_traffic.city.geometry.triangulation import barycentric
from firedrake_traffic.city.layout import listing
from firedrake_traffic.errors import InputError, TrafficWarning
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.optimise.region import Region
from firedrake_traffic.optimise.variable import DesignVariable
from firedrake_traffic.studies.options import require_limited
from firedrake_traffic.studies.readings import Gauges
from firedrake_traffic.studies.siting import car_park_rows, spaces_per_km2

if TYPE_CHECKING:
    from firedrake_traffic.city.placing.places import Observation

Bounds = Mapping[str, tuple[float, float] | None]

PARAMETERS = (
    "city.block_size",
    "city.porosity",
    "demand.rate",
    "parking.occupied",
    "parking.onward_speed",
    "parking.rate",
    "parking.scarcity",
    "parking.spaces",
    "parking.value_of_time",
    "traffic.diffusion",
    "traffic.initial_density",
    "traffic.max_density",
    "traffic.max_speed",
    "traffic.pressure",
    "traffic.relaxation_time",
)
#: Those that shorten the stable time step as they fall. The others do so as they rise, or never.
HARSH_WHEN_LOW = "city.porosity", "traffic.relaxation_time"
#: Without bounds, a parameter may rise or fall by this factor.
RANGE = 2.0
UNITS = {"speed": "km/h", "ground-speed": "km/h", "occupancy": "share"}


class Parameters(DesignVariable):
    """Its vector is the logarithm of a factor on each parameter. A field keeps its shape."""

    first_move = 0.15

    def __init__(self, nodes: Nodes, model: Model, bounds: Bounds) -> None:
        self.nodes, self.keys = nodes, list(bounds)
        unknown = [key for key in bounds if key not in PARAMETERS]
        if unknown or not bounds:
            fault = f"cannot fit {unknown[0]!r}" if bounds else "is empty"
            raise InputError(f"study.parameters {fault}. Choose among: {', '.join(PARAMETERS)}.")
        #: Each parameter's value, or its mean over the land.
        self.means = np.array(
            [np.average(self._values(model, k), weights=nodes.area) for k in bounds]
        )
        limits = [self._factors(model, key, bounds[key]) for key in bounds]
        lower, upper = np.log(limits).T
        self.region = Region(lower=lower, upper=upper, metric=np.ones(len(bounds)))
        self.harshest = np.where(np.isin(self.keys, HARSH_WHEN_LOW), lower, upper)

    def apply(self, model: Model, point: np.ndarray, kind: type = AdjFloat) -> Model:
        for key, factor in zip(self.keys, np.exp(point), strict=True):
            given, (table, name) = _given(model, key), key.split(".")
            if isinstance(given, Real):
                value = kind(float(factor) * float(given))
            else:
                value = self.nodes.function(factor * self.nodes.values(given), name)
            model = replace(model, **{table: replace(getattr(model, table), **{name: value})})
        return model

    def inputs(self, planned: Model) -> list[Any]:
        return [_given(planned, key) for key in self.keys]

    def pull_back(self, model: Model, point: np.ndarray, derivatives: Sequence[Any]) -> np.ndarray:
        slopes = [
            slope * float(_given(model, key))
            if isinstance(slope, float)
            else slope @ self._values(model, key)
            for key, slope in zip(self.keys, derivatives, strict=True)
        ]
        return np.exp(point) * slopes

    def _values(self, model: Model, key: str) -> np.ndarray:
        given = _given(model, key)
        return self.nodes.values(0.0 if given is None else given)

    def _factors(
        self, model: Model, key: str, bounds: tuple[float, float] | None
    ) -> tuple[float, float]:
        """The least and the greatest factor that the bounds and the model allow."""
        mean, peak = self.means[self.keys.index(key)], self._values(model, key).max()
        if not mean > 0:
            raise InputError(f"study.parameters: {key} is 0. Give the scenario a first guess.")
        low, high = (1 / RANGE, RANGE) if bounds is None else np.divide(bounds, mean)
        densities = "traffic.initial_density", "traffic.max_density"
        fullness = self._values(model, densities[0]).max() / float(model.traffic.max_density)
        # If both densities move, each may use up half of the room between them.
        fullness = fullness ** (0.5 if set(densities) <= set(self.keys) else 1) + 1e-12
        if key in ("city.porosity", "parking.occupied"):
            high = min(high, 1 / peak)
        low = max(low, fullness) if key == densities[1] else low
        high = min(high, 1 / fullness) if key == densities[0] else high
        if not 0 < low < high < np.inf:
            raise InputError(
                f"study.parameters: {key} needs bounds [lowest, highest] above 0, with room "
                f"between them for a valid value, such as [{mean / 2:.3g}, {mean:.3g}]."
            )
        return low, high


def _given(model: Model, key: str) -> Any:
    return model.parking.rate_or_default if key == "parking.rate" else attrgetter(key)(model)


def usable(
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
            _warn("study.observations: the occupancies are read as percentages.")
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
        _warn(f"study.observations: some are left out. {reasons}")
    return sound


def gauges_for(
    nodes: Nodes, model: Model, observations: Sequence[Observation], quantity: str
) -> Gauges:
    """What reads the model's counterpart of each observation."""
    mesh, count = nodes.triangulation, len(observations)
    points = np.array([each.at or nodes.points[0] for each in observations])
    corners = mesh.triangles[mesh.find_cells(points)]
    weights = np.maximum(barycentric(mesh.points[corners], points), 0)
    entries = weights.ravel(), (np.arange(count).repeat(3), corners.ravel())
    rows = sparse.csr_array(entries, (count, len(nodes)))
    if quantity == "occupancy":
        parks = model.parking.car_parks
        numbers = {park.name: count + number for number, park in enumerate(parks)}
        choices = [rows * spaces_per_km2(nodes, model), car_park_rows(nodes, parks) * nodes.area]
        chosen = [numbers.get(each.name, row) for row, each in enumerate(observations)]
        rows = sparse.vstack(choices, format="csr")[chosen]
    rows = rows / np.maximum(rows.sum(axis=1), 1e-300)[:, None]
    if quantity == "ground-speed":
        rows = rows / nodes.values(model.city.porosity)
    times = np.array([np.nan if each.time is None else each.time for each in observations])
    return Gauges(nodes, quantity.removeprefix("ground-"), sparse.csr_array(rows), times)


def _warn(message: str) -> None:
    warnings.warn(message, TrafficWarning, stacklevel=2)
