"""Rules, tariffs, rides and trips that are given up, against calculations by hand."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from pyadjoint import AdjFloat, Control, ReducedFunctional, taylor_test

import firedrake_traffic as ft
from firedrake_traffic.optimise.functional import pivoted, with_model
from firedrake_traffic.streets.kerbs import Kerbs

DOOR, VALUE_OF_TIME = (3.0, 0.0), 15.0
USUAL = {"spaces": 1e4, "price": 0.0, "hourly_price": 0.0, "max_stay": np.inf, "permit": ""}
USUAL |= {"charged_from": 0.0, "charged_until": 24.0}


@pytest.fixture(scope="module")
def road(roads):
    """Four km at 30 km/h, with a junction at each 250 m."""
    return roads(([(0, 0), (4, 0)], 30, 1e5), change=lambda n: replace(n, row=np.arange(32) % 16))


def bays(*places):
    """Each is its km along the road, and its rules."""
    columns = {n: np.array([own.get(n, v) for _, own in places]) for n, v in USUAL.items()}
    return Kerbs(points=np.array([(km, 0.0) for km, _ in places]), **columns)


def drivers(road, total=100, period=(0, 0.2), **options):
    return road.trips(road.at(0), road.at(*DOOR), total, period, **{"stay": 2.0} | options)


def day(road, *trips, duration=6.0, **parking):
    """With a trace of a price, so that the tests share their kernels."""
    parking = {"price": 1e-30} | parking
    model = road.model(*trips or [drivers(road)], parking=ft.Parking(**parking))
    return ft.Simulation(model, duration=duration, time_step=0.05)


def changed(today, **parking):
    model = replace(today.model, parking=replace(today.model.parking, **parking))
    return with_model(today, model).run().measures


def test_nobody_parks_against_a_permit_or_a_longest_stay(road):
    rules = [{"permit": "Zone A"}, {"max_stay": 1.0}, {}]
    for options, may in (({}, [2]), ({"permits": ["zone a"]}, [0, 2]), ({"stay": 1.0}, [1, 2])):
        parks = [ft.CarPark(str(n), DOOR, 1e4, **own) for n, own in enumerate(rules)]
        result = day(road, drivers(road, **options), car_parks=parks).run()
        assert [n for n, park in enumerate(result.car_parks) if park.arrivals] == may
    kerbs = bays(
        (2.9, {"permit": "A", "price": 1e-3}), (2.9, {"max_stay": 1, "price": 1e-3}), (2, {})
    )
    assert day(road, kerbs=kerbs).run().measures["takings"] < 1e-20
    for options in ({"permits": ["A"]}, {"stay": 1.0}):
        paid = day(road, drivers(road, **options), kerbs=kerbs).run().measures["takings"]
        assert paid == pytest.approx(0.1, rel=0.01)
    with pytest.raises(ft.InputError, match="trips.0 may park nowhere"):
        day(road, kerbs=bays((2.9, {"permit": "A"}))).run()


def test_a_full_kerb_balances(road):
    kerbs = bays((2.9, {"spaces": 30}), (2.4, {"spaces": 90}), (2.9, {"permit": "A"}))
    result = day(road, drivers(road, stay=500.0), kerbs=kerbs, kerbs_kept=0.9, duration=2.0).run()
    assert result.spaces == pytest.approx(0.9 * 10_120) and result.vehicles.imbalance < 1e-10
    assert result.history[-1].occupied == pytest.approx(100, abs=1e-3)
    for sample in result.history:
        assert sample.occupied == pytest.approx(sample.parked, abs=1e-10)


def test_a_stay_pays_for_its_part_of_each_period(road):
    """They park at about 1.2 h, and stay until 3.2 h."""
    trips = drivers(road, period=(1.05, 1.1))

    def each_pays(rules, **parking):
        return day(road, trips, kerbs=bays((2.9, rules)), **parking).run().measures["takings"] / 100

    assert each_pays({"hourly_price": 3, "price": 1}) == pytest.approx(7)
    hours = {"hourly_price": 3, "charged_from": 2, "charged_until": 2.5}
    assert each_pays(hours) == pytest.approx(1.5, rel=1e-4)
    assert each_pays(hours | {"charged_from": 20, "charged_until": 1, "price": 1}) < 1e-20
    tariff = ft.HourlyTariff([(2, 4), (2.25, 1), (2.75, 0)], area=shapely.box(2, -1, 4, 1))
    assert each_pays(hours, tariffs=[tariff]) == pytest.approx(4 / 4 + 1 / 2, rel=1e-4)
    with pytest.raises(ft.InputError, match="tariffs.0: its area has no public kerb"):
        each_pays({"permit": ""}, tariffs=[replace(tariff, area=shapely.box(8, 8, 9, 9))])


def test_the_trips_and_the_benefit_of_a_town_with_one_car_park(road):
    def park(price):
        return [ft.CarPark("Only", DOOR, 1e6, hourly_price=price)]

    e, value = -0.5, 20.0
    today = pivoted(day(road, drivers(road, elasticity=e, value_of_time=value), car_parks=park(1)))
    before = today.run().measures
    time = value * (2 * 3 / 30 + 1 / 120)
    assert before["social_cost"] == pytest.approx(100 * time, rel=0.01)
    assert before["deterred_trips"] == pytest.approx(0, abs=1e-9)
    for price in (0, 4, 500):
        after, old, new = changed(today, car_parks=park(price)), time + 2, time + 2 * price
        trips = 100 * (new / old) ** e
        travellers = -100 * old * ((new / old) ** (1 + e) - 1) / (1 + e)
        benefit = before["social_cost"] - after["social_cost"]
        assert after["car_trips"] == pytest.approx(trips, rel=0.003)
        assert benefit == pytest.approx(travellers + 2 * price * trips - 200, rel=0.01)
    assert trips < 10 and benefit < -1000


def test_a_price_that_only_moves_drivers_costs_the_rise_in_the_log_sum(road):
    """Pricing them out of the farther car park shortens their walks, and is still a loss."""
    near, far = ft.CarPark("Near", DOOR, 1e6), ft.CarPark("Far", (3.25, 0), 3e6)
    today = day(road, drivers(road, stay=None), car_parks=[near, far], choice_smoothing=0.1)
    before = today.run()
    after = changed(today, car_parks=[near, replace(far, price=3.0)])
    share = before.car_parks[1].arrivals / 100
    loss = -1.5 * np.log(1 - share + share * np.exp(-3 / 1.5))
    assert after["door_to_door_hours"] < before.door_to_door_hours
    assert after["social_cost"] - before.measures["social_cost"] == pytest.approx(
        100 * loss - after["takings"], rel=0.01
    )


def test_scarce_parking_puts_people_off(road):
    trips = drivers(road, 300, (0, 3), stay=1.0, elasticity=-0.5)
    today = pivoted(day(road, trips, duration=8.0, car_parks=[ft.CarPark("Only", DOOR, 200)]))
    after = changed(today, car_parks=[ft.CarPark("Only", DOOR, 70)])
    assert 0.65 * 300 < after["car_trips"] < 0.85 * 300
    assert after["social_cost"] > today.run().measures["social_cost"]


def test_a_ride_a_walk_and_the_kerb_are_each_valued_as_given(road):
    ride = ft.Ride(DOOR, minutes=4, headway_minutes=6, fare=0.5)
    parks = [ft.CarPark("Central", DOOR, 1e6), ft.CarPark("Edge", (1, 0), 1e6, ride=ride)]
    parks.append(ft.CarPark("Beyond", (3.25, 0), 1e6))
    keys = {"car_parks": parks, "choice_smoothing": 0.1, "walk_weight": 2.0}
    result = day(road, **keys).run()
    central, edge, beyond = (park.arrivals for park in result.car_parks)
    walk = 1.3 * 0.25 / 5
    assert -0.1 * np.log(edge / central) == pytest.approx(7 / 60 + 0.5 / 15 - 2 / 30, abs=2e-3)
    assert -0.1 * np.log(beyond / central) == pytest.approx(2 * walk + 0.25 / 30, abs=2e-3)
    assert result.measures["takings"] == pytest.approx(0.5 * edge)
    assert result.measures["onward_hours"] == pytest.approx(2 * (edge * 7 / 60 + beyond * walk))

    def odds(liking):
        keys = {
            "car_parks": parks[:1],
            "kerbs": bays((2.9, {"spaces": 1e6})),
            "choice_smoothing": 0.1,
        }
        return 100 / day(road, **keys, kerb_preference=liking).run().car_parks[0].arrivals - 1

    assert odds(0.6) / odds(0) == pytest.approx(np.exp(0.6 / 1.5), rel=1e-3)


def test_residents_cars_stand_at_home_until_they_leave_and_once_they_are_back(road, tmp_path):
    kerbs = bays((0.1, {"spaces": 60}), (0.4, {"spaces": 60}), (0.1, {"max_stay": 9}), (2.9, {}))
    trips = drivers(road, period=(1, 1.2), overnight=True)
    simulation = day(road, trips, kerbs=kerbs, duration=7.0)
    result = simulation.run()
    by_hour, at_work = result.final.links.occupied_by_hour, road.street((2.75, 0), (3, 0))
    at_home = [road.street((km, 0), (km + 0.25, 0)) for km in (0, 0.25)]
    # The two directions of a street share its cars.
    assert 2 * by_hour[0][at_home].sum() == pytest.approx(100, abs=1e-3)
    assert 2 * by_hour[0][at_home[0]] == pytest.approx(60, abs=1e-10)
    assert 2 * by_hour[2][at_home].sum() < 10 < 90 < 2 * by_hour[2][at_work]
    assert 2 * by_hour[6][at_home].sum() == pytest.approx(100, abs=0.01)
    assert result.vehicles.imbalance < 1e-10

    with pytest.warns(ft.TrafficWarning):
        ft.save_checkpoint(simulation.replace(duration=1.1).run().final, tmp_path / "day.h5")
    again = simulation.run(restart=tmp_path / "day.h5").final.links.occupied_by_hour
    np.testing.assert_allclose([*again.values()], [*by_hour.values()], atol=1e-9)


@pytest.mark.parallel([1, 2])
def test_taylor_rates_of_the_social_cost(towns):
    town = towns()
    points = town.network.points[town.centre].reshape(-1, 2) + [0.1, 0]
    kerbs = replace(bays(*[(0, {"spaces": 6, "hourly_price": 1})] * len(points)), points=points)
    trips = town.trips(town.west[::4, ::3], town.centre[::2, ::2], 200, stay=0.3, elasticity=-0.5)
    park = ft.CarPark("Market", (2.0, 0.6), 60, price=1.0)
    parking = ft.Parking(kerbs=kerbs, car_parks=[park], choice_smoothing=0.1, walk_weight=2.0)
    today = pivoted(ft.Simulation(town.model(trips, parking=parking), duration=0.5, time_step=0.05))
    controls = tariff, price, spaces, kept, elasticity = [*map(AdjFloat, (4, 2, 50, 0.8, -0.6))]
    parking = replace(
        parking,
        car_parks=[replace(park, price=price, spaces=spaces)],
        tariffs=[ft.HourlyTariff([(0, 2.0), (0.3, tariff)])],
        kerbs_kept=kept,
    )
    plan = with_model(today, town.model(replace(trips, elasticity=elasticity), parking=parking))
    with pytest.warns(ft.TrafficWarning), plan.taping():
        value = ft.Objective(social_cost=1)(plan.run())
        functional = ReducedFunctional(value, [*map(Control, controls)])
    for control in controls:
        steps = [AdjFloat(0.01 * each * (each is control)) for each in controls]
        assert taylor_test(functional, controls, steps) >= 1.9
