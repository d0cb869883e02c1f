"""A scenario's settings, with the city and the model that were built from them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from firedrake_traffic.parallel import largest
from firedrake_traffic.scenario.building import point_projection
from firedrake_traffic.scenario.optimise_schema import MAX_RATE
from firedrake_traffic.scenario.schema import ScenarioFile

if TYPE_CHECKING:
    from firedrake_traffic.city import Domain, Projection
    from firedrake_traffic.model.inputs import Model


@dataclass(frozen=True, eq=False)
class BuiltScenario:
    settings: ScenarioFile
    #: The folder of the scenario's file.
    project: Path
    domain: Domain
    model: Model

    @property
    def point_projection(self) -> Projection | None:
        return point_projection(self.settings, self.domain)

    @property
    def rate_limits(self) -> dict[str, Any]:
        """The bounds, budget and smoothing of κ."""
        given, rate = self.settings.optimise, self.model.parking.rate_or_default
        if not isinstance(rate, float):
            rate = largest(self.domain.mesh.comm, rate.dat.data_ro)
        limits = given.model_dump(include={"min_rate", "budget", "filter_length"})
        return limits | {"max_rate": given.max_rate or max(MAX_RATE, rate)}
