"""A scenario's settings, with the city and the model that were built from them."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from firedrake_traffic.parallel import largest
from firedrake_traffic.scenario.building import point_projection
from firedrake_traffic.scenario.optimise_schema import MAX_RATE
from firedrake_traffic.scenario.schema import ScenarioFile

if TYPE_CHECKING:
    from firedrake_traffic.city import Domain, Projection
    from firedrake_traffic.data.observations.feed import Feed
    from firedrake_traffic.model.inputs import Model


class MadeFiles:
    """Input files that were made up for a scenario. They last as long as it does."""

    def __init__(self) -> None:
        self._folder: TemporaryDirectory[str] | None = None
        #: The text of each, by its path.
        self.texts: dict[str, str] = {}

    def add(self, name: str, text: str) -> str:
        self._folder = self._folder or TemporaryDirectory()
        path = Path(self._folder.name) / name
        path.write_text(text, encoding="utf-8")
        self.texts[str(path)] = text
        return str(path)

    def beside(self, content: Any) -> Any:
        """A scenario's keys, with these files named as lying beside it."""
        if isinstance(content, dict):
            return {name: self.beside(item) for name, item in content.items()}
        if isinstance(content, list):
            return [self.beside(item) for item in content]
        return Path(content).name if isinstance(content, str) and content in self.texts else content


@dataclass(frozen=True, eq=False)
class BuiltScenario:
    settings: ScenarioFile
    #: The folder of the scenario's file.
    project: Path
    domain: Domain
    model: Model
    made: MadeFiles = field(default_factory=MadeFiles)
    #: The free spaces that the scenario is to be fitted to.
    feed: Feed | None = None
    #: The keys that its file marks as guesses, with their values.
    guesses: dict[str, Any] = field(default_factory=dict)

    @property
    def point_projection(self) -> Projection | None:
        return point_projection(self.settings, self.domain)

    @property
    def rate_limits(self) -> dict[str, Any]:
        """The bounds, budget and smoothing of κ."""
        given, comm = self.settings.optimise, self.domain.mesh.comm
        rates = (rate for _, rate in self.model.parking.rates)
        rate = max(x if isinstance(x, float) else largest(comm, x.dat.data_ro) for x in rates)
        limits = given.model_dump(include={"min_rate", "budget", "filter_length"})
        return limits | {"max_rate": given.max_rate or max(MAX_RATE, rate)}
