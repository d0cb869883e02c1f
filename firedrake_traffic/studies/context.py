"""What all parts of one study share: its optimiser, and its way of naming and drawing places."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from firedrake_traffic.model.inputs import Destination, Model
from firedrake_traffic.optimise.evaluator import Evaluator
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.optimise.optimiser import Optimiser
from firedrake_traffic.results import Map, Recorder
from firedrake_traffic.results.places import Gazetteer, is_nameless
from firedrake_traffic.solver.traits import Traits
from firedrake_traffic.studies.areas import shares_inside
from firedrake_traffic.studies.calibration.uncertainty import Uncertainty
from firedrake_traffic.studies.options import Area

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
    coarse_search: bool = False
    projection: Projection | None = None
    districts: Mapping[str, Area] | None = None
    uncertainty: Uncertainty | None = None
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
    def coarse_optimiser(self) -> Optimiser | None:
        """That which seeks plans, if the model has a rougher form. It shares the progress."""
        if not self.coarse_search:
            return None
        stepper = self.evaluator.simulation.stepper
        if not self.evaluator.on_first(lambda: stepper.rougher(self.model) is not self.model):
            return None
        evaluator = self.evaluator.coarsened(stepper.rougher)
        return replace(self.optimiser, evaluator=evaluator, today_observer=None)

    @cached_property
    def traits(self) -> Traits:
        return self.nodes.stepper.traits(self.model)

    @property
    def in_currency(self) -> str:
        """The words that follow a sum of money."""
        return self.model.parking.currency or "in money"

    def field_today(self, name: str) -> np.ndarray:
        """At the end of the first day."""
        final = self.optimiser.today.result.final
        return self.evaluator.on_first(lambda: self.nodes.values(final.field(name)))

    @cached_property
    def traffic(self) -> np.ndarray:
        """Today's vehicle-hours per km²."""
        return self.field_today("vehicle_hours")

    @cached_property
    def centres(self) -> Sequence[Destination]:
        return self.nodes.stepper.centres(self.nodes.points)

    @cached_property
    def from_centre(self) -> np.ndarray:
        """The km from each node to the nearest centre."""
        return np.min([self.nodes.distances(each.at) for each in self.centres], axis=0)

    @cached_property
    def district_shares(self) -> sparse.csr_array:
        """A row for each district, with the share of each node's land that it covers."""
        return shares_inside(self.nodes, self.districts or {})

    @cached_property
    def gazetteer(self) -> Gazetteer:
        streets = self.model.city.streets
        return Gazetteer.of(streets.network if streets else None)

    def bearing(self, point: tuple[float, float] | np.ndarray) -> str:
        """A place in words: "on High Street near Mill Lane (Old Town)", or from the centre."""
        centre = self.centres[0]
        east, north = np.subtract(point, centre.at)
        name, distance = centre.name or "the centre", np.hypot(east, north)
        direction = COMPASS[round(np.arctan2(north, east) / (np.pi / 4)) % 8]
        text = f"at {name}" if distance < 0.05 else f"{distance:.1f} km {direction} of {name}"
        if street := self.gazetteer.near(point):
            text = f"on {street}"
        if self.districts:
            shares = self.district_shares[:, [self.nodes.distances(point).argmin()]].toarray()
            district = [*self.districts][shares.argmax()]
            if shares.max() > 0.5 and not (street and is_nameless(district)):
                text += f" ({district})"
        return text

    def map(self, values: np.ndarray, title: str, label: str, **options: Any) -> Map:
        """Of a field's whole vector, with the centres marked."""
        places = [(each.name or "Centre", *each.at) for each in self.centres]
        return Map(self.nodes.function(values), title, label, places=places, **options)

    def place_columns(self) -> list[str]:
        return ["x (km)", "y (km)", *(["Longitude", "Latitude"] if self.projection else [])]

    def place_cells(self, point: tuple[float, float] | np.ndarray) -> list[float]:
        degrees: Any = self.projection.to_lonlat(point) if self.projection else []
        return [*np.round(point, 3).tolist(), *np.round(degrees, 5).tolist()]
