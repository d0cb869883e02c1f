"""Studies of a kerb with an inventory, and of trips that can be given up."""

import csv
from pathlib import Path

import numpy as np
import pytest

import firedrake_traffic as ft
from firedrake_traffic.studies import Garages, Prices, Spaces, Tariffs
from firedrake_traffic.studies.planning import policy_for
from firedrake_traffic.studies.study import context_for

pytestmark = pytest.mark.filterwarnings("ignore::firedrake_traffic.TrafficWarning")

RIVERTON = Path(__file__).parents[2] / "demos" / "riverton"
SCENARIO = f"""
[city]
streets = '{RIVERTON / "streets.geojson"}'
cell_size = 0.8
[[demand.trips]]
name = "shoppers"
file = "trips.csv"
period = [0, 1]
stay = 0.6
elasticity = -0.5
[time]
duration = 3
step = 0.125
[parking]
kerbs = "kerbs.csv"
currency = "EUR"
choice_smoothing = 0.1
[[parking.car_parks]]
name = "Edge"
at = [2.9685, 54.4994]
spaces = 30
max_stay = 3
ride = {{ to = [2.985, 54.5], minutes = 6, headway_minutes = 10, fare = 1 }}
[optimise]
objective = "social_cost"
evaluations = 12
finer_mesh = false
[study]
question = "prices"
max_occupancy = 0.85
districts = '{RIVERTON / "districts.geojson"}'
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kerb")
    (folder / "town.toml").write_text(SCENARIO)
    (folder / "trips.csv").write_text(
        "origin_lon,origin_lat,destination_lon,destination_lat,trips\n"
        "2.9685,54.4994,2.9847,54.5009,400\n2.9989,54.5083,3.0017,54.5018,60\n"
    )
    (folder / "kerbs.csv").write_text(
        "lon,lat,spaces,hourly_price\n2.9847,54.5009,80,1\n2.9878,54.4967,90,1\n3.0017,54.5018,90,1\n"
    )
    return folder / "town.toml"


@pytest.fixture(scope="module")
def town(path):
    return ft.load_scenario(path)


def replayed(scenario, answer, folder):
    """The run of the answer's planned.toml."""
    scenario.save_answer(answer, scenario.output(folder, extras=[]))
    return ft.load_scenario(folder / "planned.toml")


def test_round_tariffs_hold_the_kerb_to_its_cap_and_the_money_adds_up(town, tmp_path):
    answer = town.answer()
    plan, figures, after = answer.tables["plan"], answer.figures, answer.after.measures
    tariffs = [row["Tariff from 00:00 (EUR an hour)"] for row in plan]
    assert max(row["Peak occupancy today (%)"] for row in plan) > 90
    assert 75 < max(row["Peak occupancy (%)"] for row in plan) <= 86
    assert max(tariffs) > 1 and not np.any(np.remainder(tariffs, 0.5))
    assert "cars come" in answer.headline and "takings go from" in answer.headline
    assert figures["deterred_trips"] == pytest.approx(460 - after["car_trips"])
    for table in ("payers", "payers_by_home"):
        paid = sum(row["Paid (EUR)"] for row in answer.tables[table])
        assert paid == pytest.approx(after["takings"], abs=0.1)
    assert answer.tables["year"][-1]["EUR"] == pytest.approx(250 * after["takings"], abs=1)
    gains = sum(row["Saved (EUR)"] for row in answer.tables["districts"])
    assert gains == pytest.approx(figures["travellers_gain"], abs=0.01 * after["takings"])

    planned = replayed(town, answer, tmp_path)
    assert planned.model.parking.car_parks == town.model.parking.car_parks
    assert planned.model.demand.trips[0].scaled_count.sum() == pytest.approx(after["car_trips"])
    places = planned.simulation().stepper.layout.places
    ours, theirs = (places.under_tariffs(m.parking) for m in (answer.model, planned.model))
    assert (ours != theirs).nnz == 0
    assert [t.hourly_prices[0][1] for t in planned.model.parking.tariffs] == tariffs
    with (tmp_path / "street_occupancy.csv").open() as file:
        streets = list(csv.DictReader(file))
    assert sum(float(row["spaces"]) for row in streets) == pytest.approx(260)
    assert 0.4 < max(float(row["00:00"]) for row in streets) < 0.86
    (park,) = ft.city.read_car_parks(town.domain, tmp_path / "car_parks.csv")
    ride = town.model.parking.car_parks[0].ride
    assert (park.max_stay, park.ride.minutes, park.ride.fare) == (3, 6, 1)
    assert park.ride.to == pytest.approx(ride.to, abs=1e-3)


@pytest.mark.parametrize(
    ("tariff", "message"),
    [
        ({"car_park": "Egde"}, "parking.tariffs.0: there is no car park 'Egde'. They are: Edge"),
        ({"outline": "POINT (3 54.5)"}, "parking.tariffs.0: outline must be a polygon"),
        ({"outline": "the centre"}, "parking.tariffs.0: outline must be a polygon"),
        ({"hourly_prices": [[25, 1]]}, "tariffs.0.hourly_prices needs"),
        ({"hourly_prices": [[9, 1], [8, 2]]}, "tariffs.0.hourly_prices.*increase"),
    ],
)
def test_a_faulty_tariff_is_named(path, tariff, message):
    keys = {"parking.tariffs": [{"hourly_prices": [[0, 1]]} | tariff]}
    with pytest.raises(ft.InputError, match=message):
        ft.load_scenario(path, keys).simulation()


def test_pricing_everybody_out_is_a_loss_whatever_the_objective(path):
    town = ft.load_scenario(path, {"optimise.objective": "door_to_door"})
    options = Tariffs(min_price=900, max_price=901, car_parks=["edge"], max_occupancy=1)
    with pytest.warns(ft.TrafficWarning, match="counts putting people off as a gain"):
        answer = town.study(evaluations=1).plan(options)
    assert answer.after.door_to_door_hours < answer.before.door_to_door_hours / 4
    assert "is a loss of" in answer.headline and answer.figures["benefit"] < 0


@pytest.mark.parametrize(
    ("options", "size"),
    [
        (Tariffs(periods=[0, 0.5]), 0.1),
        (Prices(), 0.1),
        (Spaces(-50), 0.01),
        (Garages(1, 40), 0.01),
    ],
)
def test_the_gradients_of_the_social_cost(town, taylor_rate, options, size):
    context = context_for(town.study(), "")
    policy = policy_for(context, options)
    functional = context.evaluator.functional(policy, context.optimiser.goal)
    assert taylor_rate(functional, policy.start(), size) >= 1.9


def test_spaces_come_from_and_go_to_an_inventory(town, tmp_path):
    study = town.study(evaluations=2)
    fewer, more = study.plan(Spaces(-60)), study.plan(Spaces(60))
    assert (fewer.after.spaces, more.after.spaces) == pytest.approx((230, 350))
    assert fewer.figures["benefit"] < 0 < more.figures["benefit"]
    assert more.figures["deterred_trips"] < 0
    assert replayed(town, fewer, tmp_path).simulation().run().spaces == pytest.approx(230)
    # New spaces have the kerb's price.
    each = [
        run.measures["takings"] / run.measures["car_trips"] for run in (more.before, more.after)
    ]
    assert each[1] == pytest.approx(each[0], rel=0.1)
    figures = study.marginal_values().figures
    assert figures["simulated"] == pytest.approx(figures["predicted"], rel=0.1)
