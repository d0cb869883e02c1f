"""What all parts of one study share: its optimiser, and its way of naming and drawing places."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from firedrake_traffic.model.inputs import Model
from firedrake_traffic.optimise.evaluator import Evaluator
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.optimise.optimiser import Optimiser
from firedrake_traffic.results import Map, Recorder
from firedrake_traffic.results.run import destinations_of

if TYPE_CHECKING:
    from firedrake_traffic.city import Projection

COMPASS = "east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east"


@dataclass(eq=False)
class StudyContext:
    """It lasts for one question."""

    nodes: Nodes
    optimiser: Optimiser
    _: KW_ONLY
    finer_mesh: bool
    projection: Projection | None = None
    #: Is told in a line of text what is being done.
    say: Callable[[str], object]
    #: It sees today's run.
    recorder: Recorder | None = None

    @property
    def evaluator(self) -> Evaluator:
        return self.optimiser.evaluator

    @property
    def model(self) -> Model:
        """Of the first day, which plans are laid out on."""
        return self.evaluator.models[0]

    @cached_property
    def traffic(self) -> np.ndarray:
        """Today's vehicle-hours per km², on the first day."""
        final = self.optimiser.today.result.final
        return self.evaluator.on_first(lambda: self.nodes.values(final.field("vehicle_hours")))

    @cached_property
    def from_centre(self) -> np.ndarray:
        """The km from each node to the nearest destination."""
        return np.min([self.nodes.distances(each.at) for each in self.model.destinations], axis=0)

    def bearing(self, point: tuple[float, float] | np.ndarray) -> str:
        """A place in words: "1.2 km north-east of the centre"."""
        centre = self.model.destinations[0]
        east, north = np.subtract(point, centre.at)
        name, distance = centre.name or "the centre", np.hypot(east, north)
        direction = COMPASS[round(np.arctan2(north, east) / (np.pi / 4)) % 8]
        return f"at {name}" if distance < 0.05 else f"{distance:.1f} km {direction} of {name}"

    def map(self, values: np.ndarray, title: str, label: str, **options: Any) -> Map:
        """Of a field's whole vector, with the destinations marked."""
        places = destinations_of(self.model)
        return Map(self.nodes.function(values), title, label, places=places, **options)

    def place_columns(self) -> list[str]:
        return ["x (km)", "y (km)", *(["Longitude", "Latitude"] if self.projection else [])]

    def place_cells(self, point: tuple[float, float] | np.ndarray) -> list[float]:
        degrees: Any = self.projection.to_lonlat(point) if self.projection else []
        return [*np.round(point, 3).tolist(), *np.round(degrees, 5).tolist()]
