"""Tangents and Hessians on the default tape."""

import runpy
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from pyadjoint import AdjFloat, Control, ReducedFunctional, taylor_to_dict

import firedrake_traffic as ft


def times(function, factor):
    return fd.Function(function.function_space(), val=factor * function.dat.data_ro_with_halos)


def taped(simulation, controls):
    """Nonlinear in totals and in a field, so that every kind of block has a second derivative."""
    with simulation.taping():
        result = simulation.run()
        value = result.vehicle_hours**2 / 1e3 + sum(park.arrivals for park in result.car_parks)
        value += fd.assemble(result.final.density**2 * fd.dx) / 1e4
        return ReducedFunctional(value, [*map(Control, controls)])


def assert_second_order(functional, controls, directions):
    assert min(taylor_to_dict(functional, controls, directions)["R2"]["Rate"]) > 2.8
    slopes = zip(functional.derivative(), directions, strict=True)
    slope = sum(each._ad_dot(direction) for each, direction in slopes)
    assert functional.tlm(directions) == pytest.approx(slope, rel=1e-10)


@pytest.mark.parallel([1, 2])
def test_the_hessian_is_right_and_symmetric_through_a_jam(cities):
    simulation = ft.Simulation(cities.model(crowd=1600, rate=4), duration=0.2)
    rate = simulation.model.parking.rate
    functional, other = taped(simulation, [rate]), cities.bump(simulation.grid.mesh, 1, 3)
    assert_second_order(functional, [rate], [times(rate, 1)])
    one, two = (functional.hessian([each])[0] for each in (rate, other))
    assert one._ad_dot(other) == pytest.approx(two._ad_dot(rate), rel=1e-10)


@pytest.mark.filterwarnings("ignore:There are more cars")
def test_with_groups_car_parks_elastic_demand_and_numbers_as_controls(cities):
    park = ft.CarPark("P", (1, 0), AdjFloat(2000), price=AdjFloat(1))
    model = cities.model(
        cities.square(4),
        destinations=[ft.Destination((2, 0), share=0.4), ft.Destination((-2, 1), share=0.6)],
        demand={"rate": 3000.0, "elastic": True},
        parking={"spaces": 300.0, "car_parks": [park]},
    )
    controls = [model.parking.rate, park.spaces, park.price]
    functional = taped(ft.Simulation(model, duration=0.03, time_step=0.002), controls)
    assert_second_order(functional, controls, [each._ad_mul(1.0) for each in controls])


def test_a_hessian_that_would_be_stale_or_under_a_schedule_is_refused(cities):
    simulation = ft.Simulation(cities.model(), duration=1.0)
    rate = simulation.model.parking.rate
    functional = taped(simulation.replace(duration=0.02), [rate])
    functional.derivative()
    functional([times(rate, 2)])
    with pytest.raises(ft.TrafficError, match=r"Call derivative\(\)"):
        functional.hessian([rate])
    with pytest.raises(ft.TrafficError, match="memory_limit"):
        taped(simulation.replace(memory_limit=1), [rate]).tlm([rate])


def test_taos_newton_method_gains_six_digits_in_a_few_steps():
    demo = runpy.run_path(str(Path(__file__).parents[2] / "demos" / "newton.py"))
    best, tao = demo["main"](cell_size=1.5, duration=0.2)
    assert tao.getConvergedReason() > 0 and tao.getIterationNumber() <= 6
    assert np.ptp(best.dat.data_ro) > 1
