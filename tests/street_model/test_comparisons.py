"""Two plans differ by what they change, and by nothing else."""

from dataclasses import replace

import pytest

import firedrake_traffic as ft

pytestmark = pytest.mark.filterwarnings("ignore::firedrake_traffic.TrafficWarning")


def run(model, *parks):
    parking = replace(model.parking, car_parks=parks)
    return ft.Simulation(replace(model, parking=parking), duration=0.4).run()


def test_a_car_park_with_no_spaces_changes_nothing(river_town):
    model = river_town.day(spaces=(600, 800))
    parks, empty = model.parking.car_parks, ft.CarPark("Empty", (2.2, 0.4), 0)
    hours = run(model, *parks).door_to_door_hours
    assert run(model, *parks, empty).door_to_door_hours == pytest.approx(hours, rel=1e-6)


def test_a_car_parks_own_surcharge_is_its_price_from_then_on(river_town):
    market, station = (model := river_town.day()).parking.car_parks
    dear = run(model, replace(market, price=3), station).door_to_door_hours
    usual = run(model, market, station).door_to_door_hours
    for start, hours in ((0, dear), (0.5, usual)):
        charged = run(model, replace(market, surcharges=[(start, 2)]), station)
        assert charged.door_to_door_hours == pytest.approx(hours, rel=1e-12)
    assert abs(dear - usual) > 1e-3 * usual
