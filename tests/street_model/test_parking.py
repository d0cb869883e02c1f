"""Choice, search, the walk and the way home."""

from dataclasses import replace

import numpy as np
import pytest

import firedrake_traffic as ft


def run(model, duration):
    return ft.Simulation(model, duration=duration).run()


def visit(town, destination, total, *parks, **parking):
    """With kerbs and stays, as the day has, so that the kernels are the same."""
    trips = town.trips(town.west[:2], destination, total, stay=50.0)
    through = town.trips(town.west[0], town.east[-1, 5], 1e-6, outside="to")
    parking = ft.Parking(car_parks=parks, **{"spaces": 0.0, "private": 0.0} | parking)
    return run(town.model(trips, through, parking=parking), 1.5)


def test_a_day_balances_and_everybody_gets_home(river_town):
    result = run(river_town.day(), 3.0)
    count = result.vehicles
    assert count.imbalance < 1e-10
    assert count.entered == pytest.approx(2 * 600, abs=1e-3)
    assert count.left_city == pytest.approx(100 + 200, abs=1e-3)
    assert count.parked == pytest.approx(2 * 300 + 100 + 200, abs=1e-3)
    assert result.history[-1].occupied == pytest.approx(0, abs=1e-3)
    market, station = result.car_parks
    for park in result.car_parks:
        assert 0.95 * park.spaces < park.peak_occupied <= park.spaces * (1 + 1e-12)
        assert park.arrivals > park.spaces and park.turned_away > 1
    assert market.takings == pytest.approx(market.arrivals * 1.0)
    assert 0.3 < station.takings / station.arrivals / 0.5 < 0.5


def test_spaces_taken_are_the_cars_that_have_parked(river_town):
    parks = [ft.CarPark("Market", (2.0, 0.6), 60)]
    result = visit(river_town, river_town.centre, 150, *parks, spaces=160.0, occupied=0.25)
    for sample in result.history:
        taken = sample.occupied - 0.25 * result.spaces
        assert taken == pytest.approx(sample.parked, abs=1e-10 * result.spaces + 1e-7)


def test_drivers_choose_by_a_logit_of_price_and_appeal(river_town):
    at, sigma, value_of_time = (2.0, 0.6), 0.04, 15
    parks = [
        ft.CarPark("Plain", at, 1e6),
        ft.CarPark("Dear", at, 1e6, price=sigma * value_of_time),
        ft.CarPark("By the hour", at, 1e6, hourly_price=sigma * value_of_time / 50),
        ft.CarPark("Liked", at, 1e6, appeal=3),
    ]
    plain, *others = (
        p.arrivals for p in visit(river_town, river_town.centre, 10, *parks).car_parks
    )
    assert np.divide(others, plain) == pytest.approx([1 / np.e, 1 / np.e, 3], rel=1e-4)


def test_the_walk_ends_at_the_door_and_takes_the_bridge(towns):
    town = towns((0,))
    door, walks = town.east[0, 9], []
    for bank in (town.east[1, 9], town.west[-1, 9]):
        park = ft.CarPark("Only", tuple(town.network.points[bank]), 1e6)
        result = visit(town, door, 10, park, choice_smoothing=1.0, rate=1e3)
        walks.append(result.measures["mean_onward_km"])
    assert walks[0] == pytest.approx(1.3 * town.block, rel=0.02)
    assert walks[1] == pytest.approx(19 * town.block, rel=0.2)


def test_drivers_go_on_from_a_full_car_park(river_town):
    near, far = ft.CarPark("Near", (2.0, 0.6), 30), ft.CarPark("Far", (3.0, 1.8), 500)
    result = visit(river_town, river_town.east[2, 3], 200, near, far, choice=False)
    near, far = result.car_parks
    assert (near.arrivals, far.arrivals) == pytest.approx((30, 170), abs=0.01)
    assert near.turned_away > 50 > far.turned_away
    assert near.search_hours > 1


def test_private_spaces_serve_only_their_own_visitors(river_town):
    park = ft.CarPark("Market", (3.0, 1.8), 500)
    result = visit(river_town, river_town.east[2, 3], 200, park, private=100.0)
    private = 200 - result.car_parks[0].arrivals
    assert 5 < private < 100 * 0.4**2 * 1.5 < result.spaces - 500


def test_cars_that_search_along_the_kerb_slow_the_rest(river_town):
    through = river_town.trips(river_town.west[0, 2], river_town.east[-1, 2], 160, outside="to")
    shoppers = river_town.trips(river_town.east[2, 2], river_town.east[2, 2], 400, stay=50.0)
    minutes = []
    for rate in (1000.0, 5.0):
        parking = ft.Parking(spaces=1e4, rate=rate)
        result = run(river_town.model(shoppers, through, parking=parking), 2.0)
        minutes.append(result.journeys[1].minutes[0])
    assert minutes[1] > 1.02 * minutes[0]


def test_a_shortage_is_told_and_no_place_overfills(river_town):
    with pytest.warns(ft.errors.ShortageWarning, match="100 of 160 journeys.*0 of 60 spaces"):
        result = visit(river_town, river_town.centre, 160, ft.CarPark("Market", (2.0, 0.6), 60))
    assert result.car_parks[0].peak_occupied <= 60 * (1 + 1e-12)
    assert result.vehicles.imbalance < 1e-10


def test_a_checkpoint_of_other_trips_is_refused(river_town, tmp_path):
    model, path = river_town.day(), tmp_path / "day.h5"
    with pytest.warns(ft.TrafficWarning):
        ft.save_checkpoint(run(model, 0.1).final, path)
    other = replace(model, demand=ft.Demand(trips=model.demand.trips[:2]))
    with pytest.raises(ft.InputError, match="other streets, trips or places"):
        ft.Simulation(other, duration=0.2).run(restart=path)


def test_a_checkpoint_is_refused_once_a_row_of_the_trips_has_changed(river_town, tmp_path):
    model, path = river_town.day(), tmp_path / "day.h5"
    with pytest.warns(ft.TrafficWarning):
        ft.save_checkpoint(run(model, 0.1).final, path)
    first, *others = model.demand.trips
    first = replace(first, count=first.count + (np.arange(len(first.count)) == 7))
    other = replace(model, demand=ft.Demand(trips=[first, *others]))
    with pytest.raises(ft.InputError, match="other streets, trips or places"):
        ft.Simulation(other, duration=0.2).run(restart=path)


def test_only_differences_in_price_move_drivers(river_town):
    hours = []
    for price in (0, 100, 1000):
        parks = [
            ft.CarPark("A", (2.0, 0.6), 90, price=price),
            ft.CarPark("B", (3, 1), 90, price=price),
        ]
        result = visit(river_town, river_town.centre, 170, *parks, spaces=10.0, price=price)
        hours.append(result.door_to_door_hours)
    assert hours == pytest.approx([hours[0]] * 3, rel=1e-6)


def test_no_search_time_comes_from_the_length_of_a_step(river_town):
    trips = river_town.trips(river_town.west, river_town.centre, 500, (0, 1), stay=1.0)
    parks = [ft.CarPark("Market", (2.0, 0.6), 120), ft.CarPark("Station", (2.6, 1.2), 120)]
    hours = []
    for interval in (0.01, 0.025, 0.1):
        tables = {
            "parking": ft.Parking(car_parks=parks, spaces=60.0),
            "routing": ft.Routing(interval=interval),
        }
        result = river_town.drive(trips, **tables)
        assert result.car_parks[0].full_at_h is not None
        hours.append(result.measures["search_hours"])
    assert hours == pytest.approx([hours[0]] * 3, rel=0.15)
