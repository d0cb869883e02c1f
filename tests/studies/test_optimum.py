"""What a search for κ calls converged is the optimum, also in time and with further controls."""

from dataclasses import replace
from itertools import combinations

import firedrake as fd
import numpy as np
import pytest

import firedrake_traffic as ft

HOURS = ft.Objective(vehicle_hours=1)


@pytest.fixture(scope="module")
def city():
    mesh = ft.guadalajara_mesh(1.2)
    x, y = mesh.coordinates.dat.data_ro_with_halos.T
    r = np.hypot(x, y)

    def field(values):
        return fd.Function(fd.FunctionSpace(mesh, "CG", 1), val=values)

    model = ft.Model(
        ft.City(mesh, porosity=field(0.82 - 0.44 * np.exp(-(r**2) / 32))),
        traffic=ft.Traffic(initial_density=field(1000 - 950 * np.exp(-(r**2) / 32))),
    )
    shapes = r**2 / 12.5, (r - 6) ** 2 / 2, 1 + 0 * r, ((x - 5) ** 2 + y**2) / 8
    return model, [field(18 * np.exp(-each)) for each in shapes]


def problem(model, rate, **options):
    simulation = ft.Simulation(replace(model, parking=ft.Parking(rate=rate)), duration=0.3)
    return ft.ParkingProblem(simulation, HOURS, **{"budget": 300.0} | options)


def test_four_starts_end_at_one_rate_and_the_multiplier_is_the_worth_of_the_budget(city):
    model, starts = city
    plans = [problem(model, start).solve() for start in starts]
    assert all(plan.stop_reason == "converged" and plan.kkt_residual <= 0.01 for plan in plans)
    for one, other in combinations(plans, 2):
        assert fd.errornorm(one.rate, other.rate) < 0.05 * fd.norm(one.rate)
    less, more = (problem(model, starts[0], budget=300.0 + step).solve() for step in (-15, 15))
    worth = (less.objective_after - more.objective_after) / 30
    assert plans[0].budget_multiplier == pytest.approx(worth, rel=0.01)
    hasty = problem(model, starts[1]).solve(3)
    assert hasty.stop_reason == "evaluations used up" and hasty.kkt_residual > 0.05


@pytest.mark.parallel([1, 2])
def test_a_plan_in_time_with_a_further_control_keeps_its_limits_and_gains_more(city):
    model, (bell, *_) = city
    rate, limits = [(0, bell), (0.1, bell), (0.5, bell)], {"city.porosity": (0.35, 0.85)}
    fixed, varying = problem(model, bell).solve(6), problem(model, rate).solve(6)
    assert varying.objective_after < fixed.objective_after
    # The run ends halfway from the second time to the third.
    spent = [fd.assemble(model.city.porosity * k * fixed.simulation.dx) for _, k in varying.rate]
    assert np.dot(spent, [1 / 6, 2 / 3, 1 / 6]) == pytest.approx(varying.budget_used)
    assert varying.budget_used == pytest.approx(300)

    both = problem(model, rate, controls=limits)
    assert ft.check_gradient(both).passed
    plan = both.solve(6)
    porosity = both.variable.nodes.values(plan.controls["city.porosity"])
    assert plan.objective_after < varying.objective_after
    assert porosity.min() >= 0.35 and porosity.max() <= 0.85
    with pytest.raises(ft.InputError, match="Choose among: city.porosity"):
        problem(model, bell, controls={"city.porosty": (0.3, 0.9)})


def test_a_scenario_in_time_is_reproduced_by_its_optimised_file(tmp_path):
    changes = [
        "city.cell_size=1.2",
        "time.duration=0.1",
        "parking.rate=[[0, '18 * exp(-r**2 / 12.5)'], [0.1, 5]]",
        "optimise.controls={ city.porosity = [0.35, 0.85] }",
    ]
    scenario = ft.load_scenario("guadalajara", changes)
    plan = scenario.problem().solve(2)
    scenario.save_plan(plan, scenario.output(tmp_path, extras=[]))
    again = ft.load_scenario(tmp_path / "optimised.toml").simulation().run()
    assert again.vehicle_hours == pytest.approx(plan.after.vehicle_hours, rel=1e-12)


def test_a_headline_follows_trips_to_their_end_and_names_the_cure_for_longer_ones(city, tmp_path):
    model, (bell, *_) = city
    plan = problem(model, bell).solve(4)
    summary = ft.save_plan(plan, ft.Output(tmp_path, extras=[]))
    old, new = (
        plan.simulation.replace(each.model, duration=3.0).run().door_to_door_hours
        for each in (plan.before, plan.after)
    )
    assert summary["completed"]["after"]["door_to_door_hours"] == pytest.approx(new, rel=1e-3)
    assert f"trips take {100 * (new / old - 1):.1f}% longer" in summary["headline"]
    assert 'optimise.no_worse = ["onward_trip"]' in summary["headline"]
