"""Taylor tests of every control and objective, in the vectors that the search sees."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from firedrake_traffic import Objective
from firedrake_traffic.optimise.functional import judged_by
from firedrake_traffic.optimise.objective import MEASURES
from firedrake_traffic.studies import Day, Garages, Observation, ParkingRate, Prices, Site, Spaces
from firedrake_traffic.studies.calibration.evidence import Misfit
from firedrake_traffic.studies.calibration.parameters import Parameters
from firedrake_traffic.studies.calibration.points import PointEvidence
from firedrake_traffic.studies.calibration.scalars import SCALARS
from firedrake_traffic.studies.marginal import MoreSpaces
from firedrake_traffic.studies.planning import policy_for
from firedrake_traffic.studies.study import context_for

ZONES = {"West": shapely.box(-2, -2, 0, 2), "East": shapely.box(0, -2, 2, 2)}
SITES = [Site("A", (0.5, 0.5), {"price": 2}), Site("B", (-0.7, 0.1), {})]
PARK = shapely.Point(0, 1).buffer(0.5)


def cases(scenario):
    """Each one's name, function, point and size of step."""
    study = scenario.study(days=[])
    study = replace(study, simulation=study.simulation.replace(duration=0.03, jam_threshold=0.1))
    context = context_for(study, "")
    for options in (
        Spaces(500, forbidden=PARK),
        Spaces(500, zones=ZONES, forbidden=PARK),
        Spaces(500, sites=SITES),
        Spaces(-500, forbidden=PARK),
        Spaces(-500, zones=ZONES),
        Garages(2, 500),
        Prices(periods=[0, 0.01]),
        Prices(zones=ZONES),
        ParkingRate(max_rate=200),
    ):
        policy = policy_for(context, options)
        function = context.evaluator.functional(policy, context.optimiser.goal)
        yield options, function, policy.start(), policy.first_move / 4

    policy = policy_for(context, Prices(max_occupancy=0.1))
    capped = policy.capped(context.optimiser.goal, 0.01, 1000)
    yield "cap", context.evaluator.functional(policy, capped), policy.start(), np.array([0.3, -0.3])
    more = np.zeros(len(context.nodes) + 2)
    yield (
        "marginal",
        context.evaluator.functional(MoreSpaces(context.nodes), context.optimiser.goal),
        more,
        5,
    )

    policy = policy_for(context, Spaces(500, sites=SITES))
    for name in MEASURES:
        goal = judged_by(Objective(**{name: 1}))
        yield name, context.evaluator.functional(policy, goal), policy.start(), 100

    model = scenario.model
    days = [
        Day(str(o), replace(model, parking=replace(model.parking, occupied=o))) for o in (0, 0.01)
    ]
    for risk in ("mean", "worst"):
        context = context_for(replace(study, days=days, risk=risk), "")
        policy = policy_for(context, Spaces(500, sites=SITES))
        yield (
            risk,
            context.evaluator.functional(policy, context.optimiser.goal),
            policy.start(),
            100,
        )


@pytest.mark.parallel([1, 2])
def test_every_control_and_objective(scenario, taylor_rate):
    rates = {str(name): taylor_rate(*case) for name, *case in cases(scenario)}
    assert {name: rate for name, rate in rates.items() if not rate >= 1.9} == {}

    model = replace(
        scenario.model,
        demand=replace(scenario.model.demand, rate=500.0),
        parking=replace(scenario.model.parking, occupied=0.1),
    )
    study = scenario.study()
    context = context_for(
        replace(study, simulation=study.simulation.replace(model, duration=0.03)), ""
    )
    control = Parameters(context.nodes, model, dict.fromkeys(SCALARS))
    observed = [Observation("", (1.1, 0.2), 0.023, 0.5), Observation("Market", (0, 0), None, 0.5)]
    for quantity in ("speed", "occupancy"):
        evidence = PointEvidence(context.evaluator.simulation, observed, quantity, 0)
        function = context.evaluator.functional(control, Misfit(evidence))
        assert taylor_rate(function, np.zeros(len(SCALARS)), 0.1) >= 1.9


def test_a_memory_limit_leaves_the_gradient_of_a_cap_as_it_is(scenario):
    def gradient(limit):
        study = scenario.study()
        simulation = study.simulation.replace(memory_limit=limit)
        with simulation.taping() as tape:
            assert bool(tape._checkpoint_manager) == bool(limit)
        context = context_for(replace(study, simulation=simulation), "")
        policy = policy_for(context, Prices(periods=[0, 0.1]))
        function = context.evaluator.functional(
            policy, policy.capped(context.optimiser.goal, 0.1, 1000)
        )
        function.value(np.zeros(4))
        first = function.derivative()
        return [*first, function.value(np.array([0.2, 0, 0, 0.1])), *function.derivative()]

    assert gradient(0.5) == pytest.approx(gradient(None), rel=1e-10)


@pytest.mark.parametrize("limit", [None, 0.5])
def test_a_constraint_has_the_gradient_of_the_objective_of_its_name(scenario, limit):
    study = scenario.study(no_worse=["co2"])
    simulation, options = study.simulation.replace(memory_limit=limit), Spaces(500, sites=SITES)
    context = context_for(replace(study, simulation=simulation), "", options)
    policy, point = policy_for(context, options), np.array([100.0, 300.0])
    both = context.evaluator.functional(policy, context.optimiser.goal, ceilings=np.ones(2))
    alone = context.evaluator.functional(policy, judged_by(Objective(co2=1)))
    both.value(2 * point), both.value(point), both.derivative()
    assert both.excess[1] + 1 == pytest.approx(alone.value(point), rel=1e-12)
    assert both.slope(1) == pytest.approx(alone.derivative(), rel=1e-10)
