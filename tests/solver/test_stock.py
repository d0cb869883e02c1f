"""Firedrake's own tape checks the tuned gradient and Hessian."""

import pytest
from pyadjoint import Control, ReducedFunctional

import firedrake_traffic as ft


def functionals(cities, scheme, **tables):
    """Of two steps, each with its own routes, on a mesh that is not Delaunay."""
    mesh = cities.square(4)
    mesh.coordinates.dat.data[:, 0] += 0.3 * mesh.coordinates.dat.data_ro[:, 1]
    demand = {"rate": 5000.0, "profile": [(0, 0), (0.03, 1)]}
    model = cities.model(mesh, crowd=1800, demand=demand, routing={"interval": 0.002}, **tables)
    for tape in ("tuned", "stock"):
        simulation = ft.Simulation(model, duration=0.004, time_step=0.002, scheme=scheme, tape=tape)
        with simulation.taping() as taping:
            value = ft.Objective(vehicle_hours=1)(simulation.run())
        yield ReducedFunctional(value, Control(model.parking.rate), tape=taping)


def assert_same_gradient(tuned, stock):
    assert stock.functional == pytest.approx(tuned.functional, rel=1e-12)
    expected = stock.derivative().dat.data_ro
    assert abs(tuned.derivative().dat.data_ro - expected).max() < 1e-11 * abs(expected).max()


@pytest.mark.parallel([1, 2])
def test_the_gradient_of_the_bounded_scheme_with_groups_and_limited_parking(cities):
    late = ft.Destination((2, 1), share=0.3, origins=900.0, profile=[(0.001, 0), (0.003, 1)])
    destinations = [ft.Destination((-1, 0), share=0.7), late]
    parking = {"spaces": 200.0, "occupied": 0.5, "stay": 0.5}
    assert_same_gradient(
        *functionals(cities, "bounded", destinations=destinations, parking=parking)
    )


def test_the_gradient_and_hessian_of_the_papers_scheme(cities):
    tuned, stock = functionals(cities, "paper")
    assert_same_gradient(tuned, stock)
    rate = tuned.controls[0].control
    expected = stock.hessian(rate).dat.data_ro
    assert abs(tuned.hessian(rate).dat.data_ro - expected).max() < 1e-9 * abs(expected).max()
