"""Each question's answer, against plain simulations."""

from dataclasses import replace
from itertools import product

import firedrake as fd
import numpy as np
import pytest
import shapely

from firedrake_traffic import CarPark, InputError, Objective, TrafficWarning, load_scenario
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.results import Check
from firedrake_traffic.studies import Day, Garages, Observation, ParkingRate, Prices, Site, Spaces
from firedrake_traffic.studies.comparison import caveats, on_finer_mesh
from firedrake_traffic.studies.refinement import Refinement
from firedrake_traffic.studies.study import context_for

SITES = [Site("A", (0.6, -0.4), {}), Site("B", (-0.6, 0.3), {}), Site("C", (0.1, 0.9), {})]
OLD_TOWN = shapely.Point(0, 0).buffer(0.8)


def with_parking(model, **changes):
    return replace(model, parking=replace(model.parking, **changes))


def simulated(scenario, **parking):
    run = scenario.simulation().replace(with_parking(scenario.model, **parking)).run()
    return float(scenario.objective(run))


def checks(answer):
    return {check.name: check.passed for check in answer.findings.checks}


def test_a_marginal_value_predicts_a_few_more_spaces(scenario):
    answer = scenario.study().marginal_values(sites=SITES)
    worth = {
        row["Place"]: row["Saved by one more space (hours)"] for row in answer.tables["marginal"]
    }
    assert list(worth.values()) == sorted(worth.values(), reverse=True)
    (market, station), today = scenario.model.parking.car_parks, simulated(scenario)
    for name, parks in {
        "Market": [replace(market, spaces=605), station],
        "B": [market, station, CarPark("B", SITES[1].at, 5, price=1)],
    }.items():
        assert today - simulated(scenario, car_parks=parks) == pytest.approx(
            5 * worth[name], rel=0.05
        )
    assert checks(answer)["Prediction"]


def test_three_sites_are_filled_no_worse_than_by_brute_force(scenario):
    answer = scenario.study(evaluations=20).plan(Spaces(800, sites=SITES))

    def value(*sizes):
        new = [
            CarPark(site.name, site.at, n, price=1) for site, n in zip(SITES, sizes, strict=True)
        ]
        return simulated(scenario, car_parks=[*scenario.model.parking.car_parks, *new])

    steps = range(0, 801, 160)
    grid = [value(a, b, 800 - a - b) for a, b in product(steps, steps) if a + b <= 800]
    sizes = {row["Site"]: row["New spaces"] for row in answer.tables["plan"]}
    assert sum(sizes.values()) == 800
    assert answer.figures["objective_after"] == pytest.approx(value(*map(sizes.get, "ABC")), 1e-9)
    assert answer.figures["objective_after"] <= min(grid)


def test_a_field_keeps_to_its_land_its_money_and_the_old_stock(scenario):
    x, y = fd.SpatialCoordinate(scenario.domain.mesh)
    cost, east = 1000 + 200 * y, fd.conditional(x > 0.2, 1, 0)
    study = scenario.study(finer_mesh=True)
    answer = study.plan(Spaces(budget=5e5, land_cost=cost, forbidden=east))
    added, dx = answer.model.parking.spaces - 60, study.simulation.dx
    assert answer.model.parking.spaces.dat.data_ro.min() >= 60
    assert fd.assemble(added * east * dx) == 0
    assert fd.assemble(added * cost * dx) == pytest.approx(5e5, rel=1e-9)
    assert answer.figures["objective_after"] < min(answer.figures["rules"].values())
    assert checks(answer) == {"Finer mesh": True, "Simple rules": True}


def test_garages_are_whole_and_on_allowed_land(scenario):
    answer = scenario.study().plan(Garages(2, 701, forbidden=OLD_TOWN, min_spaces=300))
    parks = answer.model.parking.car_parks
    sizes = [park.spaces for park in parks[2:]]
    assert sum(sizes) == 701 and min(sizes) >= 300 and all(size % 1 == 0 for size in sizes)
    assert not any(OLD_TOWN.intersects(shapely.Point(park.at)) for park in parks[2:])
    assert answer.figures["objective_after"] == pytest.approx(simulated(scenario, car_parks=parks))
    assert answer.figures["objective_after"] < min(answer.figures["rules"].values())


def test_prices_are_those_of_the_table_and_hold_a_cap(scenario):
    answer = scenario.study().plan(Prices(max_price=5, max_occupancy=0.87))
    rows, parks = answer.tables["plan"], scenario.model.parking.car_parks
    priced = [replace(p, price=row["Price from 0 h"]) for p, row in zip(parks, rows, strict=True)]
    assert answer.figures["objective_after"] == pytest.approx(simulated(scenario, car_parks=priced))
    before, after = (
        max(park.peak_occupied / park.spaces for park in run.car_parks)
        for run in (answer.before, answer.after)
    )
    assert before > 0.92 and after <= 0.88 and checks(answer)["Occupancy cap"]


def test_more_budget_saves_more(scenario):
    answer = scenario.study(evaluations=4).sweep(Spaces(sites=SITES), [600, 200])
    small, large = answer.tables["budgets"]
    assert 0 < small["Saved by the best rule (hours)"] <= small["Saved (hours)"]
    assert small["Saved (hours)"] < large["Saved (hours)"]
    assert answer.after.spaces - answer.before.spaces == pytest.approx(600)


def test_a_trade_off_gives_up_one_objective_for_the_other(scenario):
    study = replace(scenario.study(evaluations=6), objective=Objective(vehicle_hours=1))
    answer = study.trade_off(Spaces(800), Objective(onward_trip=1), points=3)
    driving, walking = np.diff(answer.figures["trade_off"], axis=0).T
    assert (driving > 0).all() and (walking < 0).all()


def test_the_worst_day_counts_most_in_the_worst_case(scenario):
    def day(name, side, cars):
        x, _ = fd.SpatialCoordinate(scenario.domain.mesh)
        traffic = replace(scenario.model.traffic, initial_density=cars * fd.exp(side * x / 2))
        return Day(name, replace(scenario.model, traffic=traffic), weight=10 if side > 0 else 1)

    def values(risk):
        study = scenario.study(days=[day("East", 1, 60), day("West", -1, 90)], risk=risk)
        return [row["Plan (hours)"] for row in study.plan(Spaces(500, sites=SITES)).tables["days"]]

    (usual, worst), (cautious_usual, cautious_worst) = values("mean"), values("worst")
    assert usual < cautious_usual < cautious_worst < worst


def test_calibration_recovers_known_values_from_noisy_speeds(scenario):
    truth = replace(scenario.model.traffic, max_speed=38, relaxation_time=0.013)
    snapshots, random = [], np.random.default_rng(1)
    scenario.simulation().replace(replace(scenario.model, traffic=truth)).run(snapshots.append)
    places = scenario.domain.mesh.coordinates.dat.data_ro
    observations = [
        Observation(str(n), tuple(places[n]), snapshot.time, speed * random.normal(1, 0.05))
        for snapshot in snapshots[1:9]
        for n, speed in enumerate(snapshot.speed.dat.data_ro)
    ]
    late = Observation("Late", (0, 0), 9, 20)
    with pytest.warns(TrafficWarning, match="outside the run.*Late"):
        answer = scenario.study(evaluations=20, finer_mesh=True).calibrate(
            ["traffic.max_speed", "traffic.relaxation_time"], [*observations, late]
        )
    assert list(answer.figures["parameters"].values()) == pytest.approx([38, 0.013], rel=0.05)
    assert answer.figures["error_after"] < answer.figures["error_before"] / 3
    assert answer.figures["finer_mesh"]["after"] < answer.figures["finer_mesh"]["before"]
    uses = {(row["Place"], row["Use"]) for row in answer.tables["fit"]}
    assert len(uses) == len(places), "a place is either fitted or held out"


def test_a_finer_mesh_has_the_same_city(scenario):
    simulation = scenario.simulation()
    coarse = simulation.model
    fine = Refinement(Nodes(simulation), coarse)(coarse)
    assert fine.city.mesh.num_cells() == 4 * coarse.city.mesh.num_cells()
    for measure in (fd.dx, fd.ds(1), fd.ds(2)):
        old, new = (fd.assemble(model.city.porosity * measure) for model in (coarse, fine))
        assert new == pytest.approx(old, rel=1e-12)


def test_a_small_or_vanishing_gain_is_owned_up_to(scenario):
    answer = scenario.study(evaluations=2).plan(Spaces(3, sites=SITES))
    assert "The gain is small" in answer.headline
    context = context_for(scenario.study(finer_mesh=True), "")
    check, _ = on_finer_mesh(context, context.optimiser.goal, answer.apply, 100, "hours")
    assert check.passed is False and "does not survive" in caveats(0.1, [check])
    assert caveats(0.1, [Check("Finer mesh", True, "")]) == ""
    assert "does not bear this figure out" in caveats(0.1, [Check("Prediction", False, "")])


def test_an_objective_that_is_tied_to_its_mesh_goes_without_the_finer_one(scenario):
    def tied(result):
        return {scenario.domain.mesh: scenario.objective}[result.model.city.mesh](result)

    study = replace(scenario.study(evaluations=2, finer_mesh=True), objective=tied)
    answer = study.plan(Spaces(500, sites=SITES))
    assert answer.figures["objective_after"] < answer.figures["objective_before"]
    assert checks(answer)["Finer mesh"] is None


def test_a_rate_beats_the_simple_rules(scenario):
    answer = scenario.study(evaluations=6).plan(ParkingRate(max_rate=200, budget=1000))
    assert answer.figures["objective_after"] < min(answer.figures["rules"].values())
    assert answer.figures["budget_used"] <= 1000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (Spaces(), "either spaces"),
        (Spaces(100, land_cost=5), "either spaces"),
        (Spaces(0), "study.spaces is 0"),
        (Spaces(-1e5), "spaces can go"),
        (Spaces(-100, sites=SITES), "takes no sites"),
        (Spaces(100, forbidden=1), "covers the whole city"),
        (Spaces(100, sites=SITES[:2], forbidden=OLD_TOWN), "none of them has allowed land"),
        (Garages(3, 100, min_spaces=50), "min_spaces"),
        (Prices(periods=[5]), "study.periods"),
        (Prices(max_occupancy=85), "such as 0.85"),
    ],
)
def test_a_question_that_cannot_be_answered(scenario, options, message):
    with pytest.raises(InputError, match=message):
        scenario.study().plan(options)


def test_cologne_says_where_2000_spaces_go(shared_data, tmp_path, request):
    demo = request.config.rootpath / "demos" / "studies" / "cologne.toml"
    (tmp_path / demo.name).write_text(demo.read_text())
    for file in (shared_data / "cologne").glob("*.geojson"):
        (tmp_path / file.name).symlink_to(file)
    quick = {"city.cell_size": 1.0, "optimise.evaluations": 4, "optimise.finer_mesh": False}
    with pytest.warns(TrafficWarning):
        answer = load_scenario(tmp_path / demo.name, quick).answer()
    rows = answer.tables["plan"]
    assert sum(row["New spaces"] for row in rows) == 2000 and "Altstadt" in rows[0]["Zone"]
    assert answer.figures["objective_after"] < answer.figures["rules"]["Uniform"]
