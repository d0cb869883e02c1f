"""All that a calibration may change, as one vector with a prior."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pyadjoint import AdjFloat
from scipy import linalg

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Model, streets_of
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.optimise.region import Region
from firedrake_traffic.optimise.variable import DesignVariable
from firedrake_traffic.studies.calibration import families
from firedrake_traffic.studies.calibration.families import Bounds, Family
from firedrake_traffic.studies.calibration.scalars import SCALARS, ScalarFamily

PARAMETERS = families.SPEEDS, families.CAPACITIES, families.TRIPS, families.APPEAL, *SCALARS
ENDS = "destination", "origin"


class Parameters(DesignVariable):
    """Its vector is the logarithm of a factor on each parameter.

    Speeds have factors for so many ``hours``, and trips for the zones at these ``ends``.
    """

    first_move = 0.15

    def __init__(
        self, nodes: Nodes, model: Model, bounds: Bounds, hours: int = 1, ends: Sequence[str] = ENDS
    ) -> None:
        unknown = [key for key in bounds if key not in PARAMETERS]
        if unknown or not bounds:
            fault = f"cannot fit {unknown[0]!r}" if bounds else "is empty"
            raise InputError(f"study.parameters {fault}. Choose among: {', '.join(PARAMETERS)}.")
        self.nodes, self.keys, self.hours, self.ends = nodes, list(bounds), hours, ends
        self.families = [each for key in bounds for each in self._families(model, key, bounds)]
        self.names = [name for family in self.families for name in family.names]
        self.before = np.concatenate([family.before(model) for family in self.families])
        sizes = [len(family.parts) for family in self.families]
        self._cuts = np.cumsum(sizes)[:-1]
        limits = np.log([family.limits for family in self.families])
        lower, upper = limits.repeat(sizes, axis=0).T
        self.region = Region(lower=lower, upper=upper, metric=np.ones(len(lower)))
        #: The point that needs the shortest time step.
        self.harshest = np.repeat(
            [0 if f.harshest is None else np.log(f.limits[f.harshest]) for f in self.families],
            sizes,
        )
        self.covariance = linalg.block_diag(*(family.covariance() for family in self.families))
        #: Whether the prior pulls on each. It does not on those that only have bounds.
        self.is_pulled = np.repeat([not isinstance(f, ScalarFamily) for f in self.families], sizes)

    def apply(self, model: Model, point: np.ndarray, kind: type = AdjFloat) -> Model:
        for family, logs in self.split(point):
            model = family.apply(model, logs, kind)
        return model

    def built(self, model: Model, point: np.ndarray) -> Model:
        return self.apply(model, point, float)

    def inputs(self, planned: Model) -> list[Any]:
        return [each for family in self.families for each in family.inputs(planned)]

    def pull_back(self, model: Model, point: np.ndarray, derivatives: Sequence[Any]) -> np.ndarray:
        slopes, first = [], 0
        for family, logs in self.split(point):
            last = first + family.size(model)
            slopes.append(family.pull_back(model, logs, derivatives[first:last]))
            first = last
        return np.concatenate(slopes)

    def split(self, point: np.ndarray) -> Iterator[tuple[Family, np.ndarray]]:
        return zip(self.families, np.split(point, self._cuts), strict=True)

    def _families(self, model: Model, key: str, bounds: Bounds) -> list[Family]:
        found: list[Family]
        match key:
            case families.SPEEDS:
                found = [families.Speeds(model, self.hours)]
            case families.CAPACITIES:
                found = [families.Capacities(model)]
            case families.APPEAL:
                found = [families.Appeals(model)]
            case families.TRIPS:
                streets_of(model, f"study.parameters: {key}")
                tables = range(len(model.demand.trips))
                found = [families.TripFactors(model, number, self.ends) for number in tables]
            case _:
                return [ScalarFamily(self.nodes, model, key, bounds)]
        if limits := bounds[key]:
            if not 0 < limits[0] < limits[1] < np.inf:
                raise InputError(
                    f"study.parameters: the bounds of {key} are factors on the scenario's values, "
                    "above 0 and with the lowest first, such as [0.5, 2]."
                )
            for family in found:
                family.limits = limits
        return found
