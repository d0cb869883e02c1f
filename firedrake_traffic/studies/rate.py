"""The parking rate in a study, and a study's checks for the plan of a ``ParkingProblem``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
from pyadjoint import no_annotations

from firedrake_traffic.model.inputs import Model
from firedrake_traffic.optimise.control import with_parking
from firedrake_traffic.optimise.journal import Journal
from firedrake_traffic.optimise.rate import RateControl
from firedrake_traffic.results import Findings, Table
from firedrake_traffic.results.content import answers
from firedrake_traffic.results.content.quantities import QUANTITIES
from firedrake_traffic.studies import comparison
from firedrake_traffic.studies.days import Days, Outcome
from firedrake_traffic.studies.lever import Description, Lever, simple_rules
from firedrake_traffic.studies.options import ParkingRate
from firedrake_traffic.studies.workshop import Workshop

if TYPE_CHECKING:
    from firedrake_traffic.optimise.problem import ParkingProblem, Plan

RINGS = 8


class NewRate(Lever):
    """It shortens the workshop's time step to suit the highest rate."""

    unit = "km²/h"

    def __init__(self, workshop: Workshop, options: ParkingRate) -> None:
        super().__init__(workshop)
        self._control = control = RateControl(self.nodes, workshop.model, **asdict(options))
        self.region, self.first_move = control.region, control.first_move
        workshop.days = workshop.days.with_step(control.longest_step)

    @property
    def budget(self) -> float:
        return self._control.budget

    def apply(self, model: Model, point: np.ndarray) -> Model:
        return self._control.apply(model, point)

    def inputs(self, planned: Model) -> list[Any]:
        return self._control.inputs(planned)

    def pull_back(self, model: Model, point: np.ndarray, derivatives: Sequence[Any]) -> np.ndarray:
        return self._control.pull_back(model, point, derivatives)

    def start(self) -> np.ndarray:
        return self.region.in_proportion(self._control.today)

    def rules(self, plan: np.ndarray | None) -> dict[str, np.ndarray]:
        distance = self.nodes.from_centre(self.workshop.model)
        return simple_rules(self.region, np.ones(len(distance)), distance, self.workshop.traffic)

    def describe(self, point: np.ndarray) -> Description:
        control, layer = self._control, QUANTITIES["parking_rate"]
        rates = {"Today": control.today, "Plan": control.rate(point)}
        distance = self.nodes.from_centre(self.workshop.model)
        edges = np.histogram_bin_edges(distance, RINGS, (0, distance.max()))
        spent = [
            np.histogram(distance, edges, weights=control.street * r)[0] for r in rates.values()
        ]
        columns = ["From (km)", "To (km from the centre)", "Today (km²/h)", "Plan (km²/h)"]
        maps = [
            self.workshop.map(rate, title, layer.label, colours=layer.colours)
            for title, rate in rates.items()
        ]
        table = Table(columns, np.transpose([edges[:-1], edges[1:], *spent]).tolist(), name="plan")
        return Description("The new parking rate", "", table, maps)


@no_annotations
def check_plan(
    problem: ParkingProblem,
    plan: Plan,
    *,
    finer_mesh: bool = True,
    observer: Callable[[str], object] | None = None,
) -> Findings:
    """Compare a plan with simple rules and on a finer mesh, for ``save_plan(findings=...)``."""
    shop = Workshop(
        nodes=problem._control.nodes,
        days=Days(problem.simulation),
        objective=problem.objective,
        journal=Journal(problem.rate.comm, None, False, dict),
        evaluations=plan.evaluations,
        finer_mesh=finer_mesh,
        projection=None,
        say=observer or (lambda text: None),
    )
    lever = NewRate(shop, ParkingRate(**problem._limits(problem.budget)))
    shop.today = today = Outcome.of(plan.objective_before, plan.before)
    after = Outcome.of(plan.objective_after, plan.after)
    rules = {name: outcome for name, (_, outcome) in comparison.try_rules(lever, None).items()}
    finer, _ = comparison.on_finer_mesh(
        shop,
        shop.goal,
        lambda model: with_parking(model, rate=plan.rate),
        today.value - after.value,
        comparison.unit_of(problem.objective),
    )
    findings = comparison.against_rules(lever, today, after, rules) + Findings(checks=[finer])
    caveats = comparison.caveats(comparison.gain(today.value, after.value), list(findings.checks))
    return findings + Findings(answers.for_plan(plan).headline + caveats)
