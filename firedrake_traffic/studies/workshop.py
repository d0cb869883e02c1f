"""What all parts of one study share: its days, its searches and its settings."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from firedrake_traffic.model.inputs import Model
from firedrake_traffic.optimise.control import Control, Goal, judged_by
from firedrake_traffic.optimise.journal import Journal
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.optimise.search import Search
from firedrake_traffic.results import Map, Recorder
from firedrake_traffic.results.content.wording import number
from firedrake_traffic.results.run import destinations_of
from firedrake_traffic.solver.result import Result
from firedrake_traffic.studies.days import Days, Outcome

if TYPE_CHECKING:
    from firedrake_traffic.city import Projection


@dataclass(eq=False, kw_only=True)
class Workshop:
    """It lasts for one question."""

    nodes: Nodes
    days: Days
    objective: Callable[[Result], float]
    journal: Journal
    evaluations: int
    finer_mesh: bool
    projection: Projection | None
    #: Is told in a line of text what is being done.
    say: Callable[[str], object]
    recorder: Recorder = field(default_factory=Recorder)
    #: Why each search stopped.
    stop_reasons: dict[str, str] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        """Of the first day, which plans are laid out on."""
        return self.days.models[0]

    @property
    def goal(self) -> Goal:
        return judged_by(self.objective)

    @cached_property
    def today(self) -> Outcome:
        self.say("Simulating today")
        return self.days.run(self.goal, observer=self.recorder)

    @cached_property
    def traffic(self) -> np.ndarray:
        """Today's vehicle-hours per km²."""
        return self.days.traffic(self.nodes, self.today)

    def search(
        self, name: str, control: Control, goal: Goal, start: np.ndarray, share: float = 1.0
    ) -> np.ndarray:
        """The best point that this share of the evaluations finds. Names must not repeat."""
        most = max(1, int(share * self.evaluations))

        def report(search: Search) -> None:
            self.say(
                f"{name}: evaluation {len(search.history)}/{most}, best {number(search.value)}"
            )

        function = self.days.functional(control, goal)
        search, self.stop_reasons[name] = self.journal.minimise(
            name, function, control, start, most, report
        )
        return search.point

    def map(self, values: np.ndarray, title: str, label: str, **options: Any) -> Map:
        """Of a field's whole vector, with the destinations marked."""
        places = destinations_of(self.model)
        return Map(self.nodes.function(values), title, label, places=places, **options)

    def place_columns(self) -> list[str]:
        return ["x (km)", "y (km)", *(["Longitude", "Latitude"] if self.projection else [])]

    def place_cells(self, point: tuple[float, float] | np.ndarray) -> list[float]:
        degrees: Any = self.projection.to_lonlat(point) if self.projection else []
        return [*np.round(point, 3).tolist(), *np.round(degrees, 5).tolist()]
