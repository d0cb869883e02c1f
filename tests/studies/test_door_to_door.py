"""Plans that may not make the trip worse, spaces that must go, and who gains and loses by them."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from firedrake_traffic import InputError, Objective, ParkingProblem, load_scenario
from firedrake_traffic.studies import ParkingRate, Site, Spaces

HALVES = {"West": shapely.box(-9, -9, 0, 9), "East": shapely.box(0, -9, 9, 9)}
DRIVING = Objective(vehicle_hours=1)


@pytest.fixture(scope="module")
def unlimited(scenario_file):
    keys = {"parking": {"rate": "55 * exp(-r**2 / 3)"}, "time.duration": 0.3}
    return load_scenario(scenario_file, keys).simulation()


def walking(result):
    return result.measures["onward_hours"]


def test_door_to_door_is_driving_and_walking_with_one_charge_for_an_unfinished_trip(unlimited):
    result = unlimited.run()
    whole = Objective(door_to_door=1, unfinished_hours=0.4)
    parts = Objective(vehicle_hours=1, onward_trip=1, unfinished_hours=0.2)
    assert result.vehicles.on_street > 1 and result.measures["queued_hours"] == 0
    lost = result.vehicles.left_city * result.final.time
    assert whole(result) == pytest.approx(parts(result) - lost, rel=1e-12)


def test_no_worse_stops_a_plan_from_making_people_walk(unlimited, tmp_path):
    free = ParkingProblem(unlimited, DRIVING).solve(3)
    assert walking(free.after) > 1.01 * walking(free.before)
    problem = ParkingProblem(unlimited, DRIVING, no_worse=["onward_trip"])
    first = problem.solve(4, progress=tmp_path / "progress.npz")
    plan = problem.solve(9, progress=tmp_path / "progress.npz", resume=True)
    np.testing.assert_array_equal(plan.history[:4], first.history)
    for each in (first, plan):
        assert walking(each.after) <= walking(each.before)
        assert Objective(onward_trip=1)(each.after) <= Objective(onward_trip=1)(each.before)
    assert plan.after.vehicle_hours < 0.99 * plan.before.vehicle_hours
    with pytest.raises(InputError, match="optimise.no_worse"):
        ParkingProblem(unlimited, DRIVING).solve(progress=tmp_path / "progress.npz", resume=True)


def test_a_problem_and_a_study_of_the_rate_are_one_search(scenario, unlimited):
    study = replace(scenario.study(evaluations=3), simulation=unlimited)
    plan = ParkingProblem(unlimited, study.objective).solve(3)
    assert study.plan(ParkingRate()).figures["searches"]["Plan"] == plan.history


def test_a_study_in_whole_spaces_keeps_to_no_worse(scenario):
    sites = [Site("Near", (0.1, -0.1), {}), Site("Far", (-1.3, 0.6), {})]
    study = replace(scenario.study(evaluations=8), objective=DRIVING)
    answer = replace(study, no_worse=["onward_trip"]).plan(Spaces(800, sites=sites))
    assert walking(answer.after) <= walking(answer.before)
    assert answer.after.vehicle_hours < answer.before.vehicle_hours


@pytest.mark.parametrize("zones", [None, HALVES], ids=["anywhere", "by zone"])
def test_exactly_so_many_spaces_go_and_with_less_harm_than_by_rule(scenario, zones):
    protected = shapely.Point(0.3, 0.2).buffer(0.2)
    answer = scenario.study(evaluations=5).plan(Spaces(-900, zones=zones, forbidden=protected))
    assert answer.before.spaces - answer.after.spaces == pytest.approx(900, abs=1e-5)
    market, station = answer.model.parking.car_parks
    assert market.spaces == 600 and station.spaces % 1 == 0
    assert sum(row["Spaces removed"] for row in answer.tables["plan"]) == pytest.approx(900, abs=2)
    assert answer.figures["objective_after"] <= min(answer.figures["rules"].values())


@pytest.mark.filterwarnings("ignore::firedrake_traffic.TrafficWarning")
def test_spaces_that_nobody_uses_go_without_a_search(scenario_file):
    remote = {"name": "Remote", "at": [-2.4, -0.5], "spaces": 500, "price": 100}
    near = {"name": "Market", "at": [0.3, 0.2], "spaces": 600}
    keys = {"parking.car_parks": [remote, near], "parking.spaces": None}
    answer = load_scenario(scenario_file, keys).study().plan(Spaces(-300))
    assert [park.spaces for park in answer.model.parking.car_parks] == [200, 600]
    assert answer.figures["evaluations"] == 0


@pytest.mark.filterwarnings("ignore::firedrake_traffic.TrafficWarning")
def test_a_removal_that_must_raise_a_measure_says_so(scenario):
    study = scenario.study(evaluations=3, no_worse=["door_to_door"])
    with pytest.raises(InputError, match="nearest raises door_to_door by"):
        study.plan(Spaces(-2500))


def test_closing_a_car_park_is_simulating_without_it(scenario):
    answer = scenario.study(districts=HALVES).close("market")
    model = scenario.model
    without = replace(model, parking=replace(model.parking, car_parks=model.parking.car_parks[1:]))
    hours = scenario.simulation().replace(without).run().door_to_door_hours
    assert answer.after.door_to_door_hours == pytest.approx(hours, rel=1e-6)
    assert answer.headline.startswith("Closing Market is") and "worse" in answer.headline[:40]
    assert answer.tables["plan"][0]["Car park"] == "Station"

    districts = {row["District"]: row for row in answer.tables["districts"]}
    saved = sum(row["Saved (hours)"] for row in districts.values())
    assert saved == pytest.approx(answer.before.door_to_door_hours - hours, rel=1e-5)
    assert districts["West"]["More cars parked"] > 0 > districts["East"]["More cars parked"]
    assert sum(row["More spaces"] for row in districts.values()) == pytest.approx(-600, abs=1)
