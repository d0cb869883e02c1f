"""Car parks that fill, drivers who choose, and several destinations."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest

import firedrake_traffic as ft
from firedrake_traffic import adapter


def run(model, duration=0.6, observer=None):
    result = ft.Simulation(model, duration=duration).run(observer)
    assert max(group.imbalance for group in result.groups) < 1e-12
    assert result.density_min >= 0 and result.density_max <= 2000
    return result


def test_very_large_capacity_recovers_the_unlimited_model(cities):
    model = cities.model()
    unlimited = run(model, 0.2)
    limited = run(cities.change(model, parking={"spaces": 1e12, "choice": False}), 0.2)
    assert limited.vehicle_hours == pytest.approx(unlimited.vehicle_hours, rel=1e-8)
    assert limited.measures["search_hours"] < 1e-3


def test_the_nearer_car_park_fills_and_then_the_other(cities):
    result = run(cities.with_car_parks(((0.7, 0), 3000), ((-2, 0), 6000)), 1.0)
    near, far = result.car_parks
    when_full = [each.time_h for each in result.history].index(near.full_at_h)
    assert far.occupied[when_full] < 0.2 * far.arrivals
    assert near.peak_occupied <= 3000 and far.full_at_h is None
    assert result.vehicles.on_street < 1e-3 * result.vehicles.initial
    assert near.arrivals + far.arrivals == pytest.approx(result.vehicles.parked)
    assert 0.7 < result.measures["mean_onward_km"] < 2
    assert result.measures["search_hours"] > 100 and result.measures["found_no_space"] < 5


def test_a_higher_price_moves_drivers_away(cities):
    model = cities.with_car_parks(((1, 0), 9000), ((-1, 0), 9000))
    east, west = model.parking.car_parks
    same = run(model).car_parks
    assert same[0].arrivals == pytest.approx(same[1].arrivals, rel=1e-4)
    dearer = run(cities.change(model, parking={"car_parks": [replace(east, price=2), west]}))
    assert dearer.car_parks[0].arrivals < 0.5 * same[0].arrivals
    assert dearer.car_parks[1].arrivals > 1.4 * same[1].arrivals


def test_a_surcharge_acts_from_its_start(cities):
    model = cities.with_car_parks(((1, 0), 9000), ((-1, 0), 9000))
    in_the_east = fd.conditional(fd.SpatialCoordinate(model.city.mesh)[0] > 0, 10, 0)
    east, west = run(cities.change(model, parking={"surcharges": [(0.1, in_the_east)]})).car_parks
    assert east.occupied[10] == pytest.approx(west.occupied[10], rel=1e-4)
    assert east.arrivals < 1.05 * east.occupied[10] < 0.5 * west.arrivals


def test_drivers_do_not_park_at_their_own_door(cities):
    result = run(cities.model(crowd=200, parking=ft.Parking(spaces=2000.0)), 1.0)
    assert result.vehicles.parked > 0.99 * result.vehicles.initial
    assert result.measures["mean_onward_km"] < 1


def test_more_cars_than_spaces_is_reported(cities):
    fullest = []
    model = cities.with_car_parks(((0.7, 0), 3000), ((-2, 0), 2000), crowd=1500)
    with pytest.warns(ft.TrafficWarning, match="more cars than spaces"):
        result = run(model, 1.5, lambda now: fullest.append(now.occupancy.dat.data_ro.max()))
    assert 0.999 < max(fullest) <= 1
    assert result.vehicles.parked == pytest.approx(5000, rel=1e-3)
    assert result.measures["found_no_space"] == pytest.approx(result.vehicles.on_street, rel=1e-2)


def test_parking_does_not_swing_where_spaces_come_free_in_a_crowd(cities):
    model = cities.with_car_parks(((0.7, 0), 3000), ((-2, 0), 2000), occupied=0.9, stay=2.0)
    arrivals = np.diff([each.parked for each in run(model, 0.4).history[-10:]])
    assert arrivals.min() > 0 and arrivals[1:] == pytest.approx(arrivals[:-1], rel=0.02)


def test_spaces_are_given_up_at_the_rate_of_the_mean_stay(cities):
    model = cities.with_car_parks(((0.7, 0), 1000), occupied=0.8, stay=0.5)
    nobody = cities.bump(model.city.mesh, 0, 0)
    result = run(cities.change(model, traffic={"initial_density": nobody}), 0.5)
    assert result.car_parks[0].occupied[-1] == pytest.approx(800 / np.e, rel=1e-4)


@pytest.mark.parametrize("cells", [3, 8, 30])
def test_a_car_park_keeps_its_spaces_on_any_mesh(cities, cells):
    parks = ((0.123, 0.456), 3210), ((3.99, -3.99), 4321)
    model = cities.with_car_parks(*parks, mesh=cities.square(cells), occupied=1.0, stay=9.0)
    result = run(model, 0.01)
    assert result.spaces == pytest.approx(7531, rel=1e-13)
    assert [park.occupied[0] for park in result.car_parks] == pytest.approx([3210, 4321])


def test_two_equal_groups_with_one_destination_equal_one_group(cities):
    model = cities.with_car_parks(((0.7, 0), 3000), ((-2, 0), 90000), crowd=1000)
    model = cities.change(model, demand={"rate": 3000.0})
    one = run(model, 0.3)
    two = run(cities.change(model, destinations=[ft.Destination(share=0.5)] * 2), 0.3)
    assert two.final.density.dat.data_ro == pytest.approx(one.final.density.dat.data_ro, abs=1e-6)
    assert two.measures == pytest.approx(one.measures)
    assert two.groups[0].parked == pytest.approx(one.vehicles.parked / 2)


@pytest.mark.parametrize("share", [None, 0.5])
def test_a_symmetric_city_with_two_destinations_gives_a_symmetric_result(cities, share):
    model = cities.with_car_parks(((2, 0), 40000), ((-2, 0), 40000), crowd=1500)
    places = [ft.Destination((x, 0), share=share) for x in (2, -2)]
    result = run(cities.change(model, destinations=places), 0.3)
    x, y = model.city.mesh.coordinates.dat.data_ro.round(9).T
    density = result.final.density.dat.data_ro
    assert density[np.lexsort((x, y))] == pytest.approx(density[np.lexsort((-x, y))], abs=1e-6)
    assert result.car_parks[0].arrivals == pytest.approx(result.car_parks[1].arrivals)
    assert len(result.groups) == (2 if share else 1)


def test_groups_that_pass_each_other_are_not_shown_as_standing(cities):
    model = cities.with_car_parks(((2, 0), 40000), ((-2, 0), 40000))
    places = [ft.Destination((x, 0), share=0.5) for x in (2, -2)]
    final = run(cities.change(model, destinations=places), 0.05).final
    middle = np.hypot(*model.city.mesh.coordinates.dat.data_ro.T).argmin()
    assert np.hypot(*final.velocity.dat.data_ro[middle]) < 0.1
    assert final.speed.dat.data_ro[middle] > 5


def commuters(cities, count):
    """Groups that set off from their own places, each a little later than the last."""
    model = cities.with_car_parks(((2, 0), 40000), ((-2, 0), 40000))
    places = [
        ft.Destination(
            (3 * np.cos(n), 3 * np.sin(n)),
            origins=cities.bump(model.city.mesh, 100 * (n + 1), 0, width=1),
            profile=[(0.01 * n, 0), (0.01 * n + 0.01, 1), (0.01 * n + 0.02, 0)],
        )
        for n in range(count)
    ]
    return cities.change(model, destinations=places)


def test_each_group_has_its_own_origins_and_times_and_more_groups_compile_nothing(
    cities, monkeypatch
):
    sources, load = [], adapter.load_library
    monkeypatch.setattr(
        adapter, "load_library", lambda code, *a, **k: sources.append(code) or load(code, *a, **k)
    )
    run(commuters(cities, 2), 0.01)
    of_two = set(sources)
    groups = run(commuters(cities, 20), 0.1).groups
    assert set(sources) == of_two
    begun = [1] * 9 + [0.5] + [0] * 10
    trips = [0.01 * 2 * np.pi * 100 * (n + 1) * share for n, share in enumerate(begun)]
    assert [each.entered + each.queued for each in groups] == pytest.approx(trips, rel=1e-3)
