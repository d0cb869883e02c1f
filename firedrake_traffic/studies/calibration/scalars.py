"""A number or a field of the model as a family of one. A field keeps its shape."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from operator import attrgetter
from typing import Any

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.studies.calibration.families import Bounds, Family

SCALARS = (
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


class ScalarFamily(Family):
    """Any value within its bounds is as likely as another."""

    def __init__(self, nodes: Nodes, model: Model, key: str, bounds: Bounds) -> None:
        if not key.startswith(nodes.stepper.traits(model).fitted_keys):
            raise InputError(f"study.parameters: {key} does not act on real streets. Remove it.")
        self._nodes, self.key, self.parts = nodes, key, [""]
        self.harshest = 0 if key in HARSH_WHEN_LOW else 1
        self.limits = self._limits(model, bounds)

    def covariance(self) -> np.ndarray:
        return np.array([[np.log(self.limits[1] / self.limits[0]) ** 2 / 12]])

    def terms(self, model: Model) -> tuple[np.ndarray, Any]:
        """Its one term is the factor, which ``put`` applies."""
        return np.ones(1), np.eye(1)

    def put(self, model: Model, values: list[Any]) -> Model:
        given, (table, name), [factor] = _given(model, self.key), self.key.split("."), values
        if isinstance(given, Real):
            value = type(factor)(float(factor) * float(given))
        else:
            value = self._nodes.function(float(factor) * self._nodes.values(given), name)
        return replace(model, **{table: replace(getattr(model, table), **{name: value})})

    def inputs(self, changed: Model) -> list[Any]:
        return [_given(changed, self.key)]

    def before(self, model: Model) -> np.ndarray:
        """Of a field, its mean over the land."""
        return np.array([np.average(self._values(model, self.key), weights=self._nodes.area)])

    def pull_back(self, model: Model, logs: np.ndarray, derivatives: Sequence[Any]) -> np.ndarray:
        [slope] = derivatives
        if isinstance(slope, float):
            return np.exp(logs) * slope * float(_given(model, self.key))
        return np.exp(logs) * (slope @ self._values(model, self.key))

    def _values(self, model: Model, key: str) -> np.ndarray:
        given = _given(model, key)
        return self._nodes.values(0.0 if given is None else given)

    def _limits(self, model: Model, bounds: Bounds) -> tuple[float, float]:
        """The least and the greatest factor that the bounds and the model allow."""
        key, [mean] = self.key, self.before(model)
        if not mean > 0:
            raise InputError(f"study.parameters: {key} is 0. Give the scenario a first guess.")
        given = bounds[key]
        low, high = (1 / RANGE, RANGE) if given is None else np.divide(given, mean)
        densities = "traffic.initial_density", "traffic.max_density"
        fullness = self._values(model, densities[0]).max() / float(model.traffic.max_density)
        # If both densities move, each may use up half of the room between them.
        fullness = fullness ** (0.5 if set(densities) <= set(bounds) else 1) + 1e-12
        if key in ("city.porosity", "parking.occupied"):
            high = min(high, 1 / self._values(model, key).max())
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
