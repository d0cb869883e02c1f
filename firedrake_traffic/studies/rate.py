"""The parking rate in a study, and a study's checks for the plan of a ``ParkingProblem``."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from typing import TYPE_CHECKING

import numpy as np
from pyadjoint import no_annotations

from firedrake_traffic.optimise.evaluator import Evaluator
from firedrake_traffic.optimise.objective import limited_measures
from firedrake_traffic.optimise.optimiser import Optimiser
from firedrake_traffic.optimise.rate import RateVariable
from firedrake_traffic.optimise.variable import with_inputs
from firedrake_traffic.results import Findings, Table
from firedrake_traffic.results.content import answers
from firedrake_traffic.results.content.quantities import QUANTITIES
from firedrake_traffic.results.totals import figures_of
from firedrake_traffic.studies import comparison
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.districts import by_district
from firedrake_traffic.studies.options import Area, ParkingRate
from firedrake_traffic.studies.policy import Description, Policy, simple_rules

if TYPE_CHECKING:
    from firedrake_traffic.optimise.problem import ParkingProblem, Plan

RINGS = 8


class RatePolicy(RateVariable, Policy):
    """It shortens the study's time step to suit the highest rate."""

    unit = "km²/h"

    def __init__(self, context: StudyContext, options: ParkingRate) -> None:
        Policy.__init__(self, context)
        limits, duration = asdict(options), context.evaluator.duration
        RateVariable.__init__(
            self, context.nodes, context.model, duration, is_steady=True, **limits
        )
        context.evaluator.limit_step(self.longest_step)

    def warmed(self, point: np.ndarray, budget: float) -> np.ndarray:
        return self.region.in_proportion(self.rate(point))

    def rules(self, plan: np.ndarray | None) -> dict[str, np.ndarray]:
        distance = self.context.from_centre
        return simple_rules(self.region, np.ones(len(distance)), distance, self.context.traffic)

    def describe(self, point: np.ndarray) -> Description:
        layer = QUANTITIES["parking_rate"]
        rates = {"Today": self.today, "Plan": self.rate(point)}
        distance = self.context.from_centre
        edges = np.histogram_bin_edges(distance, RINGS, (0, distance.max()))
        spent = [np.histogram(distance, edges, weights=self.street * r)[0] for r in rates.values()]
        columns = ["From (km)", "To (km from the centre)", "Today (km²/h)", "Plan (km²/h)"]
        maps = [
            self.context.map(rate, title, layer.label, colours=layer.colours)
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
    districts: Mapping[str, Area] | None = None,
) -> Findings:
    """Compare a plan with simple rules and on a finer mesh, for ``save_plan(findings=...)``."""
    measures = limited_measures(problem.no_worse, problem.objective, problem.simulation.model)
    evaluator = Evaluator(problem.simulation, figures=figures_of, limits=measures)
    optimiser = Optimiser(evaluator, problem.objective, plan.evaluations)
    optimiser.today = today = evaluator.record(
        plan.objective_before, plan.before, problem.simulation
    )
    after = evaluator.record(plan.objective_after, plan.after, plan.simulation)
    say = observer or (lambda text: None)
    context = StudyContext(
        problem.variable.nodes, optimiser, finer_mesh=finer_mesh, districts=districts, say=say
    )
    limits = {each.name: getattr(problem, each.name) for each in fields(ParkingRate)}
    policy = RatePolicy(context, ParkingRate(**limits))
    finer, _ = comparison.on_finer_mesh(
        context,
        optimiser.goal,
        lambda model: with_inputs(model, {"parking.rate": plan.rate, **plan.controls}),
        today.value - after.value,
        comparison.unit_of(problem.objective),
    )
    rules = comparison.try_rules(policy, None)
    findings = comparison.against_rules(policy, after, rules) + Findings(checks=[finer])
    findings += by_district(context, plan.before, plan.after)
    caveats = comparison.caveats(comparison.gain(today.value, after.value), list(findings.checks))
    return findings + Findings(answers.for_plan(plan).headline + caveats + _where(context, plan))


def _where(context: StudyContext, plan: Plan) -> str:
    if isinstance(plan.rate, list):
        return ""
    nodes = context.nodes
    added = nodes.values(plan.rate) - nodes.values(plan.before.final.parking_rate)
    if not added.max() > 0 > added.min() or plan.objective_after >= plan.objective_before:
        return ""
    most, least = (context.bearing(nodes.points[node]) for node in (added.argmax(), added.argmin()))
    return f" It adds most parking {most}, and takes most away {least}."
